"""Predictions as of a date."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fedprog_flower as fp
from fedprog_flower.fleet.plant import TODAY

from .plants import read, records

NEW = pd.Timestamp("2024-01-01")
STORED = Path(__file__).parents[1] / "apps/stored"


def stamped(fleet):
    """In hours, with all units' last readings at one moment."""
    frame = fleet.to_frame().drop(columns=["failed", "failure_time"], errors="ignore")
    age = frame.pop(frame.columns[1])
    frame["timestamp"] = NEW + pd.to_timedelta(age - age.groupby(frame["unit"]).transform("max"), "h")
    return frame.assign(
        installed=(frame["timestamp"] - pd.to_timedelta(age, "h"))
        .dt.floor("s")
        .groupby(frame["unit"])
        .transform("first")
    )


@pytest.mark.filterwarnings("ignore:.*trained on plain numbers")
@pytest.mark.parametrize("name", ["format-1-rolling", "format-2-rolling", "format-2-lifetime"])
def test_a_silent_machine_ages_and_a_replaced_one_is_new_under_any_format(name):
    model, plain = (
        fp.load(STORED / f"{name}.model"),
        fp.read(STORED / ("units.csv" if "-1-" in name else "units-2.csv")),
    )
    plain = plain.take(range(3)).until(plain.end[:3])
    frame, step = stamped(plain), model.summary.typical_life / 4
    log = pd.DataFrame({"unit": [plain.units[1]], "date": NEW + pd.Timedelta(hours=step / 2), "event": "overhaul"})
    fleet = fp.read(frame, failures=log, start_column="installed", time_unit="hours")
    before, later = model.predict(plain), model.predict(fleet, as_of=NEW + pd.Timedelta(hours=step))
    np.testing.assert_allclose(later.age, [before.age[0] + step, step / 2, before.age[2] + step], rtol=1e-4)
    assert later.warning[0].startswith("silent for") and later.warning[1].startswith("renewed since")
    np.testing.assert_allclose(later.median()[1], later.by_age.median()[1], rtol=1e-6)
    assert later.failure_probability(step)[0] > before.failure_probability(step)[0]
    truth = [5.0, 9.0, 20.0]
    assert fp.evaluate(later, truth)["rmse"] == pytest.approx(fp.evaluate(before, truth)["rmse"], rel=1e-3)


def test_today_is_the_latest_date_and_the_columns_agree(parts, north):
    frame = parts.predict(read(*north)).to_frame(horizon="30d")
    assert (frame["as_of"] == TODAY).all() and frame["part"].tolist()[:3] == ["machine", "bearing", "impeller"]
    silent = frame[frame["unit"] == "p1-1"]
    assert (silent["last_reading"] == TODAY - pd.Timedelta(days=21)).all()
    assert silent["warning"].str.contains("silent for 21 days").all()
    assert not frame.loc[frame["unit"] != "p1-1", "warning"].str.contains("silent").any()
    for date, rul in ("failure_date", "rul_median"), ("failure_date_lower", "rul_lower"):
        np.testing.assert_allclose((frame[date] - TODAY).dt.total_seconds() / 86400, frame[rul], atol=1e-4)
    risks = frame["failure_probability"].to_numpy().reshape(-1, 3)
    np.testing.assert_allclose(1 - risks[:, 0], (1 - risks[:, 1:]).prod(axis=1), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_nothing_after_the_date_changes_a_prediction(parts, north, seed):
    rng, (readings, log), (others, their_log) = np.random.default_rng(seed), north, records(9, 8)
    date = TODAY - pd.Timedelta(hours=int(rng.integers(100, 4000)))
    known = readings[readings["Timestamp"] <= date], log[log["Date"] <= date]
    others["Asset"], their_log["Asset"] = (table["Asset"].str.replace("p9", "p1") for table in (others, their_log))
    others = others[others["Timestamp"] > date].assign(vibration=1e6).sample(frac=0.3, random_state=seed)
    newcomer = others.head(3).assign(Asset="newcomer", Timestamp=TODAY + pd.to_timedelta(range(3), "D"))
    changed = pd.concat([known[0], others, newcomer]), pd.concat([known[1], their_log[their_log["Date"] > date]])
    expected = parts.predict(read(*known, as_of=date)).to_frame(horizon=10)
    for tables in north, changed:
        pd.testing.assert_frame_equal(parts.predict(read(*tables, as_of=date)).to_frame(horizon=10), expected)
    pd.testing.assert_frame_equal(parts.predict(read(*north), as_of=date).to_frame(horizon=10), expected)


@pytest.mark.parametrize("outcome", [{}, {"failed": 1}, {"failure_time": "2024-01-20"}])
def test_a_failure_to_come_is_not_known(outcome):
    frame = pd.DataFrame({"unit": "a", "date": pd.date_range(NEW, periods=20), "v": np.sin(range(20)), **outcome})
    fleet = fp.read(frame, as_of="2024-01-10")
    assert (fleet.end.tolist(), fleet.failed.tolist(), fp.read(frame).failed.tolist()) == ([9], [False], [True])


def test_dates_are_in_the_tables_zone(model, pumps):
    frame = stamped(pumps.take([0]).until(np.array([300.0])))
    frame["timestamp"] = (frame["timestamp"] + pd.Timedelta(days=180)).dt.round("s")
    for own, options in (
        (frame, {"time_zone": "Europe/Paris"}),
        (frame.assign(timestamp=frame["timestamp"].astype(str) + "+02:00"), {}),
    ):
        fleet = fp.read(own.drop(columns="installed"), time_unit="hours", as_of="2024-07-01", **options)
        with pytest.warns(fp.FedprogWarning, match="plain numbers"):
            row = model.predict(fleet).to_frame().iloc[0]
        assert (str(row["last_reading"]), str(row["as_of"])) == (
            "2024-06-29 00:00:00+02:00",
            "2024-07-01 00:00:00+02:00",
        )


def test_a_history_has_every_life(parts, north):
    fleet = read(*north)
    assert len(parts.parts["bearing"].predict(fleet.part("bearing"), history=True)) == len(fleet.part("bearing").age)


@pytest.mark.parametrize(("date", "message"), [("soon", "no date"), ("1999-01-01", "later date")])
def test_a_date_that_cannot_be_used(parts, north, pumps, date, message):
    for attempt in lambda: read(*north, as_of=date), lambda: parts.predict(read(*north), as_of=date):
        with pytest.raises(fp.FedprogError, match=message):
            attempt()
    with pytest.raises(fp.FedprogError, match="its times are ages"):
        fp.read(pumps.to_frame(), as_of="2024-01-01")
