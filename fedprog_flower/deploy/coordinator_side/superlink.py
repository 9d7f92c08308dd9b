"""The launcher of Flower's SuperLink, behind the gate. Arguments: the coordinator's folder, and two open sockets.

The SuperLink keeps its state in memory. The keys and the checkpoints are files, so a coordinator that was killed comes
back with its sites and its progress, and with no stale run and no site's reply in a database.
"""

import socket
import sys
import threading
import time
from importlib import import_module

from ...base import flower_internals as flower
from ..services import launch


def main() -> None:
    import uvicorn

    from ...base.patches import retry_sooner
    from ...protocol.run_config import SERVER_APP
    from ..executor import Executor
    from .folder import Coordinator
    from .gate import gated
    from .roster import Roster

    coordinator = Coordinator.open(sys.argv[1])
    public, control = (socket.socket(fileno=int(number)) for number in sys.argv[2:])
    (host, port), ca = control.getsockname(), str(coordinator.ca)
    certificate, key = str(coordinator.folder / "server.pem"), str(coordinator.folder / "server.key")
    import_module(SERVER_APP.partition(":")[0])
    retry_sooner()
    executor = Executor(
        flower.TaskType.SERVER_APP, "flwr_serverapp", f"{host}:{port}", coordinator.ca, coordinator.state
    )
    sys.argv = [
        *("flower-superlink", "--host", host, "--port", str(port), "--enable-supernode-auth"),
        *("--ssl-ca-certfile", ca, "--ssl-certfile", certificate, "--ssl-keyfile", key),
        *(*executor.flags, "--disable-runtime-dependency-installation"),
    ]
    app = flower.create_app(flower.superlink_config(), flower.SuperLinkLifespan)
    roster = Roster(coordinator, app.state.linkstate_factory.state())
    roster.refresh()
    config = uvicorn.Config(
        gated(app, (host, port), roster.standing),
        ssl_certfile=certificate,
        ssl_keyfile=key,
        access_log=False,
        proxy_headers=False,
        ws="none",
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(config)

    def attend() -> None:
        try:
            while True:
                time.sleep(0.5)
                executor.check()
                roster.refresh()
        finally:  # a SuperLink that no longer follows the keys must not go on
            server.should_exit = True

    threading.Thread(target=attend, daemon=True).start()
    server.run([public, control])


if __name__ == "__main__":
    launch(main)
