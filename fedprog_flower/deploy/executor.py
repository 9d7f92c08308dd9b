"""Starts the apps' processes, in place of Flower's SuperExec.

Flower starts a new interpreter for each message, and its imports are most of a round's time. This executor has done the
imports once, and forks. Each message still gets a process of its own, which keeps nothing for the next.
"""

import gc
import os
import secrets
import select
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import httpx

from ..base import flower_internals as flower
from ..base.files import write_text
from ..engines.processes import end_session

_PAUSE = 1.0  # seconds between two looks for a task, unless woken


class Executor:
    """Runs `program`, Flower's own, for each task of one kind. Make it before the launcher starts any thread.

    `address` is that of the service's runtime routes, and `ca` their CA certificate if they have TLS.
    """

    def __init__(self, kind: str, program: Callable[[], None], address: str, ca: Path | None, state: Path) -> None:
        self.kind, self.program, self.address, self.ca = kind, program, address, ca
        self._secret = state / "flwr" / "executor.secret"  # keeps other accounts on this machine from taking tasks
        write_text(self._secret, secrets.token_hex(32), 0o600)
        self._woken, self._waker = os.pipe()
        gc.freeze()  # or each task's collector would touch, and so copy, all the imported objects
        self._pid = _fork(self._serve)

    @property
    def flags(self) -> tuple[str, ...]:
        """What makes the service leave its tasks to this executor."""
        return "--isolation", "process", "--superexec-auth-secret-file", str(self._secret)

    def wake(self) -> None:
        os.write(self._waker, b".")

    def check(self) -> None:
        if os.waitpid(self._pid, os.WNOHANG)[0]:
            raise RuntimeError("the executor has ended, so no app could start")

    def _serve(self) -> None:
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so finished tasks need no collecting
        os.close(self._waker)
        signing = flower.SuperExecAuthHttpInterceptor(
            master_secret=flower.load_superexec_auth_secret(secret_file=str(self._secret)) or b"",
            protected_methods={"/flwr.proto.Runtime/AcquireTask"},
        )
        interceptors = flower.RuntimeVersionHttpInterceptor(component_name="SuperExec"), signing
        ca = self.ca.read_bytes() if self.ca else None
        client = flower.RuntimeHttpClient.from_server_address(self.address, ca is None, ca, interceptors)
        while not select.select([self._woken], [], [], _PAUSE)[0] or os.read(self._woken, 4096):
            with suppress(httpx.TransportError):  # the service is still starting, or busy
                if token := client.AcquireTask(flower.AcquireTaskRequest(supported_task_types=[self.kind])).token:
                    _fork(lambda: self._run(token))
        end_session(os.getsid(0))  # the launcher was killed, and its apps would keep trying to reach it

    def _run(self, token: str) -> None:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        security = ("--root-certificates", str(self.ca)) if self.ca else ("--insecure",)
        sys.argv = [str(self.kind), "--runtime-api-address", self.address, f"--token={token}", *security]
        self.program()


def _fork(work: Callable[[], None]) -> int:
    sys.stdout.flush()
    if pid := os.fork():
        return pid
    try:
        work()
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)
