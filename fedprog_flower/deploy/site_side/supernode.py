"""The launcher of Flower's SuperNode, held to the installed apps. Its argument is the site's config file."""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from ...base import flower_internals as flower
from ..services import LOOPBACK, free_ports, launch, notice

_READER = "fedprog_flower.reading.read"
_ALERT_SECONDS, _PAUSE = 15.0, 0.25


def main() -> None:
    from ...base.patches import guard_supernode, retry_sooner
    from ...site.config import read_site_config
    from ...site.gain import ALONE_LATER
    from ..executor import Executor
    from .installed_apps import REFUSAL, InstalledApps

    config = read_site_config(sys.argv[1])
    assert config.connection is not None
    flower.check("site")
    connection, installed = config.connection, InstalledApps(config.connection.apps)
    for app in *connection.apps, _READER:  # once here, in place of once a message
        import_module(app.partition(":")[0])
    (port,) = free_ports(1)
    retry_sooner()
    executor = Executor(flower.TaskType.CLIENT_APP, "flwr_clientapp", f"{LOOPBACK}:{port}", None, config.state)
    connected = busy = False

    def pull(flowers_pull: Callable[..., int | None], *, get_run: Any, get_fab: Any, **given: Any) -> int | None:
        """Flower sleeps for 3 s if no message waits. Just after a reply the next is near, so keep looking."""
        nonlocal connected, busy
        executor.check()
        if not connected:
            notice(f"{config.name} is connected to {connection.address}.")
        # Flower's flag for this cannot carry every path.
        given["node_config"] = {"site-config": str(config.path), ALONE_LATER: True}
        given |= {"get_run": partial(installed.get_run, get_run=get_run, get_fab=get_fab), "get_fab": installed.get_fab}
        until = time.monotonic() + _ALERT_SECONDS * busy
        while (run := flowers_pull(**given)) is None and time.monotonic() < until:
            time.sleep(_PAUSE)
        connected, busy = True, run is not None
        if busy:
            executor.wake()
        return run

    guard_supernode(pull, installed.verify, REFUSAL)
    sys.argv = [
        *("flower-supernode", "--superlink", connection.address, "--root-certificates", connection.ca),
        *("--auth-supernode-private-key", connection.key, "--host", LOOPBACK, "--port", str(port)),
        *("--trusted-entities", str(_trust_nobody(config.state)), *executor.flags),
    ]
    flower.flower_supernode()


def _trust_nobody(state: Path) -> Path:
    """Flower's own check, with a key that nobody holds: should ours ever be bypassed, Flower refuses every bundle."""
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
    from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

    from ...base.files import write_text

    key = Ed25519PrivateKey.generate().public_key().public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH)
    write_text(path := state / "flwr" / "trusted.yaml", json.dumps({"nobody": key.decode()}))
    return path


if __name__ == "__main__":
    launch(main)
