"""`fedprog plan`."""

import argparse
import sys
import textwrap

from ..base.text import printable, table
from ..model.loading import load
from ..planning.plan import Plan, plan
from ..planning.tables import spares_rows
from .common import check_output, files_of, print_json, read_fleet, write_csv
from .predict import warn_of_units


def run(args: argparse.Namespace) -> int:
    if args.out:
        check_output(args.out, [args.model, *files_of(args, args.data)])
    model = load(args.model)
    terms = {name: getattr(args, name) for name in ("planned_cost", "failure_cost", "every", "lead_time", "level")}
    made = plan(model, read_fleet(args.data, args, model), spares=args.spares or (), **terms)
    warn_of_units(made.services)
    if args.out or not args.json:
        write_csv(made.services, args.out, "%.12g")
    if args.json:
        print_json(made.to_dict())
    else:  # a table on standard output must stay one
        print(_summary(made, args.level), file=sys.stdout if args.out else sys.stderr)
    return 0


def _summary(made: Plan, level: float) -> str:
    verdicts = [f"{name}: {text}" if name else text for name, text in made.verdicts.items()]
    lines = [printable(textwrap.fill(text, 100)) for text in (made.headline, *verdicts)]
    return "\n".join(lines + ["", table(spares_rows(made, level))] * bool(len(made.spares)))
