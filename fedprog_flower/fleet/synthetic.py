"""Generated fleets, for the demo, the tests and the studies."""

from dataclasses import replace

import numpy as np

from .fleet import Fleet

_NAMES = (
    "vibration",
    "bearing_temp",
    "oil_debris",
    "motor_current",
    "outlet_pressure",
    "flow",
    "noise_level",
    "ambient",
)


def make_fleet(
    units: int,
    *,
    seed: int = 0,
    readings: int = 120,
    missing: float = 0.0,
    modes: int = 1,
    censored: float = 0.0,
    uneven: bool = False,
    spikes: float = 0.0,
    signal: float = 1.0,
) -> Fleet:
    """Generate pumps that wear at an accelerating rate and live about 1000 hours, with eight sensors.

    Every seed draws from the same kind of machine. `readings` is the number of rows in a typical life. `missing`,
    `censored` and `spikes` are shares. `modes` counts the ways to fail, each with its own pattern across the sensors.
    `signal` scales the trace that wear leaves in the sensors; the last sensor never shows any.
    """
    machine = np.random.default_rng(2024)
    level, spread = 10 ** machine.uniform(0.5, 3, len(_NAMES)), machine.uniform(0.005, 0.02, len(_NAMES))
    patterns = machine.normal(0, 3.5, (modes, len(_NAMES))) * signal
    patterns[:, -1] = 0
    rng = np.random.default_rng(seed)
    life = 1000 * np.exp(rng.normal(0, 0.25, units))
    failed = rng.random(units) >= censored
    end = np.where(failed, life, life * rng.uniform(0.3, 1, units))
    ages, blocks = [], []
    for unit in range(units):
        count = max(int(end[unit] / 1000 * readings), 2)
        before = np.sort(rng.uniform(0, end[unit], count - 1)) if uneven else np.arange(count - 1) * 1000 / readings
        age = np.append(before, end[unit])
        steepness = rng.uniform(3, 5)
        wear = np.expm1(steepness * age / life[unit]) / np.expm1(steepness)
        z = np.outer(wear, patterns[rng.integers(modes)] * rng.normal(1, 0.06))
        z += rng.normal(0, 0.4, len(_NAMES)) + rng.normal(0, 1, z.shape)
        values = level * (1 + spread * z)
        values = np.where(rng.random(z.shape) < spikes, values * rng.choice([0, 3], z.shape), values)
        ages.append(age)
        blocks.append(values)
    fleet = _assemble("pump", _NAMES, ages, blocks, end, failed)
    return remove_readings(fleet, missing, rng)


def paper_fleet(units: int, rng: np.random.Generator, missing: float = 0.0) -> tuple[Fleet, np.ndarray]:
    """Generate Simulation I of Arabi and Fang: the fleet, and each unit's failure time without its noise.

    The signal is -c / ln(t) plus noise of standard deviation 0.2, read every 0.0015, with c ~ N(1, 0.25^2). A unit
    fails at exp(-c / 2 + N(0, 0.025^2)). A draw with c < 0.2, whose life could reach the pole at t = 1, is raised to
    0.2.
    """
    step = 15e-4
    c = np.maximum(rng.normal(1, 0.25, units), 0.2)
    end = np.minimum(np.exp(-c / 2 + rng.normal(0, 0.025, units)), 1 - step)
    ages = [np.arange(1, int(life / step) + 1) * step for life in end]
    blocks = [(-ci / np.log(age) + rng.normal(0, 0.2, len(age)))[:, None] for ci, age in zip(c, ages, strict=True)]
    fleet = _assemble("system", ("signal",), ages, blocks, end, np.ones(units, dtype=bool))
    return remove_readings(fleet, missing, rng), np.exp(-c / 2)


def remove_readings(fleet: Fleet, share: float, rng: np.random.Generator, spare: tuple[str, ...] = ()) -> Fleet:
    """Turn each reading into a gap with probability `share`, except in the `spare` columns."""
    lost = (rng.random(fleet.values.shape) < share) & ~np.isin(fleet.columns, spare)
    return replace(fleet, values=np.where(lost, np.nan, fleet.values))


def cut_short(fleet: Fleet, rng: np.random.Generator) -> tuple[Fleet, np.ndarray]:
    """Stop watching failed units between 20 and 95% of their lives. Returns them, and their true RULs."""
    running = fleet.until(fleet.end * rng.uniform(0.2, 0.95, len(fleet)))
    return running, fleet.end - running.end


def _assemble(
    kind: str,
    columns: tuple[str, ...],
    ages: list[np.ndarray],
    blocks: list[np.ndarray],
    end: np.ndarray,
    failed: np.ndarray,
) -> Fleet:
    names = tuple(f"{kind}-{i + 1:0{len(str(len(ages)))}d}" for i in range(len(ages)))
    starts = np.cumsum([0, *map(len, ages)])
    return Fleet(names, columns, starts, np.concatenate(ages), np.concatenate(blocks), end, failed, source="generated")
