"""Dealing one fleet out to simulated sites."""

from collections.abc import Sequence

import numpy as np

from ..base.errors import SettingsError
from .fleet import Fleet


def even_sizes(units: int, sites: int) -> list[int]:
    if not 1 <= sites <= units:
        raise SettingsError(f"{units} units cannot be dealt to {sites} sites. Ask for 1 to {units} sites.")
    return [units // sites + (index < units % sites) for index in range(sites)]


def site_numbers(count: int) -> list[str]:
    """Names for sites that have none, which sort as they count."""
    return [f"site-{index + 1:0{len(str(count))}d}" for index in range(count)]


def deal(fleet: Fleet, sizes: Sequence[int], order: np.ndarray) -> dict[str, Fleet]:
    """Sites with these numbers of machines, which they take in the given order, each with all its lives."""
    if min(sizes) < 1 or sum(sizes) > fleet.machines:
        raise SettingsError(
            f"{fleet.source} has {fleet.machines} units, and the sites ask for {sum(sizes)}. Give each site at least "
            f"one, and {fleet.machines} at the most in all."
        )
    owner = np.full(fleet.machines, len(sizes))
    owner[order[: sum(sizes)]] = np.repeat(np.arange(len(sizes)), sizes)
    units = np.argsort(owner[fleet.machine], kind="stable")
    shares = np.split(units, np.cumsum(np.bincount(owner[fleet.machine]))[: len(sizes)])
    return {name: fleet.take(own) for name, own in zip(site_numbers(len(sizes)), shares, strict=False)}
