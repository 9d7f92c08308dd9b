"""Four fans that were new on one morning and are read daily, and a way to answer the reader's doubts."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import fedprog_flower as fp
from fedprog_flower.cli import main
from fedprog_flower.cli.parser import parse

NEW = pd.Timestamp("2022-05-02 08:00")
DAYS = {"F1": 21, "F2": 34, "F3": 27, "F4": 40}
LIVES = [(21, True), (34, True), (27, False), (40, False)]


def on(day):
    return NEW + pd.Timedelta(days=day)


def fans(more=0):
    """The failed ones are read for so many `more` days."""
    rng, days = np.random.default_rng(0), {name: end + more * (name < "F3") for name, end in DAYS.items()}
    frame = pd.DataFrame([(n, on(day)) for n, end in days.items() for day in range(end + 1)], columns=["unit", "time"])
    return frame.assign(heat=rng.normal(50, 3, len(frame)).round(1), shake=rng.normal(4, 1, len(frame)).round(2))


def aged(**marks):
    frame = fans().assign(time=lambda own: (own.time - NEW).dt.days)
    return frame.assign(**{name: frame.unit.map(dict(zip(DAYS, own, strict=True))) for name, own in marks.items()})


def log(*more, columns=("unit", "date", "event")):
    return pd.DataFrame([("F1", on(21), "breakdown"), ("F2", on(34), "breakdown"), *more], columns=columns)


def lives(fleet):
    return [(round(float(end), 3), bool(failed)) for end, failed in zip(fleet.end, fleet.failed, strict=True)]


def saved(folder, **frames):
    for name, frame in frames.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    return [str(folder / f"{name}.csv") for name in frames]


def settled(folder, cause, *arguments):
    """The fleet after taking the first remedy that a doubt suggests, which must be the same as a line and as a flag."""
    arguments, path = ["check", *map(str, arguments)], folder / "site.toml"
    with pytest.raises(fp.FedprogError, match=cause) as doubt:
        fp.read(parse(arguments).data, **parse(arguments).read_options)
    assert main([*arguments, "--write", str(path)]) == 1
    path.write_text(re.sub(r"^# (.+ = .*  # .*)$", r"\1", path.read_text(), count=1, flags=re.M))
    flagged = parse([*arguments, *shlex.split(re.search(r"the first is (.*)\.$", str(doubt.value))[1])])
    fleet = fp.read(path)
    assert fleet.fingerprint == fp.read(flagged.data, **flagged.read_options).fingerprint
    return fleet
