"""`fedprog fit`."""

import argparse

from ..base.fields import from_mapping
from ..base.settings import Settings
from ..engines.flower import check_engine
from ..engines.local import train_alone
from ..fitting import simulate
from ..site.gain import gain
from ..site.policy import Policy
from ..site.site import Site
from .common import check_training_outputs, log, print_training, read_fleet, site_files


def run(args: argparse.Namespace) -> int:
    settings, files = from_mapping(Settings, args.settings), site_files(args)
    check_engine(args.engine)
    check_training_outputs(args, settings)
    fleets = {name: read_fleet(path, args) for name, path in files.items()}
    outcome = simulate(fleets, settings, args.engine, min_units=args.min_units, checkpoints=args.checkpoints)
    outcome.model.save(args.out)
    cost = outcome.cost
    for note in outcome.model.summary.notes:
        log.info("note: %s", note)
    log.info("Wrote %s after %d rounds, %.1f MB and %.1f s", args.out, cost.rounds, cost.bytes / 1e6, cost.seconds)
    if settings.has_stragglers or settings.policy():
        log.info("That is %.0f s of virtual time.", cost.simulated_seconds)
    gains = None
    if args.compare:
        log.info("Training each site alone")
        sites = (Site(name, fleet, policy=Policy(args.min_units)) for name, fleet in fleets.items())
        gains = [gain(site.prepared, None, outcome.model, site.name, train_alone) for site in sites]
    print_training(outcome.model.summary, outcome.to_dict(), gains, args.json)
    return 0
