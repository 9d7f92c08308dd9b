"""A deployed site's config file."""

import tomllib
from pathlib import Path
from typing import Any

from ..data.options import ReadOptions
from ..errors import SettingsError
from ..files import StrPath
from ..options import from_mapping
from .policy import Policy
from .site import Site


def read_toml(path: StrPath) -> dict[str, Any]:
    """A TOML file, as editors on Windows save it too."""
    try:
        return tomllib.loads(Path(path).read_text("utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"{path}: cannot read it ({error.strerror}). Check the path.") from error
    except ValueError as error:
        raise SettingsError(f"{path}: {error}. Correct it, and save it as TOML in UTF-8.") from error


def load_site(path: StrPath) -> Site:
    """The site that a config file describes. Its paths count from the file's folder."""
    config, folder = read_toml(path), Path(path).resolve().parent
    try:
        options = dict(config.get("columns", {}))
        if "failures" in options:
            options["failures"] = str(folder / options["failures"])
        return Site(
            config["name"],
            folder / config["data"],
            policy=from_mapping(Policy, config.get("policy", {})),
            options=from_mapping(ReadOptions, options),
            state=folder / config.get("state", "state"),
            model=folder / config.get("model", "model.fedprog"),
        )
    except KeyError as error:
        raise SettingsError(f"{path}: the key {error} is missing. Add it.") from None
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
