"""A deployed site's config file. It is read for every message, so this module stays light."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..base.errors import SettingsError
from ..base.files import StrPath
from ..base.toml_files import check_keys, from_table, read_toml
from ..protocol.run_config import CLIENT_APP
from ..reading.options import ReadOptions
from .policy import Policy
from .site import Site

_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+):([0-9]{1,5})")
_APP = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")
_KEYS = dict.fromkeys(("name", "data", "model", "state", "key", "peers"), str) | dict.fromkeys(
    ("coordinator", "policy", "columns"), dict
)


@dataclass(frozen=True)
class Connection:
    """The table [coordinator]: where the site connects to, and what it lets a run start."""

    address: str = ""
    ca: str = "ca.crt"
    key: str = "site.key"
    apps: tuple[str, ...] = (CLIENT_APP,)
    """The ClientApps, installed at the site, that a run may name."""

    def __post_init__(self) -> None:
        match = _ADDRESS.fullmatch(self.address)
        if not match or not 0 < int(match[2]) < 65536:
            raise SettingsError(
                f"The coordinator's 'address' cannot be '{self.address}'. Give HOST:PORT, such as hub.example.org:8000."
            )
        if not self.apps or not all(map(_APP.fullmatch, self.apps)):
            raise SettingsError(f"'apps' cannot be {list(self.apps)}. List installed ClientApps as module:attribute.")


@dataclass(frozen=True)
class SiteConfig:
    """A checked config file, with absolute paths."""

    path: Path
    name: str
    data: Path
    model: Path
    state: Path
    policy: Policy
    options: ReadOptions
    connection: Connection | None
    key: Path | None
    """Its private key, which signs its key for each run."""
    peer_folder: Path | None
    """With the public keys of the sites that it has pinned."""

    @property
    def peers(self) -> list[Path]:
        """A folder that has gone missing must not leave the site unpinned."""
        if self.peer_folder is None:
            return []
        if not (files := sorted(self.peer_folder.glob("*.pub"))):
            raise SettingsError(
                f"{self.path}: 'peers' is {self.peer_folder}, which holds no .pub file. Put the other sites' public "
                "keys there with `fedprog site pin`."
            )
        return files


def read_site_config(path: StrPath) -> SiteConfig:
    """Paths in the file count from its folder."""
    values = read_toml(path)
    try:
        return site_config(values, Path(path).resolve())
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None


def load_site(path: StrPath) -> Site:
    """The site that a config file describes."""
    config = read_site_config(path)
    return Site(
        config.name,
        config.data,
        policy=config.policy,
        options=config.options,
        state=config.state,
        model=config.model,
        key=config.key,
        peers=config.peers,
    )


def site_config(values: Mapping[str, Any], path: Path) -> SiteConfig:
    """Check the content of the config file at `path`."""
    check_keys(values, _KEYS)
    for name in "name", "data":
        if not values.get(name, "").strip():
            raise SettingsError(f"the key '{name}' is missing. Add it above the first [table].")
    if not values["name"].isprintable():
        raise SettingsError(f"'name' cannot be {values['name']!r}. Give one line of printable characters.")

    def located(text: str) -> Path:
        return path.parent / Path(text).expanduser()

    options, connection = from_table(ReadOptions, values.get("columns", {})), None
    options = options.located(lambda path: str(located(path)))
    if "coordinator" in values:
        connection = from_table(Connection, values["coordinator"])
        connection = replace(connection, ca=str(located(connection.ca)), key=str(located(connection.key)))
    data, model = located(values["data"]), located(values.get("model") or "model.fedprog")
    if model.resolve() == data.resolve():
        raise SettingsError("'model' is the same file as 'data', which would be lost. Give the model another name.")
    state, policy = located(values.get("state") or "state"), from_table(Policy, values.get("policy", {}))
    key_file = located(values["key"]) if values.get("key") else Path(connection.key) if connection else None
    peers = located(values["peers"]) if "peers" in values else None
    if peers and not key_file:
        raise SettingsError("'peers' needs the site's own private key. Add 'key' above the first [table].")
    return SiteConfig(path, values["name"], data, model, state, policy, options, connection, key_file, peers)
