"""`fedprog report`."""

import argparse

from ..model.loading import load
from ..reading.truth import read_truth
from ..report import write_report
from .common import check_output, files_of, log, read_judged

_TERMS = "horizon", "level", "planned_cost", "failure_cost", "every", "lead_time", "spares", "start", "alarm"


def run(args: argparse.Namespace) -> int:
    check_output(args.out, [args.model, args.truth, *files_of(args, args.data)])
    fleet = read_judged(args, model := load(args.model))
    truth = read_truth(args.truth, fleet, **args.read_options) if args.truth else None
    write_report(model, fleet, args.out, truth=truth, **{name: getattr(args, name) for name in _TERMS})
    log.info("Wrote %s. Open it in a browser.", args.out)
    return 0
