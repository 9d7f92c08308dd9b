"""Ages, timestamps and numbers that stand for dates."""

import numpy as np
import pandas as pd
import pytest

from fedprog_flower.base.errors import DataError
from fedprog_flower.reading.read import read

from .samples import assert_same, csv_text, histories, noted, stamped, write

FRAME = histories()
STAMPED = stamped(FRAME)
FROM_ZERO = read(FRAME.assign(time=FRAME["time"] - 1))
UNIX = (STAMPED["time"] - pd.Timestamp(0)).dt.total_seconds()


def one_unit(times, **options):
    return read(pd.DataFrame({"unit": "x", "time": times, "a": 1.0}), **options)


@pytest.mark.parametrize(
    "layout",
    [
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%d", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M"),
        *("%m/%d/%Y %I:%M:%S %p", "%m/%d/%y %H:%M", "%d.%m.%Y", "%d-%b-%y %H:%M:%S", "%B %d, %Y", "%d %b %Y %H:%M"),
    ],
)
def test_timestamps_become_days(tmp_path, layout):
    fleet = read(write(tmp_path, csv_text(STAMPED, date_format=layout)))
    assert_same(fleet, FROM_ZERO)
    assert fleet.time_unit == "days"


def test_time_types_of_frames():
    zoned = STAMPED.assign(time=STAMPED["time"].dt.tz_localize("Europe/Berlin"))
    spans = FRAME.assign(time=pd.to_timedelta(FRAME["time"] - 1, unit="D"))
    apart = STAMPED.assign(date=STAMPED["time"].dt.date, time=STAMPED["time"].dt.time)
    named = FRAME.assign(time=FRAME["time"] - 1).rename(columns={"time": "time (days)"})
    for frame in (zoned, spans, apart, named):
        assert_same(read(frame), FROM_ZERO)
        assert read(frame).time_unit == "days"


def test_clocks_and_zones():
    assert one_unit(["2024-03-31 01:00+01:00", "2024-03-31 08:00+02:00"]).age.tolist() == [0, 0.25]
    assert one_unit(["2024-03-31 01:00+0100", "2024-03-31 6:00Z"]).age.tolist() == [0, 0.25]
    assert one_unit(["1/13/2024 12:00 AM", "1/13/2024 12:00 PM", "1/14/2024"]).age.tolist() == [0, 0.5, 1]


def test_day_and_month_order():
    times = ["01/02/2024", "01/03/2024"]
    with pytest.raises(DataError, match=r"row 1.*'01/02/2024' is ambiguous.*--date-order to dmy or mdy"):
        one_unit(times)
    assert [one_unit(times, date_order=order).age[1] for order in ("dmy", "mdy")] == [29, 1]
    assert one_unit(["24-01-05", "24-01-07"], date_order="ymd").age[1] == 2


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["13/01/2024", "14/01/2024", "01/15/2024"], "row 3.*order of the other rows"),
        (["24-01-05", "24-01-07"], "dmy or ymd"),
        ([pd.Timestamp("2024-12-01"), "13/01/2024"], "row 2.*written unlike"),
        (["2024-01-01 10:00Z", "2024-01-02 10:00"], "row 2.*no time zone"),
        (["2024-01-01", "2024-02-30"], "row 2.*neither a number nor a date"),
        (["2024-01-01", "soon"], "row 2.*'soon'"),
        (["10:00", "11:00"], "neither a number nor a date"),
        ([1, 2, "three"], "row 3.*'three' is not a number"),
        ([1, np.inf], "row 2"),
        ([1, 1e300], "row 2.*not a possible time"),
        ([-2, -1, 0], "negative age.*--start-column"),
    ],
)
def test_refused_times(times, message):
    with pytest.raises(DataError, match=message):
        one_unit(times)


@pytest.mark.parametrize(
    ("kind", "numbers"),
    [
        ("unix", UNIX),
        ("unix", UNIX * 1000),
        ("excel", UNIX / 86400 + 25569),
        ("yyyymmdd", STAMPED["time"].dt.strftime("%Y%m%d").astype(int)),
    ],
)
def test_numbers_that_are_dates(kind, numbers):
    frame = FRAME.assign(time=numbers)
    with pytest.raises(DataError, match=f"--numeric-time {kind}"):
        read(frame)
    assert_same(read(frame, numeric_time=kind), FROM_ZERO)
    assert read(frame, numeric_time="age").age[0] == numbers[0]
    by_name = read(frame.rename(columns={"time": "Timestamp"}))
    assert_same(by_name, FROM_ZERO)
    assert noted(by_name, "Read 'Timestamp' as")


def test_hour_meter_is_no_excel_date():
    assert read(FRAME.assign(time=FRAME["time"] + 45_000).rename(columns={"time": "hours"})).age[0] == 45_001


def test_start_column():
    assert_same(read(STAMPED.assign(new="2024-01-04 14:30"), start_column="new"), read(FRAME))
    assert_same(read(FRAME.assign(time=FRAME["time"] - 50, new=-50), start_column="new"), read(FRAME))
    for start, message in [
        ("2024-01-10", "row 1.*before its start"),
        (3, "a number, but the time column holds timestamps"),
        (None, "empty for 007, 7"),
        (STAMPED["time"], "one value for each unit"),
    ]:
        with pytest.raises(DataError, match=message):
            read(STAMPED.assign(new=start), start_column="new")
    with pytest.raises(DataError, match="no column 'new'"):
        read(STAMPED, start_column="new")


def test_odd_timestamp_costs_one_row_and_is_pointed_out():
    frame = STAMPED.astype({"time": str})
    frame.loc[0, "time"] = "1970-01-01 00:00:00"
    fleet = read(frame)
    assert len(fleet.age) == len(frame)
    assert noted(fleet, "unit '007' jumps from '1970-01-01")
