"""Requests that begin and end a site's part in a run."""

from collections.abc import Iterable

import numpy as np

from ...base.records import record
from ...base.text import listing
from ...fleet.measures import Measures
from ...model.parts import AnyModel
from .base import Request

EXPOSURE = "Some totals include"


def exposure(before: Iterable[str], now: Iterable[str]) -> str:
    """The warning, at both ends, when the cohort of a masked run changes."""
    names = listing(sorted({*before} ^ {*now}))
    return (
        f"{EXPOSURE} {names} and others do not, so that share of them could be worked out. Sites "
        "that all pin one another's keys prevent this."
    )


@record
class Profile:
    """What a site says of itself, in the clear."""

    columns: tuple[str, ...]
    levels: tuple[str, ...]
    """Of its texts, as NAME=LEVEL, where enough units have them."""
    leaks: tuple[str, ...]
    time_unit: str
    ready_made: bool
    """Whether it holds a Table, not a Fleet."""
    complete: bool
    wants_model: bool
    units: int
    """0 unless it chooses to have that in the model."""
    key: str = ""
    """For this run's masks. It and its `signature` are as in `Cohort`."""
    signature: str = ""
    pinned: tuple[str, ...] = ()
    """The only cohort that it answers in, if it insists on one."""
    allows_ring: bool = True
    measures: Measures = ()
    parts: tuple[str, ...] = ()
    """Of its machines, if its tables have a column for that. The name '' is then always among them."""
    dates: tuple[str, ...] = ()
    """With timestamps: the first month and the last day of its data."""


@record
class Hello(Request[Profile]):
    """Who is there? The only reply whose layout the site decides, as it lists its own columns."""

    stage, apart = "hello", True
    columns: tuple[str, ...] | None = None
    """If given, the site keeps quiet about other sensors."""

    def blank(self) -> Profile:
        return Profile((), (), (), "", False, False, False, 0)


@record
class Stamp(Request[np.ndarray]):
    """The sum of the hashes of the sites' data. In a masked run it tells whether the checkpoints still hold."""

    stage = "stamp"

    @property
    def kept(self) -> bool:
        return False

    def blank(self) -> np.ndarray:
        return np.zeros(4)


@record
class Dismissal(Request[tuple[()]]):
    """Tells a site that the run goes on without it."""

    stage = "dismissal"
    reason: str

    def blank(self) -> tuple[()]:
        return ()


@record
class Delivery(Request[tuple[()]]):
    """The finished model, for the site to keep. The reply is empty."""

    stage = "delivery"
    model: AnyModel

    def blank(self) -> tuple[()]:
        return ()
