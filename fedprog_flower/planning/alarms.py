"""What an alarm on the risk would have caught, and how often it would have been false."""

import numpy as np
import pandas as pd

from ..fleet.names import machine_and_life
from ..fleet.today import seconds_of
from ..model.prediction import Dates
from .looks import Looks

CAUGHT, FALSE, UNDECIDED = "caught", "false", "undecided"


def episodes(looks: Looks, risk: np.ndarray, level: float, horizon: float) -> pd.DataFrame:
    """A row for each run of looks at which the risk was at least `level`, with the number of its `life`.

    One is false if no failure followed within the horizon of any of its looks, and undecided if the part was replaced
    or the records end before even its first look's horizon had passed.
    """
    raised, fleet = risk >= level, looks.fleet
    goes_on = raised & np.roll(raised, 1) & (np.diff(looks.life, prepend=-1) == 0)
    first, last = np.flatnonzero(raised & ~goes_on), np.flatnonzero(raised & ~np.roll(goes_on, -1))
    caught, life = looks.fails_within(horizon)[last], looks.life[first]
    outcome = np.select([caught, looks.remaining[first] >= horizon], [CAUGHT, FALSE], UNDECIDED).astype(object)
    names = (
        fleet.units if fleet.origin is None else [machine_and_life(name)[0] for name in fleet.units]
    )  # ages need a life
    machines = np.array(names, dtype=object)
    frame = pd.DataFrame(
        {"unit": machines[life], "start": looks.age[first], "end": looks.age[last], "outcome": outcome}
    )
    if fleet.origin is not None:
        dates = Dates(moments := looks.moments, moments, moments, seconds_of(fleet), fleet.zone)
        frame = frame.assign(start=dates.stamps(moments[first]), end=dates.stamps(moments[last]))
    highest = np.maximum.reduceat(risk * raised, first) if len(first) else np.empty(0)
    return frame.assign(highest_risk=highest, lead_time=np.where(caught, looks.remaining[first], np.nan), life=life)


def tally(alarms: pd.DataFrame) -> dict[str, float | None]:
    """A failure counts once, with the lead time of the first alarm that caught it."""
    caught = alarms[alarms["outcome"] == CAUGHT].drop_duplicates([name for name in ("part", "life") if name in alarms])
    return {
        "caught": len(caught),
        "false_alarms": int((alarms["outcome"] == FALSE).sum()),
        "undecided": int((alarms["outcome"] == UNDECIDED).sum()),
        "lead_time": float(caught["lead_time"].median()) if len(caught) else None,
    }
