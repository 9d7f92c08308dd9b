"""What became of each message, and the CSV file of that."""

import csv
import io
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ...base.files import StrPath, write_text
from ...base.text import spreadsheet_cell


@dataclass(slots=True)
class Exchange:
    """A request and its reply. Times are on the grid's clock."""

    round: int
    stage: str
    node: int
    sent: float
    expires: float
    bytes: int
    arrived: float = math.inf
    waited: float = 0.0
    """The seconds for which the round stayed open for it."""
    outcome: str = ""
    """'ok', 'refused' or 'failed', if the reply came within its round."""


def write_timeline(path: StrPath, trips: Iterable[Exchange], name: Callable[[int], str], start: float) -> None:
    """Times count from `start`."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["round", "stage", "site", "sent", "arrived", "bytes", "outcome", "waited"])
    for trip in sorted(trips, key=lambda trip: (trip.round, name(trip.node))):
        came, (stage, site) = math.isfinite(trip.arrived), map(spreadsheet_cell, (trip.stage, name(trip.node)))
        times = round(trip.sent - start, 6), round(trip.arrived - start, 6) if came else ""
        outcome = trip.outcome or ("late" if came else "lost")
        writer.writerow([trip.round, stage, site, *times, trip.bytes, outcome, round(trip.waited, 6)])
    write_text(path, text.getvalue())
