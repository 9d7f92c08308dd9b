"""Read a table of sensor histories."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..files import StrPath
from ..options import from_mapping
from .fleet import Fleet
from .names import NASA_COLUMNS, natural_key
from .options import ReadOptions


def read(source: "StrPath | pd.DataFrame", **options: Any) -> Fleet:
    """Read a file or a frame. The keyword arguments are the fields of `ReadOptions`."""
    chosen = from_mapping(ReadOptions, options)
    unit, time = chosen.unit_column or "unit", chosen.time_column or "time"
    if isinstance(source, pd.DataFrame):
        frame, name = source, "data"
    else:
        name = str(source)
        if not Path(source).is_file():
            raise DataError(f"{name}: no such file. Check the path.")
        with open(source) as stream:
            nasa = "," not in stream.readline()
        layout = {"sep": r"\s+", "names": NASA_COLUMNS} if nasa else {}
        frame = pd.read_csv(source, dtype={unit: str}, **layout)
    labels = frame[unit].astype(str)
    units = sorted(set(labels), key=natural_key)
    codes = pd.Categorical(labels, units).codes
    order = np.lexsort((frame[time], codes))
    frame = frame.iloc[order]
    starts = np.searchsorted(codes[order], np.arange(len(units) + 1))
    last = frame.iloc[starts[1:] - 1]
    columns = [c for c in frame if c not in (unit, time, "failed", "failure_time")]
    end = last["failure_time"].fillna(last[time]) if "failure_time" in frame else last[time]
    failed = last["failed"].to_numpy(bool) if "failed" in frame else np.ones(len(units), bool)
    age, values = frame[time].to_numpy(float), frame[columns].to_numpy(float)
    return Fleet(tuple(units), tuple(columns), starts, age, values, end.to_numpy(float), failed, source=name)
