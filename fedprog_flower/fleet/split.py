"""Dealing one fleet out to simulated sites."""

from collections.abc import Sequence

import numpy as np

from ..base.errors import SettingsError
from .fleet import Fleet


def even_sizes(units: int, sites: int) -> list[int]:
    if not 1 <= sites <= units:
        raise SettingsError(f"{units} units cannot be dealt to {sites} sites. Ask for 1 to {units} sites.")
    return [units // sites + (index < units % sites) for index in range(sites)]


def deal(fleet: Fleet, sizes: Sequence[int], order: np.ndarray) -> dict[str, Fleet]:
    """Sites with these numbers of machines, which they take in the given order, each with all its lives."""
    if min(sizes) < 1 or sum(sizes) > fleet.machines:
        raise SettingsError(
            f"{fleet.source} has {fleet.machines} units, and the sites ask for {sum(sizes)}. Give each site at least "
            f"one, and {fleet.machines} at the most in all."
        )
    shares, digits = np.split(order, np.cumsum(sizes))[:-1], len(str(len(sizes)))
    units = (np.flatnonzero(np.isin(fleet.machine, share)) for share in shares)
    return {f"site-{index + 1:0{digits}d}": fleet.take(own) for index, own in enumerate(units)}
