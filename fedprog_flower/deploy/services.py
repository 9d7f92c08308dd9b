"""Starting our launchers of Flower's services, and what those launchers share."""

import os
import socket
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NoReturn, TextIO

from ..base import system
from ..base.errors import FedprogError
from ..base.text import printable
from ..engines.processes import session

LOOPBACK = "127.0.0.1"
_GRACE = 8.0  # seconds for a service to sign off
_MOST_LOG_BYTES = 20_000_000
_operator: TextIO | None = None
"""Where a launcher's notices go beside the log."""


@contextmanager
def service(
    launcher: str, arguments: Sequence[str], state: Path, *, quiet: bool, sockets: Sequence[socket.socket] = ()
) -> Iterator[subprocess.Popen[str]]:
    """Run a launcher of this package until the block ends, or this process does, however it ends.

    Flower's output goes to a log of its name in `state`. The launcher's notices go to standard error, unless `quiet`.
    """
    environment = proxy_bypass() | {
        "FLWR_HOME": str(state / "flwr"),
        "FLWR_INTERNAL_GRPC_CONTROL_API": "0",  # these would open further ports
        "FLWR_INTERNAL_GRPC_FLEET_API": "0",
    }
    with ExitStack() as stack:
        shared, path = [each.fileno() for each in sockets], state / f"{launcher.rpartition('.')[2]}.log"
        if path.exists() and path.stat().st_size > _MOST_LOG_BYTES:
            path.replace(path.with_suffix(".old.log"))
        log = stack.enter_context(open(path, "ab", opener=lambda name, flags: os.open(name, flags, 0o600)))
        command = [sys.executable, "-P", "-m", f"{__package__}.{launcher}", *arguments]
        notices = subprocess.DEVNULL if quiet else 2
        process = stack.enter_context(
            session(command, environment, stdin=subprocess.PIPE, stdout=notices, stderr=log, pass_fds=shared)
        )
        try:
            yield process
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE)


def launch(main: Callable[[], object]) -> NoReturn:
    """A launcher's life. Its session ends with `main`, or when the command that started it is gone."""
    global _operator
    _operator = os.fdopen(os.dup(1), "w", buffering=1, encoding="utf-8", errors="backslashreplace")
    os.dup2(2, 1)  # whatever Flower prints goes to the log
    system.end_with_parent()
    try:
        main()
    except (KeyboardInterrupt, SystemExit):
        pass
    except Exception:
        traceback.print_exc()
    system.end_own_tree()  # whatever threads Flower has left running


def notice(text: str) -> None:
    """From a launcher to the operator, and to the log."""
    line = f"{time.strftime('%Y-%m-%d %H:%M:%S')} {printable(text)}\n"
    for stream in filter(None, (_operator, sys.stderr)):
        with suppress(OSError):
            stream.write(line)


def last_words(log: Path) -> str:
    """The end of a service's log, for an error message."""
    with log.open("rb") as stream:
        stream.seek(max(log.stat().st_size - 4000, 0))
        lines = [line for line in stream.read().decode(errors="replace").splitlines() if line.strip()]
    return lines[-1][:300] if lines else "nothing"


@contextmanager
def only_one(path: Path, complaint: str) -> Iterator[None]:
    """Hold a lock, which the system frees if this process is killed."""
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    with path.open("ab") as stream:
        if not system.try_lock(stream):
            raise FedprogError(complaint)
        yield


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server((LOOPBACK, 0))).getsockname()[1] for _ in range(count)]


def proxy_bypass() -> dict[str, str]:
    """The environment that keeps Flower's calls within this machine away from a company's proxy."""
    hosts = (os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")).split(",")
    return dict.fromkeys(("no_proxy", "NO_PROXY"), ",".join(dict.fromkeys(filter(None, [*hosts, LOOPBACK]))))
