"""Machines with a known answer: four sensors, of which three follow a wear that grows with (age / life)^2.5."""

from dataclasses import replace
from functools import cache

import numpy as np

import fedprog_flower as fp
from tests.tools import quick_fit

SENSORS = "current", "flow", "heat", "shake"
NEW, WORN, NOISE = np.array([40, 120, 55, 1.5]), np.array([0, -25, 20, 4]), np.array([1.5, 2.5, 2, 0.35])


def lives(count, seed, spread=0.3):
    return 500 * np.exp(spread * np.random.default_rng([seed, 1]).normal(size=count))


def watch(life, until=None, since=0.0, seed=0):
    """A fleet that is read every 10 from the ages `since`, and at the ages `until`."""
    rng, until = np.random.default_rng([seed, 2]), life if until is None else np.minimum(until, life)
    ages = [np.append(np.arange(a, b - 0.5, 10), b) for a, b in np.broadcast(since, until)]
    unit, age = np.repeat(np.arange(len(life)), list(map(len, ages))), np.concatenate(ages)
    noise = rng.normal(size=(len(age), 4)) + 0.5 * rng.normal(size=(len(life), 4))[unit]
    values = NEW + np.outer((age / life[unit]) ** 2.5, WORN) + NOISE * noise
    starts, names = np.cumsum([0, *map(len, ages)]), tuple(f"m{i}" for i in range(len(life)))
    return fp.Fleet(names, SENSORS, starts, age, values.round(3), until, until >= life)


def running(low=0.6, high=0.9, seed=50):
    """200 units at some share of their lives, and their true RULs."""
    life = lives(200, seed)
    fleet = watch(life, life * np.random.default_rng(seed).uniform(low, high, len(life)), seed=seed)
    return fleet, life - fleet.end


@cache
def trained(method="rolling"):
    return quick_fit(watch(lives(70, 0)), 2, method=method)


def back(fleet):
    """Each row's count from its unit's last."""
    return fleet.last_rows[fleet.row_unit] - np.arange(len(fleet.age))


def altered(fleet, rows, columns, value):
    chosen = rows[:, None] & np.isin(fleet.columns, columns)
    return replace(fleet, values=np.where(chosen, value, fleet.values))


def judge(model, fleet, rul):
    """The median error, the coverage, and the shares of rows that are warned of, and that are wrong without a word."""
    prediction = model.predict(fleet)
    (lower, upper), warned = prediction.interval(), prediction.warning != ""
    inside = (lower <= rul) & (rul <= upper)
    figures = np.median(abs(prediction.median() - rul)), inside.mean(), warned.mean(), np.mean(~inside & ~warned)
    return dict(zip(("error", "coverage", "warned", "silent"), figures, strict=True))


def share_told(model, fleet, text):
    return np.mean([text in warning for warning in model.predict(fleet).warning])
