"""Pumps with a bearing and an impeller, whose dated records are read daily or more often."""

import fedprog_flower as fp
from fedprog_flower.fleet.plant import Plant

UNTIL = "2025-03-01"


def records(seed, count):
    """A wide table of readings, and the log."""
    long, log = Plant(seed).records([f"p{seed}-{i}" for i in range(count)])
    long = long[long["Timestamp"].dt.hour == 6]
    return long.pivot(index=["Asset", "Timestamp"], columns="Tag", values="Value").reset_index(), log


def read(readings, log, **options):
    return fp.read(readings, failures=log, component_column="Part", **options)
