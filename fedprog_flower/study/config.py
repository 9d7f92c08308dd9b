"""A study's file, and the trials that it asks for. docs/experiments.md describes the keys."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from itertools import product
from pathlib import Path
from typing import Any

from ..base.errors import SettingsError
from ..base.fields import from_mapping, key
from ..base.settings import Settings
from ..base.toml_files import check_keys, read_toml
from .data import Source
from .plugins import is_reference, load_object
from .splits import Split
from .tables import FIGURES

SETTINGS = {key(field.name) for field in fields(Settings)}
_STAGES = "subspace", "scores", "regression", "head"
_KINDS = {"title": str, "engine": str, "cap": float, "settings": dict, "grid": dict}
_KINDS |= dict.fromkeys(("data", "splits", "methods", "policies"), dict)
_NAMED = {"method": "method", "policy": "participation", "methods": "method", "policies": "participation"}
_CHOICES = {field.name: field.metadata["choices"] for field in fields(Settings)}
_PLOT_KINDS = {"name": str, "x": str, "y": list, "tests": list, "log": bool}


@dataclass(frozen=True)
class Trial:
    """One fit. It holds all that its result depends on, but for the content of files."""

    labels: dict[str, Any]
    folder: Path
    engine: str
    source: Source
    split: Split
    missing: float
    options: dict[str, Any]
    """The settings, with any references to the user's objects; and a method's `run`, with its arguments."""
    cap: float | None
    curves: bool

    @property
    def seed(self) -> int:
        return int(self.labels["seed"])

    def resolved(self) -> tuple[Settings, dict[str, Any]]:
        """The settings, and what is left: the user's stages, or a `run` and its arguments."""
        values = {
            name: load_object(value, self.folder, make=name != "links") if is_reference(value) else value
            for name, value in self.options.items()
        }
        own = {name: values.pop(name) for name in _STAGES if name in values and not isinstance(values[name], str)}
        if "run" in values:
            own |= {name.replace("-", "_"): values.pop(name) for name in list(values) if name not in SETTINGS}
            if not callable(own["run"]):
                raise SettingsError(f"'run' cannot be {own['run']!r}. Name a function as file.py:name.")
        if isinstance(values.get("links"), str):
            values["links"] = located(values["links"], self.folder)
        return from_mapping(Settings, {"seed": self.seed} | values), own


@dataclass(frozen=True)
class Plot:
    name: str
    x: str | None
    """A key of the grid, 'time' for the provisional models, or None for a dot a method."""
    y: tuple[str, ...]
    tests: tuple[str, ...] = ()
    log: bool = False


@dataclass(frozen=True)
class Study:
    title: str
    trials: list[Trial]
    plots: list[Plot]


def located(path: str, folder: Path) -> str:
    """With its $VARIABLES filled in, and counted from the study's folder."""
    if "$" in (filled := os.path.expandvars(path)) and not (folder / filled).exists():
        raise SettingsError(f"the path '{path}' has a variable that is not set. Set it in the environment.")
    return str(folder / Path(filled).expanduser())


def load_study(path: Path, engine: str | None = None, quick: bool = False, seeds: int | None = None) -> Study:
    """The tables [flower] and [quick] replace keys on that engine and in that mode."""
    config = read_toml(path)
    try:
        for table, applies in ("flower", (engine or config.get("engine")) == "flower"), ("quick", quick):
            check_keys({table: (replacements := config.pop(table, {}))}, {table: dict})
            config |= replacements if applies else {}
        config |= ({"engine": engine} if engine else {}) | ({"seeds": seeds} if seeds else {})
        return _study({"title": path.stem} | config, path.resolve().parent)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None


def _study(config: dict[str, Any], folder: Path) -> Study:
    seeds, plots = _seeds(config.pop("seeds", 5)), config.pop("plots", [])
    config |= {"cap": float(config["cap"])} if type(config.get("cap")) is int else {}
    unnamed = [name for kind, name in (("methods", "method"), ("policies", "policy")) if kind not in config]
    config |= _in_full(config)
    check_keys(config, _KINDS | {"seeds": int, "plots": list})
    if config.setdefault("engine", "local") not in ("local", "flower"):
        raise SettingsError(f"'engine' cannot be '{config['engine']}'. Choose one of: flower, local.")
    grid = {key(name): values for name, values in config.get("grid", {}).items()}
    for name, values in grid.items():
        if not isinstance(values, list) or not values or len(set(map(repr, values))) < len(values):
            raise SettingsError(f"in [grid], '{name}' cannot be {values!r}. Give a list of different values.")
        if name in ("seed", "method"):
            raise SettingsError(f"'{name}' cannot be in [grid]. List them under '{name}s'.")
    if not isinstance(plots, list) or not all(isinstance(plot, dict) for plot in plots):
        raise SettingsError("'plots' is a list of tables. Begin each with [[plots]].")
    users = any("run" in method for method in config["methods"].values())
    shown = [_plot(plot, number, grid, users) for number, plot in enumerate(plots or [{"x": next(iter(grid), "")}], 1)]
    trials = list(_trials(config, grid, seeds, folder, any(plot.x == "time" for plot in shown)))
    for trial, label in product(trials, unnamed):  # they go by what the settings make of them
        trial.labels[label] = trial.options.get(_NAMED[label], getattr(Settings, _NAMED[label]))
    return Study(config["title"], trials, shown)


def _in_full(config: Mapping[str, Any]) -> dict[str, Any]:
    """The four tables of named things, from any short forms."""
    short = {
        "data": lambda path: (Path(path).name, {"train": path}),
        "methods": lambda name: (name, {"method": name}),
        "policies": lambda name: (name, {"participation": name}),
        "splits": lambda by: (by, {"by": by}),
    }
    full = {}
    for kind, default in {"data": [], "splits": ["random"], "methods": {"": {}}, "policies": {"": {}}}.items():
        given = config.get(kind, default)
        given = [given] if isinstance(given, str) else given
        if isinstance(given, list) and all(isinstance(item, str) for item in given):
            if len(given := dict(map(short[kind], listed := given))) < len(listed):
                raise SettingsError(f"two entries of '{kind}' have one name. Name each in a table [{kind}].")
        elif isinstance(given, dict):
            given = {name: short[kind](own)[1] if isinstance(own, str) else own for name, own in given.items()}
        if not (isinstance(given, dict) and given and all(isinstance(own, dict) for own in given.values())):
            raise SettingsError(f"'{kind}' is missing or misshapen. Give a table [{kind}] with lines NAME = {{ ... }}.")
        full[kind] = {name: {key(each): value for each, value in own.items()} for name, own in given.items()}
        for name, own in full[kind].items() if kind in _NAMED else ():
            if name in _CHOICES[setting := _NAMED[kind]]:  # `paper = {}` means what it says
                own.setdefault(setting, name)
    return full


def _seeds(seeds: object) -> list[int]:
    listed = list(range(seeds)) if type(seeds) is int else seeds
    if not (isinstance(listed, list) and listed and all(type(seed) is int and seed >= 0 for seed in listed)):
        raise SettingsError(f"'seeds' cannot be {seeds!r}. Give their number, or a list of whole numbers.")
    return list(dict.fromkeys(listed))


def _plot(table: dict[str, Any], number: int, grid: Mapping[str, Any], users: bool) -> Plot:
    """Methods of the `users` may have figures of their own."""
    check_keys(table, _PLOT_KINDS)
    y, tests = (table.get(name, default) for name, default in (("y", "median_error"), ("tests", [])))
    y, tests = ((value,) if isinstance(value, str) else tuple(value) for value in (y, tests))
    if (x := key(table.get("x", "")) or None) not in (None, "time", *grid):
        raise SettingsError(f"a plot's 'x' cannot be '{x}'. Choose one of: {', '.join(['time', *grid])}.")
    if not y or (set(y) - set(FIGURES) and not users):
        raise SettingsError(f"a plot's 'y' cannot be {list(y)}. Choose from: {', '.join(FIGURES)}.")
    if not (name := table.get("name", f"plot-{number}")).replace("-", "").replace("_", "").isalnum():
        raise SettingsError(f"a plot's 'name' cannot be '{name}'. Use letters, digits and hyphens.")
    return Plot(name, x, y, tests, table.get("log", False))


def _trials(
    config: Mapping[str, Any], grid: Mapping[str, list[Any]], seeds: list[int], folder: Path, curves: bool
) -> Iterator[Trial]:
    """The grid wins over a policy, that over a method, and that over [settings]."""
    sources = {
        name: Source.of(name, table, lambda path: located(path, folder)) for name, table in config["data"].items()
    }
    common = {key(name): value for name, value in config.get("settings", {}).items()}
    named = (config[kind] for kind in ("data", "splits", "methods", "policies"))
    for seed, *names in product(seeds, *named):
        data, split, method, policy = names
        for values in product(*grid.values()):
            varied = dict(zip(grid, values, strict=True))
            options = common | config["methods"][method] | config["policies"][policy] | varied
            if "run" not in options and any("run" in other for other in config["methods"].values()):
                theirs = grid.keys() - SETTINGS - {"missing", *_STAGES}  # arguments of the others' `run`
                options = {name: value for name, value in options.items() if name not in theirs}
            sites = {"sites": options.pop("sites")} if "sites" in options else {}
            if not (isinstance(missing := options.pop("missing", 0.0), int | float) and 0 <= missing < 1):
                raise SettingsError(f"'missing' cannot be {missing!r}. Give a share from 0 to below 1.")
            if "timeline" in options:
                raise SettingsError("all trials would write one 'timeline'. Get it from `fedprog fit`.")
            labels = dict(zip(("data", "split", "method", "policy"), names, strict=True))
            labels |= {name: str(v) if isinstance(v, list | dict) else v for name, v in varied.items()} | {"seed": seed}
            dealing = Split.of(split, config["splits"][split] | sites)
            trial = Trial(
                labels, folder, config["engine"], sources[data], dealing, missing, options, config.get("cap"), curves
            )
            if seed == seeds[0]:
                trial.resolved()
            yield trial
