"""`fedprog adapt`."""

import argparse
from contextlib import suppress

from ..base.errors import FedprogError
from ..base.text import printable
from ..fitting import adapt
from ..model.loading import load
from ..model.parts import models_of
from ..site.config import read_site_config
from ..site.gain import adapted_file
from .common import check_output, files_of, log, print_json, read_fleet


def run(args: argparse.Namespace) -> int:
    check_output(out := args.out or adapted_file(args.model), [args.model, *files_of(args, args.data)])
    model, min_units = load(args.model), args.min_units
    if min_units is None and str(args.data).lower().endswith(".toml"):
        with suppress(FedprogError):  # a description has no policy
            min_units = read_site_config(args.data).policy.min_units
    model = adapt(model, read_fleet(args.data, args, model), min_units=1 if min_units is None else min_units)
    model.save(out)
    gains = {name: own.summary.adapted for name, own in models_of(model).items() if own.summary.adapted}
    if args.json:
        figures = {name: gained.to_dict() for name, gained in gains.items()}
        print_json({"model": str(out)} | figures.get("", {"parts": figures}))
    else:
        print(printable("\n\n".join(f"Part {name}\n" * bool(name) + str(gained) for name, gained in gains.items())))
    log.info("Saved %s. It tells of this site's machines, so keep it at the site.", out)
    return 0
