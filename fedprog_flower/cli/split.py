"""`fedprog split`."""

import argparse
from pathlib import Path

import numpy as np

from ..base.errors import FedprogError, SettingsError
from ..base.text import listing, printable
from ..fleet.names import column_key, is_setting
from ..fleet.split import deal, even_sizes
from ..fleet.synthetic import remove_readings
from .common import check_output, files_of, read_fleet, write_csv


def run(args: argparse.Namespace) -> int:
    fleet, rng, folder = read_fleet(args.data, args), np.random.default_rng(args.seed), Path(args.out)
    conditions = {column_key(name) for name in args.conditions.split(",")}
    spare = tuple(name for name in fleet.columns if is_setting(name) or column_key(name) in conditions)
    order = rng.permutation(fleet.machines)
    if fleet.parts:
        raise SettingsError("The tables that split writes cannot hold parts. Leave --component-column out.")
    sites = deal(
        remove_readings(fleet, args.missing, rng, spare), args.units or even_sizes(fleet.machines, args.sites), order
    )
    if stale := sorted(path.name for path in folder.glob("site-*.csv") if path.stem not in sites):
        raise FedprogError(
            f"{folder} holds {listing(stale, 3)} of another split, which site-*.csv would match too. Remove those "
            "files, or choose another folder."
        )
    for name in sites:
        check_output(folder / f"{name}.csv", files_of(args, args.data))
    for name, site in sites.items():
        write_csv(site.to_frame(), folder / f"{name}.csv")
        print(printable(f"{folder / name}.csv: {site.machines} units"))
    return 0
