"""The plot of a run's messages."""

import pandas as pd
from matplotlib.axes import Axes

from ..base.errors import DataError
from ..base.files import StrPath
from .chart import COLOURS
from .drawing import literal, new_axes

_NUMBERS = "round", "sent", "arrived", "waited"


def draw_timeline(source: StrPath | pd.DataFrame, top: int, ax: Axes | None) -> Axes:
    """A round is held up while it stays open beyond its median reply or, if it asks few sites, the run's."""
    trips = _read(source)
    taken = trips["waited"].where(trips["outcome"] == "ok")
    rounds = taken.groupby(trips["round"])
    usual = rounds.transform("quantile", 0.5, "lower").where(rounds.transform("count") > trips["site"].nunique() / 2)
    trips["free"] = trips["waited"].clip(upper=usual.fillna(taken.quantile(0.5, "lower")))
    trips["held"] = trips["waited"] - trips["free"]
    sites = sorted(trips.groupby("site")["held"].sum().nlargest(top).index)
    trips = trips[trips["site"].isin(sites)]
    ax, row = new_axes(ax, 1.7 + 0.24 * len(sites)), trips["site"].map({site: i for i, site in enumerate(sites)})
    for label, colour, start, width, height in (
        (
            "under way, not waited for",
            "muted",
            trips["waited"],
            trips["arrived"] - trips["sent"] - trips["waited"],
            0.25,
        ),
        ("in step", "main", 0, trips["free"], 0.7),
        ("holds the round up", "risk", trips["free"], trips["held"], 0.7),
    ):
        if (shown := width > 1e-6).any():
            left = (trips["sent"] + start)[shown]
            ax.barh(row[shown], width[shown], height, left, color=COLOURS[colour], label=label, linewidth=0)
    if (lost := trips["outcome"].isin(["lost", "failed", "refused"])).any():
        ends = (trips["sent"] + trips["waited"])[lost]
        ax.plot(ends, row[lost], "x", color=COLOURS["truth"], markersize=4, label="lost or refused")
    ax.set_yticks(range(len(sites)), map(literal, sites))
    ax.set(xlabel="Seconds since the start", ylim=(len(sites) - 0.4, -0.6), xlim=(0, None))
    ax.set_title("Who was waited for", loc="left", pad=22)
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=4,
        frameon=False,
        fontsize="small",
        borderpad=0,
        borderaxespad=0.3,
    )
    return ax


def _read(source: StrPath | pd.DataFrame) -> pd.DataFrame:
    name = "the table" if isinstance(source, pd.DataFrame) else source
    try:
        frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype=str, keep_default_na=False)
        numbers = {column: pd.to_numeric(frame[column]) for column in _NUMBERS}
        trips = frame[["site", "outcome"]].astype(str).assign(**numbers)
    except OSError as error:
        raise DataError(f"{name}: cannot read it ({error.strerror}). Check the path.") from error
    except (KeyError, ValueError) as error:
        raise DataError(f"{name}: this is no timeline ({error}). Give the file that 'timeline' named.") from error
    if trips.empty:
        raise DataError(f"{name}: it lists no message. Give the timeline of a run that has begun.")
    return trips
