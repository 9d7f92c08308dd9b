"""A site's folder, and keeping its SuperNode connected."""

import logging
import os
import pkgutil
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NoReturn

import tomli_w

from ..._version import __version__
from ...base import flower_internals
from ...base.errors import DataError, FederationError, FedprogError, SettingsError
from ...base.fields import to_mapping
from ...base.files import StrPath, write_text
from ...base.text import printable
from ...fleet.fleet import Fleet
from ...protocol.keys import PublicKey, make_key, public_half, read_public_key
from ...protocol.run_config import CLIENT_APP
from ...reading.options import ReadOptions
from ...reading.read import read
from ...site.audit import NewWarnings
from ...site.config import Connection, SiteConfig, read_site_config, site_config
from ...site.identity import Identity
from ...site.policy import Policy
from ..certificates import read_certificate
from ..services import last_words, only_one, service
from ..status import Unreachable, ask_status
from .alone_job import AloneJob

log = logging.getLogger("fedprog")
CONFIG = "site.toml"
_PAUSE = 2.0  # seconds between two attempts to connect
_LOOK = 0.5  # seconds between two looks at the SuperNode
_AHEAD, _BEHIND = 5.0, 300.0  # how far from the SuperLink's clock Flower lets a signature's time be
_SHORT_LIFE, _SHORT_LIVES = 20.0, 8  # this many SuperNodes in a row that end so soon will not get better


def create_site(
    folder: StrPath, name: str, data: StrPath, connection: Connection, policy: Policy, options: ReadOptions
) -> SiteConfig:
    """Write the config, a new key pair and a copy of the CA certificate. A key that is there already is kept."""
    path = Path(folder).resolve() / CONFIG
    if path.exists():
        raise SettingsError(f"{folder} holds a site already. Edit its {CONFIG}, or choose another folder.")
    read_certificate(Path(connection.ca))
    columns = to_mapping(options.located(os.path.abspath))
    apps = {} if connection.apps == (CLIENT_APP,) else {"apps": list(connection.apps)}
    values: Mapping[str, Any] = {
        "name": name.strip(),
        "data": os.path.abspath(data),
        "model": "model.fedprog",
        "coordinator": {"address": connection.address, "ca": "ca.crt", "key": "site.key", **apps},
        "policy": {"min-units": policy.min_units, "allow-printed": policy.allow_printed},
        "columns": columns,
    }
    config, key = site_config(values, path), path.with_name("site.key")
    write_text(path.with_name("ca.crt"), Path(connection.ca).read_text("utf-8", "replace"))
    if not key.exists():
        make_key(key)
    public_half(key, config.name).save(path.with_name("site.pub"))
    write_text(path, tomli_w.dumps(values))
    return config


def open_site(place: StrPath) -> SiteConfig:
    """From a site's folder, or its config file."""
    path = Path(place) / CONFIG if Path(place).is_dir() else Path(place)
    if not path.exists():
        raise SettingsError(f"{path} does not exist. Give the folder that `fedprog site init` prepared.")
    return read_site_config(path)


def pin(config: SiteConfig, sources: Sequence[Path]) -> list[PublicKey]:
    """Add other sites' public keys to those that the site insists on. Returns all of them."""
    if config.key is None:
        raise SettingsError(f"{config.path}: the site has no key of its own. Add 'key' above the first [table].")
    folder = config.peer_folder or config.path.with_name("peers")
    pins = Identity(config.name, config.key, [*sorted(folder.glob("*.pub")), *sources]).pins
    peers = [PublicKey(name, key) for name, key in sorted(pins.items()) if name != config.name]
    known = [read_public_key(path) for path in folder.glob("*.pub")]
    for peer in peers:
        if peer not in known:
            peer.save(folder / peer.file_name)
    if config.peer_folder is None:
        text, mode = config.path.read_text("utf-8-sig"), config.path.stat().st_mode & 0o777
        write_text(config.path, f'peers = "peers"\n{text}', mode)
    return peers


def connection_of(config: SiteConfig) -> Connection:
    if config.connection is None:
        raise SettingsError(f'{config.path}: the table [coordinator] is missing. Add it, with address = "HOST:PORT".')
    return config.connection


def public_key(config: SiteConfig) -> PublicKey:
    return public_half(Path(connection_of(config).key), config.name)


def check_site(config: SiteConfig) -> Fleet:
    """Find, before connecting, all that would make the site fail in a run."""
    public_key(config)
    read_certificate(Path(connection_of(config).ca))
    flower_internals.check("site")
    Identity(config.name, config.key, config.peers).pins  # noqa: B018
    for app in connection_of(config).apps:
        try:
            pkgutil.resolve_name(app)
        except (ImportError, AttributeError) as error:
            raise SettingsError(f"{config.path}: cannot load '{app}' ({error}). Install it, or edit 'apps'.") from None
    folder = next(parent for parent in config.model.parents if parent.exists())
    if config.model.is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise SettingsError(f"{config.path}: the model cannot be written to {config.model}. Change 'model'.")
    try:
        fleet = read(config.data, **vars(config.options))
    except DataError as error:
        raise DataError(f"{error} (In {config.path}, options for reading are keys of the table [columns].)") from None
    if len(fleet) < config.policy.min_units:
        raise SettingsError(
            f"{config.data} has {len(fleet)} units, and the policy wants {config.policy.min_units} behind a reply, so "
            f"the site would refuse every request. Add units, or lower 'min-units' in {config.path}."
        )
    return fleet


def supernode(config: SiteConfig, *, quiet: bool = False) -> AbstractContextManager[subprocess.Popen[str]]:
    config.state.mkdir(0o700, parents=True, exist_ok=True)
    return service("site_side.supernode", [str(config.path)], config.state, quiet=quiet)


def supernode_failure(config: SiteConfig, what: str) -> FedprogError:
    path = config.state / "supernode.log"
    return FedprogError(f"The SuperNode of {config.name} {what}. Its log, {path}, ends with: {last_words(path)}")


def serve(config: SiteConfig) -> NoReturn:
    """Stay connected until interrupted. Raises FedprogError for what waiting cannot mend."""
    with only_one(config.state / "start.lock", f"The site of {config.path} runs already."), AloneJob(config) as job:
        short_lives, warnings = 0, NewWarnings(config.state)
        while short_lives < _SHORT_LIVES:
            wait_for_admission(config)
            started = time.monotonic()
            with supernode(config) as process:
                while process.poll() is None:
                    job.keep_up()
                    for text in warnings.take():
                        log.warning("%s", printable(text))
                    time.sleep(_LOOK)
            short_lives = short_lives + 1 if time.monotonic() - started < _SHORT_LIFE else 0
            log.info("The connection has ended. Connecting again.")
            time.sleep(_PAUSE * short_lives**2)
        raise supernode_failure(config, "keeps ending")


def wait_for_admission(config: SiteConfig) -> None:
    """Return once the coordinator is there and would take this site's key."""
    connection, fingerprint, told = connection_of(config), public_key(config).fingerprint, ""
    while True:
        try:
            status = ask_status(connection.address, Path(connection.ca), fingerprint)
        except Unreachable as error:
            hindrance = f"{error} Trying until it does."
        else:
            if status is None:
                return
            if status.key == "unknown":
                raise FederationError(
                    f"The key of {config.name} ({fingerprint}) is not registered at {connection.address}. Send "
                    "site.pub to the coordinator, who admits it with `fedprog coordinator add-site`."
                )
            if not -_BEHIND < status.clock_ahead < _AHEAD:
                raise FederationError(
                    f"This machine's clock is {abs(status.clock_ahead):.0f} s "
                    f"{'ahead of' if status.clock_ahead > 0 else 'behind'} the coordinator's, so Flower would refuse "
                    "its signatures. Set both clocks right."
                )
            if status.key != "online":
                if status.version != __version__:
                    text = "The coordinator runs fedprog_flower %s, and this site %s. Runs fail until they agree."
                    log.warning(text, status.version, __version__)
                return
            hindrance = (
                "The coordinator still counts this key as online. After a kill that passes within a minute; if it "
                "does not, another machine uses the key. Waiting."
            )
        if hindrance != told:
            log.info("%s", told := hindrance)
        time.sleep(_PAUSE)
