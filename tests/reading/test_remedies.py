"""Every line that an ambiguity offers leads to the reading that it promises. Every ambiguity has a case here."""

import ast
import inspect
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fedprog_flower as fp
from fedprog_flower.cli.parser import parse
from fedprog_flower.reading.description import ambiguities
from fedprog_flower.reading.description.ambiguities import Ambiguity
from fedprog_flower.reading.description.file import describe
from fedprog_flower.reading.proposal import propose

from . import test_life_tables
from .plant import DAYS, LIVES, aged, fans, filled_in, lives, log, on

F1, F2, F3, F4 = LIVES
ALL_FAIL = [(days, True) for days in DAYS.values()]


@dataclass
class Case:
    tables: dict
    """The frames by their files' names. A name such as 'failures' is also the flag that the file is given with."""
    readings: list
    """The right reading for each line that is offered, in their order."""
    flags: str = ""
    view: Callable = lives


def with_log(entries, readings, flags="", more=0, **others):
    return Case({"data": fans(more), "failures": entries, **others}, readings, flags)


def with_register(readings, **columns):
    return with_log(log(), readings, register=pd.DataFrame({"unit": list(DAYS), **columns}))


def of_seal(fleet):
    return lives(fleet.part("seal"))


def sensor(name):
    return lambda fleet: sorted(set(np.nan_to_num(fleet.select([name])[:, 0]).round(3)))


def all_readings(fleet):
    return sorted(set(fleet.values.ravel().round(3)))


def in_two_measures(tag, first, second):
    table = aged()[["unit", "time"]].assign(tag=tag)
    is_second = table.time % 3 == 1
    return table.assign(value=np.where(is_second, second[0], first[0]), uom=np.where(is_second, second[1], first[1]))


def swinging(low, high):
    """Readings that alternate, so that each step of two rows has both."""
    table = pd.DataFrame({"unit": np.repeat(["a", "b"], 40), "time": np.tile(np.arange(1, 41), 2)})
    return table.assign(x=np.where(table.time % 2, low, high))


def fading_cells():
    cycle = np.arange(1, 51)
    fade = {name: 2 - cycle / life for name, life in {"a": 60.5, "b": 200, "c": 300}.items()}
    unfinished = np.where(cycle < 50, 1, 0.3)
    return pd.concat(pd.DataFrame({"unit": name, "cycle": cycle, "ah": ah * unfinished}) for name, ah in fade.items())


def year_of(year):
    times = pd.date_range(f"{year}-01-01", periods=12, freq="MS")
    return pd.DataFrame({"timestamp": times, "power": range(12), "failed": 0})


def flagged_readings():
    long = fans().melt(["unit", "time"], "heat", var_name="tag").assign(value=7.0, quality="A")
    long.loc[3, ["value", "quality"]] = 99, "X"
    return long


def third_fan(*days):
    """The lives, if something renews the third fan."""
    return [F1, F2, *days, F4]


WITH_THIRD_RENEWED = third_fan((9, False), (18, False))
WITH_THIRD_FAILED = third_fan((9, True), (18, False))
HOURS = pd.DataFrame({"unit": "a", "hours": range(0, 70, 10), "v": np.sin(range(7)), "failed": [0, 0, 0, 0, 1, 0, 0]})
RESTARTS = pd.DataFrame({"unit": "a", "hours": [10, 200, 390, 15, 120], "v": [1, 2, 3, 1, 2], "failed": 0})
SCRAP_DATES = [None, None, on(30), None]

CASES = {
    "an unclear word": with_log(log(("F3", on(9), "power cut")), [LIVES, WITH_THIRD_RENEWED, WITH_THIRD_FAILED]),
    "an unclear word beside named failures": with_log(
        log(("F3", on(9), "power cut")), [LIVES, WITH_THIRD_RENEWED], "--failed-values breakdown"
    ),
    "an unclear word beside a flag": with_log(
        log(("F1", on(5), "inspection"), ("F3", on(9), "painting")).assign(failed=[1, 1, 0, 0]),
        [LIVES, WITH_THIRD_RENEWED],
    ),
    "a qualified failure": Case(
        {"data": aged(status=["failed", "failed", "potential failure", "running"])}, [LIVES, LIVES, [*ALL_FAIL[:3], F4]]
    ),
    "many remarks": with_log(
        pd.DataFrame({"unit": "F1", "date": on(21), "remark": ["breakdown", *(f"remark {n}" for n in range(20))]}),
        [[F1, (34, False), F3, F4]],
    ),
    "an empty column of outcomes": with_log(log().assign(event=None), [LIVES]),
    "a repair alone": with_log(log(("F3", on(9), "repaired")), [LIVES, WITH_THIRD_RENEWED, WITH_THIRD_FAILED]),
    "a repair alone among the readings": Case(
        {
            "data": HOURS.rename(columns={"hours": "time", "failed": "status"}).replace(
                {"status": {0: "ok", 1: "repair"}}
            )
        },
        [[(60, False)], [(40, False), (20, False)], [(40, True), (20, False)]],
        "--failed-column status",
    ),
    "two columns about failure": Case(
        {"data": aged(failed=[1, 1, 0, 0], breakdown=[1, 1, 1, 0])}, [[*ALL_FAIL[:3], F4], LIVES]
    ),
    "a flag of any name": Case(
        {"data": aged(xq=[0, 0, 1, 1])}, [LIVES, [(21, False), (34, False), *ALL_FAIL[2:]], ALL_FAIL]
    ),
    "a flag of any name in a log": with_log(
        log(("F3", on(27), 0), ("F4", on(40), 0), columns=("unit", "date", "xq")).assign(xq=[1, 1, 0, 0]),
        [[(21, False), (34, False), *ALL_FAIL[2:]], LIVES, ALL_FAIL],
    ),
    "codes of work": with_log(
        log(("F3", on(9), "pm02"), columns=("unit", "date", "xq")).replace("breakdown", "pm01"),
        [WITH_THIRD_RENEWED, [(21, False), (34, False), *WITH_THIRD_FAILED[2:]], WITH_THIRD_FAILED],
    ),
    "states of orders": with_log(log(("F3", on(9), "breakdown")).assign(status=["Z40", "Z40", "Z90"]), [LIVES]),
    "several dates": with_log(log().assign(entered=on(50)), [LIVES]),
    "no header for the machine": with_log(log(columns=("Workstation", "date", "event")), [LIVES]),
    "a count of 0": with_log(log().assign(quantity=[1, 0]), [LIVES]),
    "a remark on a replacement": with_log(
        log(),
        [LIVES, WITH_THIRD_RENEWED],
        replacements=pd.DataFrame({"unit": ["F3"], "date": on(9), "note": "checked"}),
    ),
    "several calls": with_log(
        log(
            ("F1", on(22), "breakdown"), ("F2", on(35), "breakdown"), ("F1", on(23), "breakdown"), ("F2", on(36), "cm")
        ),
        [
            [F1, (3, False), F2, (3, False), F3, F4],
            [F1, *[(1, True)] * 2, (3, False), F2, *[(1, True)] * 2, (3, False), F3, F4],
        ],
        more=5,
    ),
    "read after scrapping": with_log(log(("F3", on(9), "scrapped")), [WITH_THIRD_RENEWED, third_fan((9, False))]),
    "a mistyped year": with_log(log(("F3", on(9 + 365), "breakdown")), [LIVES, third_fan((374, True))]),
    "a register's date": with_register([[(end + 100, failed) for end, failed in LIVES], LIVES], delivered=on(-100)),
    "a register's second date": with_register(
        [third_fan((30, False)), third_fan((30, True)), LIVES], installed_on=on(0), until_when=SCRAP_DATES
    ),
    "a register's date for some": with_register(
        [third_fan((30, False)), third_fan((30, True)), LIVES], gone=SCRAP_DATES
    ),
    "a register's flag of service": Case(
        {"data": fans(), "failures": log(), "register": pd.DataFrame({"unit": list(DAYS), "active": [1, 1, 0, 1]})},
        [[True, True, True, False], [True, True, False, False]],
        view=lambda fleet: fleet.over.tolist(),
    ),
    "a word of scrapping": with_log(
        log(("F3", on(30), "scrapped for age")), [third_fan((30, False))] * 3 + [third_fan((30, True))]
    ),
    "a register's flag": with_register([[*ALL_FAIL[:3], F4], LIVES], broken=[0, 0, 1, 0]),
    "a column of parts": Case(
        {
            "data": fans(),
            "failures": log().assign(part="seal"),
            "replacements": pd.DataFrame({"unit": ["F3"], "date": on(9), "item": "belt"}),
        },
        [LIVES, WITH_THIRD_RENEWED],
        "--component-column part",
        of_seal,
    ),
    "a failure of the whole machine": Case(
        {"data": fans(), "failures": log(("F3", on(9), "breakdown")).assign(part=["seal", "seal", "machine"])},
        [WITH_THIRD_RENEWED, LIVES],
        "--component-column part",
        of_seal,
    ),
    "hours that run on": Case({"data": HOURS}, [[(40, True), (20, False)], [(40, True)]]),
    "a time that restarts": Case({"data": RESTARTS}, [[(390, False), (120, False)], [(390, False)]]),
    "an unfinished cycle": Case(
        {"data": fading_cells()},
        [[(31, True), (50, False), (50, False)], [(31, True), (50, True), (50, True)]],
        "--fails-when 'ah<=1.5'",
    ),
    "a file a year": Case({f"data/T1_{year}": year_of(year) for year in (2020, 2021)}, [[(700, False)]]),
    "one table with a zone": Case(
        {"data": fans().assign(time=lambda own: own.time.dt.strftime("%Y-%m-%dT%H:%M+09:00")), "failures": log()},
        [LIVES, [(21.375, True), (34.375, True), F3, F4]],
    ),
    "the code of an alarm": Case(
        {"data": fans(), "events": fans()[["unit", "time"]].assign(what="E1", who=lambda own: own.unit + "x")},
        [("heat", "shake", "E1 count")],
        view=lambda fleet: fleet.columns,
    ),
    "qualities": Case({"data": flagged_readings()}, [[0, 7]], view=sensor("heat")),
    "status codes or flags": Case(
        {"data": aged().assign(heat=7.0, word=lambda own: (own.time == 3) * 2**31)}, [[0, 7], [7]], view=sensor("heat")
    ),
    "whose measure": Case(
        {"data": aged().assign(uom=lambda own: np.where(own.time % 2, "bar", "psi"))},
        [("heat", "shake")],
        view=lambda fleet: fleet.columns,
    ),
    "a symbol with two senses": Case(
        {"data": in_two_measures("mass", (5, "kg"), (1, "ton"))},
        [[5, 1000], [5, 907.185], [5, 1016.047]],
        view=sensor("mass"),
    ),
    "a difference of temperatures": Case(
        {"data": in_two_measures("xq", (10, "°C"), (10, "K"))}, [[10], [-263.15, 10]], view=sensor("xq")
    ),
    "a swing about zero": Case({"data": swinging(-30, 30)}, [[30], [30], [0]], "--resample 2", all_readings),
    "an angle": Case({"data": swinging(350, 20)}, [[5], [185]], "--resample 2", all_readings),
}
for name, (text, expected) in test_life_tables.AMBIGUITIES.items():
    CASES[name] = Case({"data": text}, [sorted(each) for each in expected.values()], view=test_life_tables.lives)


def command_of(case, folder):
    """Write the case's files, and return the command that checks them."""
    command = ["check"]
    for name, frame in case.tables.items():
        path = folder / f"{name}.csv"
        path.parent.mkdir(exist_ok=True)
        if isinstance(frame, str):
            path.write_text(frame.replace(" / ", "\n") + "\n")
        else:
            frame.to_csv(path, index=False)
        if name == "data":
            command.append(str(path))
        elif not name.startswith("data/"):
            command += [f"--{name}", str(path)]
    if (folder / "data").is_dir():
        command.append(str(folder / "data"))
    return [*command, *shlex.split(case.flags)]


def read(command):
    parsed = parse(command)
    return fp.read(parsed.data, **parsed.read_options)


@pytest.mark.parametrize("name", CASES)
def test_each_remedy_gives_the_reading_that_it_promises(name, tmp_path):
    case = CASES[name]
    command = command_of(case, tmp_path)
    parsed = parse(command)
    text, (ambiguity, *_) = propose(describe(parsed.data, parsed.read_options), tmp_path)
    assert isinstance(ambiguity, Ambiguity), ambiguity

    readings = []
    for line in ambiguity.lines:
        assert f"# {line}  #" in text
        (tmp_path / "site.toml").write_text(text.replace(f"# {line}  #", f"{line}  #", 1), encoding="utf-8")
        readings.append(case.view(fp.read(tmp_path / "site.toml")))
    assert readings == case.readings

    assert str(ambiguity).endswith(f"{ambiguity.flag}.")
    flag = filled_in(ambiguity.flag, next(iter(ambiguity.lines)))
    assert case.view(read([*command, *shlex.split(flag)])) == case.readings[0]


def test_several_unclear_words_get_a_form_that_must_be_filled_in(tmp_path):
    command = command_of(with_log(log(("F3", on(9), "burnt out"), ("F4", on(5), "painted")), []), tmp_path)
    with pytest.raises(Ambiguity, match="all codes of failure, including breakdown, with --failed-values") as raised:
        read(command)
    flag = raised.value.flag
    assert flag == "--codes 'breakdown=failed,burnt out=?,painted=?'"
    with pytest.raises(fp.FedprogError, match="'burnt out' has no meaning yet"):
        read([*command, *shlex.split(flag)])
    filled = flag.replace("?", "failed", 1).replace("?", "running")
    assert lives(read([*command, *shlex.split(filled)])) == WITH_THIRD_FAILED

    parsed = parse(command)
    text, _ = propose(describe(parsed.data, parsed.read_options), tmp_path)
    (tmp_path / "site.toml").write_text(text.replace("# codes = ", "codes = "), encoding="utf-8")
    with pytest.raises(fp.FedprogError, match="'burnt out' has no meaning yet"):
        fp.read(tmp_path / "site.toml")


def test_periods_with_unknown_headers_are_advised_their_roles(tmp_path):
    rows = "unit,t_a,time,heat,failed / a,0,10,1,0 / a,10,25,2,1 / a,25,45,3,1 / a,45,50,4,0 / b,0,30,5,0 / b,30,40,6,0"
    command = command_of(Case({"data": rows}, []), tmp_path)
    with pytest.raises(fp.FedprogError, match="--roles 'START=from,STOP=until'"):
        read(command)
    with pytest.raises(fp.FedprogError):
        read([*command, "--roles", "START=from,STOP=until"])
    fleet = read([*command, "--roles", "t_a=from,time=until"])
    assert lives(fleet) == [(25, True), (20, True), (5, False), (40, False)]


def test_the_flags_of_two_remedies_add_up(tmp_path):
    command = command_of(with_register([], delivered=on(0), gone=SCRAP_DATES), tmp_path)
    for _ in range(2):
        with pytest.raises(Ambiguity) as raised:
            read(command)
        command += shlex.split(raised.value.flag)
    assert lives(read(command)) == third_fan((30, False))


def places_that_make_ambiguities():
    """The file and the first line of each call in the package, as its syntax shows them."""
    kinds = {Ambiguity.__name__, *(kind.__name__ for kind in Ambiguity.__subclasses__())}
    places = set()
    for path in Path(fp.__file__).parent.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if any(kind in source for kind in kinds):
            calls = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)]
            places |= {(path.name, call.lineno) for call in calls if ast.unparse(call.func).split(".")[0] in kinds}
    return places


def test_every_ambiguity_in_the_package_has_a_case(tmp_path, monkeypatch):
    reached = set()
    make = Ambiguity.__init__

    def spy(*arguments):
        frame = inspect.currentframe().f_back
        while frame.f_code.co_filename == ambiguities.__file__:
            frame = frame.f_back
        reached.add((Path(frame.f_code.co_filename).name, frame.f_lineno))
        make(*arguments)

    monkeypatch.setattr(Ambiguity, "__init__", spy)
    for number, case in enumerate(CASES.values()):
        (tmp_path / str(number)).mkdir()
        with pytest.raises(Ambiguity):
            read(command_of(case, tmp_path / str(number)))
    assert reached == places_that_make_ambiguities()
