"""A study's config, and the trials that it asks for. docs/studies.md describes the keys."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from fedprog_flower import Settings
from fedprog_flower.base.errors import SettingsError
from fedprog_flower.base.fields import from_mapping
from fedprog_flower.base.toml_files import read_toml


@dataclass(frozen=True)
class Trial:
    """One draw of the data, and one thing to fit to it. It holds all that its result depends on."""

    engine: str
    data: str | dict[str, Any]
    sensors: list[str]
    sites: list[int] | dict[str, int]
    split: str
    missing: float
    test_units: int
    last: list[int]
    seed: int
    method: str
    """A key of the study's methods, or 'baselines'."""
    settings: dict[str, Any]
    varied: dict[str, Any]
    alone: str
    cap: float | None

    @property
    def labels(self) -> dict[str, Any]:
        data = self.data if isinstance(self.data, str) else self.data.get("name", "custom")
        count = len(self.sites) if isinstance(self.sites, list) else self.sites["count"]
        return {
            "data": data,
            "sites": count,
            "split": self.split,
            "missing": self.missing,
            "seed": self.seed,
        } | self.varied


@dataclass(frozen=True)
class Study:
    title: str
    engine: str
    methods: dict[str, dict[str, Any]]
    sites: list[Any]
    data: list[Any] = field(default_factory=lambda: ["simulation"])
    sensors: list[str] = field(default_factory=list)
    split: list[str] = field(default_factory=lambda: ["random"])
    missing: list[float] = field(default_factory=lambda: [0.3, 0.5, 0.7])
    vary: dict[str, list[Any]] = field(default_factory=dict)
    test_units: int = 30
    last: list[int] = field(default_factory=list)
    repeats: int = 1
    seed: int = 0
    baselines: bool = False
    alone: str = "none"
    cap: float | None = None
    plot: str = "box"
    paper: list[dict[str, Any]] = field(default_factory=list)

    def trials(self) -> Iterator[Trial]:
        variations = [dict(zip(self.vary, values, strict=True)) for values in product(*self.vary.values())]
        fits = [(name, own, varied) for name, own in self.methods.items() for varied in variations]
        draws = product(range(self.seed, self.seed + self.repeats), self.data, self.sites, self.split, self.missing)
        for seed, data, sites, split, missing in draws:
            drawn = self.engine, data, self.sensors, sites, split, missing, self.test_units, self.last, seed
            for name, own, varied in [*fits, *([("baselines", {}, {})] if self.baselines else [])]:
                yield Trial(*drawn, name, own | varied, varied, self.alone, self.cap)


_CHOICES = {"alone": ("none", "each", "groups"), "plot": ("box", "time", "rate"), "split": ("random", "lifetime")}


def load_study(path: Path, engine: str, quick: bool) -> Study:
    """The tables [flower] and [quick] replace keys on that engine and in that mode."""
    config = read_toml(path)
    for table, applies in ("flower", engine == "flower"), ("quick", quick):
        replacements = config.pop(table, {})
        config |= replacements if applies else {}
    try:
        study = Study(engine=engine, **{key.replace("-", "_"): value for key, value in config.items()})
        for key, choices in _CHOICES.items():
            value = getattr(study, key)
            if not set(value if isinstance(value, list) else [value]) <= set(choices):
                raise SettingsError(f"'{key}' cannot be {value!r}. Choose from: {', '.join(choices)}.")
        if not [(from_mapping(Settings, trial.settings), trial.labels) for trial in study.trials()]:
            raise SettingsError("it asks for no trials. Give it methods, sites and repeats.")
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    except (TypeError, AttributeError, KeyError) as error:
        raise SettingsError(f"{path}: {error}. Compare it with the files in simulations/studies.") from None
    return study
