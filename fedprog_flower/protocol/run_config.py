"""The keys of Flower's `run_config`: the settings, the reading options, and the few that only a Flower run has."""

import glob
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from ..base.errors import SettingsError
from ..base.fields import from_mapping, key, option
from ..base.files import StrPath
from ..base.settings import Settings
from ..reading.options import ReadOptions

SERVER_APP, CLIENT_APP = "fedprog_flower.server_app:app", "fedprog_flower.client_app:app"


@dataclass(frozen=True)
class RunOptions:
    """Paths are on the SuperLink's host, and should be absolute."""

    task: str = option("train", "what the run does", choices=("train", "deliver", "evaluate"))
    model: str = option("model.fedprog", "the model file to write or, for the other tasks, to read")
    result: str | None = option(None, "a JSON file for the summary, or for the error if the run fails")
    checkpoints: str | None = option(None, "a folder for the checkpoints, from which a killed run resumes")
    data: str | None = option(None, "simulation only: a pattern that matches one file a SuperNode (default: generated)")


@dataclass(frozen=True)
class RunConfig:
    run: RunOptions
    settings: Settings
    read: ReadOptions

    @staticmethod
    def split(config: Mapping[str, Any]) -> "RunConfig":
        """An empty text stands for the default."""
        rest = dict(config)

        def own(cls: type) -> dict[str, Any]:
            return {key(f.name): rest.pop(key(f.name)) for f in fields(cls) if key(f.name) in rest}

        run, read = from_mapping(RunOptions, own(RunOptions)), from_mapping(ReadOptions, own(ReadOptions))
        return RunConfig(run, from_mapping(Settings, rest), read)


def run_config_keys() -> list[str]:
    """All keys. `flwr run` overrides only those that an app's pyproject.toml declares."""
    return [key(field.name) for cls in (RunOptions, Settings, ReadOptions) for field in fields(cls)]


def site_paths(pattern: str) -> dict[str, Path]:
    """The files that a pattern matches, by site name."""
    if not (paths := sorted(glob.glob(pattern))):
        raise SettingsError(f"'data' is '{pattern}', which matches no file. Give an absolute pattern of site files.")
    return dict(zip(site_names(paths), map(Path, paths), strict=True))


def site_names(paths: Sequence[StrPath]) -> list[str]:
    """Each file's name without its ending, with as many folders as it takes to tell them apart."""
    files = [Path(path).resolve() for path in paths]
    if len(set(files)) < len(files):
        twice = next(path for path, file in zip(paths, files, strict=True) if files.count(file) > 1)
        raise SettingsError(f"{twice} is given twice. Give each site's file once.")
    for depth in range(max((len(file.parts) for file in files), default=1)):
        for stems in [Path(file.name.removesuffix(".gz")).stem for file in files], [file.name for file in files]:
            names = ["/".join([*file.parts[-1 - depth : -1], stem]) for file, stem in zip(files, stems, strict=True)]
            if len(set(names)) == len(names):
                return names
    return list(map(str, files))
