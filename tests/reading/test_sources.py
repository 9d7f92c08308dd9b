"""Workbooks, Parquet, frames and folders, and the limits on size."""

import gzip
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fedprog_flower.base.errors import DataError
from fedprog_flower.reading.cells import limits
from fedprog_flower.reading.options import ReadOptions
from fedprog_flower.reading.read import read
from fedprog_flower.reading.sources import source_files

from .samples import assert_same, csv_text, histories, noted, stamped, write

FRAME = histories()


@pytest.mark.parametrize("frame", [FRAME, stamped(FRAME)], ids=["ages", "timestamps"])
def test_workbook_and_parquet(tmp_path, frame):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["An export"]}).to_excel(book, sheet_name="Cover", index=False)
        frame.to_excel(book, sheet_name="Data", startrow=3, startcol=1, index=False, na_rep="#N/A")
    frame.set_index(["unit", "time"]).to_parquet(tmp_path / "a.parquet")
    for name in ("a.xlsx", "a.parquet"):
        assert_same(read(tmp_path / name), read(frame))


def test_workbook_sheets(tmp_path):
    path = tmp_path / "a.xlsx"
    with pd.ExcelWriter(path) as book:
        FRAME.to_excel(book, sheet_name="North", index=False)
        FRAME.head(5).to_excel(book, sheet_name="South", index=False)
        pd.DataFrame({"unit": ["007"], "failure_time": [9]}).to_excel(book, sheet_name="Log", index=False)
    with pytest.raises(DataError, match=r"North, South.*--sheet"):
        read(path)
    with pytest.raises(DataError, match="no sheet 'East'"):
        read(path, sheet="East")
    assert read(path, sheet="south", failures=path).end.tolist() == [9]


def test_workbook_cells_as_shown(tmp_path):
    book = openpyxl.Workbook()
    for row in (["unit", "time", "a"], [7, 1, 2.5], [], [7, 2, "3,5"], [8, 1, "Bad"]):
        book.active.append(row)
    book.active["A2"].number_format = book.active["A4"].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(DataError, match="sheet 'Sheet', row 5, column 'a': 'Bad'"):
        read(tmp_path / "a.xlsx")
    fleet = read(tmp_path / "a.xlsx", gap_values=["Bad"])
    assert fleet.units == ("007", "8")
    assert fleet.values[:2, 0].tolist() == [2.5, 3.5]


@pytest.mark.parametrize(("name", "package"), [("a.xlsx", "openpyxl"), ("a.parquet", "pyarrow")])
def test_optional_readers(tmp_path, monkeypatch, name, package):
    path = tmp_path / name
    (FRAME.to_excel if package == "openpyxl" else FRAME.to_parquet)(path)
    with pytest.raises(DataError, match="damaged or cut short"):
        read(write(tmp_path, path.read_bytes()[:-200], f"cut-{name}"))
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(DataError, match=f"pip install {package}"):
        read(path)


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype({"unit": "category"}),
        lambda frame: frame.astype(str),
        lambda frame: frame.astype(object),
        lambda frame: frame.set_index("unit"),
        lambda frame: frame.reset_index(),
        lambda frame: frame.assign(lists=[[1]] * len(frame)),
    ],
)
def test_frames(change):
    assert_same(read(change(FRAME)), read(FRAME))


def test_frame_is_neither_changed_nor_shared():
    frame = pd.DataFrame({"unit": [1.0, 1.0], "time": [1.0, 2.0], "a": [np.inf, 1.0]})
    fleet = read(frame)
    assert frame["a"].tolist() == [np.inf, 1.0]
    frame.loc[:, ["time", "a"]] = 5.0
    assert (fleet.units, fleet.age.tolist(), fleet.values[1, 0]) == (("1",), [1, 2], 1)


def test_other_objects_are_refused():
    with pytest.raises(DataError, match="ndarray"):
        read(np.zeros((2, 2)))


def test_folder_with_a_file_a_unit(tmp_path):
    first, second, third = (rows.drop(columns="unit") for _, rows in FRAME.groupby("unit"))
    write(tmp_path, csv_text(first, sep=";", decimal=","), "007.csv")
    write(tmp_path, gzip.compress(csv_text(second.iloc[:, ::-1]).encode()), "7.csv.gz")
    third.to_parquet(tmp_path / "Pümp 1.parquet")
    for junk in (".DS_Store", "~$7.xlsx", "README.txt"):
        write(tmp_path, "junk", junk)
    fleet = read(tmp_path)
    assert_same(fleet, read(FRAME))
    assert noted(fleet, "README.txt")

    log = write(tmp_path, "unit,failure_time\n7,25\n", "log.csv")
    with pytest.raises(DataError, match=r"log\.csv.*--failures"):
        read(tmp_path)
    assert read(tmp_path, failures=log).failed.tolist() == [False, True, False]
    files = source_files(tmp_path, ReadOptions(failures=str(log)))
    assert [path.name for path in files] == ["007.csv", "7.csv.gz", "Pümp 1.parquet", "log.csv"]


def test_folder_problems_name_the_file(tmp_path):
    with pytest.raises(DataError, match="no CSV"):
        read(tmp_path)
    write(tmp_path, "time,a,b\n1,2,3\n2,3,1\n", "x.csv")
    write(tmp_path, "time,a\n1,2\n2,oops\n", "y.csv")
    with pytest.raises(DataError, match=r"y\.csv, line 3, column 'a'"):
        read(tmp_path)
    assert noted(read(tmp_path, gap_values="oops"), "'b' is missing from y.csv")
    write(tmp_path, "cycle,a\n1,2\n", "z.csv")
    with pytest.raises(DataError, match=r"z\.csv: the time column is 'cycle'"):
        read(tmp_path)


def test_source_files_needs_no_pandas():
    code = "import sys, fedprog_flower.reading.sources; print({'pandas', 'numpy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS", "MAX_UNITS"])
def test_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(DataError, match="limit of 2"):
        read(write(tmp_path, csv_text(FRAME)))


def test_file_that_unpacks_too_far(tmp_path):
    with pytest.raises(DataError, match="200 times its size"):
        read(write(tmp_path, gzip.compress(b"1,1,1\n" * 2**18) * 400))


def test_sparse_long_table_is_refused_before_it_is_spread_out():
    count = 200_000
    frame = pd.DataFrame({"unit": "x", "time": np.arange(count) / 10, "sensor": np.arange(count) % 4000, "value": 1.0})
    with pytest.raises(DataError, match="distinct times x sensors"):
        read(frame)
