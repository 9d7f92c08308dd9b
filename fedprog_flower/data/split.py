"""Dealing one fleet out to simulated sites."""

from collections.abc import Sequence

import numpy as np

from ..errors import SettingsError
from .fleet import Fleet


def even_sizes(units: int, sites: int) -> list[int]:
    if not 1 <= sites <= units:
        raise SettingsError(f"{units} units cannot be dealt to {sites} sites. Ask for 1 to {units} sites.")
    return [units // sites + (index < units % sites) for index in range(sites)]


def deal(fleet: Fleet, sizes: Sequence[int], order: np.ndarray) -> dict[str, Fleet]:
    """Sites of these sizes, which take the units in the given order."""
    if min(sizes) < 1 or sum(sizes) > len(fleet):
        raise SettingsError(
            f"{fleet.source} has {len(fleet)} units, and the sites ask for {sum(sizes)}. Give each site at least one, "
            f"and {len(fleet)} at the most in all."
        )
    shares, digits = np.split(order, np.cumsum(sizes))[:-1], len(str(len(sizes)))
    return {f"site-{index + 1:0{digits}d}": fleet.take(np.sort(share)) for index, share in enumerate(shares)}
