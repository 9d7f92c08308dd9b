"""Small generated tables, and a comparison of fleets."""

from pathlib import Path

import numpy as np
import pandas as pd

from fedprog_flower.fleet.fleet import Fleet


def histories(lives: tuple[int, ...] = (14, 20, 17), names: tuple[str, ...] = ("007", "7", "Pümp 1")) -> pd.DataFrame:
    """Units that run to failure, with two noisy sensors and some gaps."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"unit": np.repeat(names, lives), "time": np.concatenate([np.arange(n) + 1 for n in lives])})
    frame["pressure"] = rng.normal(0, 2, len(frame)).round(2)
    frame["temp °C"] = rng.normal(1400, 5, len(frame)).round(2)
    frame.loc[3::7, "pressure"] = np.nan
    return frame


def stamped(frame: pd.DataFrame) -> pd.DataFrame:
    """The same rows, a day apart, from 5 January 2024 at 14:30."""
    return frame.assign(time=pd.Timestamp("2024-01-04 14:30") + pd.to_timedelta(frame["time"], unit="D"))


def write(folder: Path, content: str | bytes, name: str = "site.csv") -> Path:
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def csv_text(frame: pd.DataFrame, **style: object) -> str:
    return frame.to_csv(index=False, lineterminator="\n", **style)


def assert_same(found: Fleet, expected: Fleet) -> None:
    assert found.units == expected.units
    assert sorted(map(str.casefold, found.columns)) == sorted(map(str.casefold, expected.columns))
    for part in ("starts", "age", "end", "failed"):
        np.testing.assert_array_equal(getattr(found, part), getattr(expected, part))
    np.testing.assert_array_equal(found.select(expected.columns), expected.values)


def noted(fleet: Fleet, text: str) -> bool:
    return any(text in note for note in fleet.notes)
