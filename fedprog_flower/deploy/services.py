"""Starting our launchers of Flower's services, and what those launchers share."""

import fcntl
import os
import socket
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NoReturn

from ..base.errors import FedprogError
from ..base.text import printable
from ..engines.processes import end_session, session

LOOPBACK = "127.0.0.1"
_NOTICES = "FEDPROG_NOTICES"
_GRACE = 8.0  # seconds for a service to sign off
_MOST_LOG_BYTES = 20_000_000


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
        if not quiet:
            shared.append(os.dup(2))
            stack.callback(os.close, shared[-1])
            environment[_NOTICES] = str(shared[-1])
        if path.exists() and path.stat().st_size > _MOST_LOG_BYTES:
            path.replace(path.with_suffix(".old.log"))
        log = stack.enter_context(open(path, "ab", opener=lambda name, flags: os.open(name, flags, 0o600)))
        command = [sys.executable, "-P", "-m", f"{__package__}.{launcher}", *arguments]
        process = stack.enter_context(
            session(command, environment, stdin=subprocess.PIPE, stdout=log, stderr=log, pass_fds=shared)
        )
        try:
            yield process
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE)


def launch(main: Callable[[], object]) -> NoReturn:
    """A launcher's life. Its session ends with `main`, or when the command that started it is gone."""

    def leave() -> NoReturn:
        end_session(os.getpid())  # which ends this process too, whatever threads Flower has left running
        os._exit(1)

    def watch() -> None:
        os.read(0, 1)
        leave()

    threading.Thread(target=watch, daemon=True).start()
    try:
        main()
    except (KeyboardInterrupt, SystemExit):
        pass
    except Exception:
        traceback.print_exc()
    leave()


def notice(text: str) -> None:
    """From a launcher to the operator, and to the log."""
    line = f"{time.strftime('%Y-%m-%d %H:%M:%S')} {printable(text)}\n".encode(errors="backslashreplace")
    for target in {2, int(os.environ.get(_NOTICES, 2))}:
        with suppress(OSError):
            os.write(target, line)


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
    with path.open("a") as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FedprogError(complaint) from None
        yield


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server((LOOPBACK, 0))).getsockname()[1] for _ in range(count)]


def proxy_bypass() -> dict[str, str]:
    """The environment that keeps Flower's calls within this machine away from a company's proxy."""
    hosts = (os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")).split(",")
    return dict.fromkeys(("no_proxy", "NO_PROXY"), ",".join(dict.fromkeys(filter(None, [*hosts, LOOPBACK]))))
