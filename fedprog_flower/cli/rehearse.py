"""`fedprog rehearse`."""

import argparse

from ..base.fields import from_mapping
from ..base.progress import reporting
from ..base.settings import UNMASK, Settings
from ..deploy.alone import finish
from ..deploy.coordinator_side.runs import run_task
from ..deploy.rehearsal import check_rehearsal, rehearsal
from ..reading.options import ReadOptions
from ..site.policy import Policy
from .common import check_training_outputs, log, read_fleet, site_files
from .coordinator import report_training


def run(args: argparse.Namespace) -> int:
    check_rehearsal()
    settings, policy = from_mapping(Settings, args.settings), Policy(args.min_units, allow_printed=True)
    files = site_files(args)
    settings = settings.for_sites(len(files))
    check_training_outputs(args, settings)
    if settings.masking != "off":
        settings.refuse_masks(UNMASK)
    for path in args.files:  # a site would only say that it cannot read its data
        read_fleet(path, args)
    if policy.min_units < (deployed := Policy().min_units):
        log.info("note: a deployed site wants %d units behind a reply; --min-units %d rehearses that.", *[deployed] * 2)
    with rehearsal(files, policy, from_mapping(ReadOptions, args.read_options)) as deployment, reporting(steps=True):
        result = run_task(deployment.coordinator, "train", args.out, settings)
        gains = None
        if args.compare:
            log.info("Training each site alone")
            gains = [figures for site in deployment.sites if (figures := finish(site.path))]
    report_training(result, args, gains)
    return 0
