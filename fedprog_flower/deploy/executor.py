"""Starts the apps' processes, in place of Flower's SuperExec.

Flower starts a new interpreter for each message, and its imports are most of a round's time. Where the system can fork,
this executor has done the imports once, and forks. Each message still gets a process of its own, which keeps nothing
for the next.
"""

import gc
import os
import secrets
import select
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path

import httpx

from ..base import flower_internals as flower
from ..base import system
from ..base.files import write_text

_PAUSE = 1.0  # seconds between two looks for a task, unless woken
_TOKEN = "FEDPROG_TASK_TOKEN"  # in the environment, since other accounts can read a command line


class Executor:
    """Runs Flower's own program for each task of one kind. Make it before the launcher starts any thread.

    `program` is its name in `flower_internals`. `address` is that of the service's runtime routes, and `ca` their CA
    certificate if they have TLS.
    """

    def __init__(self, kind: str, program: str, address: str, ca: Path | None, state: Path) -> None:
        self.kind, self.address, self.ca = kind, address, ca
        security = ("--root-certificates", str(ca)) if ca else ("--insecure",)
        self._arguments = [program, "--runtime-api-address", address, *security]
        self._secret = state / "flwr" / "executor.secret"  # keeps other accounts on this machine from taking tasks
        write_text(self._secret, secrets.token_hex(32), 0o600)
        self._woken, self._waker = socket.socketpair()
        if system.CAN_FORK:
            getattr(flower, program)  # imports it once for all tasks
            gc.freeze()  # or each task's collector would touch, and so copy, all the imported objects
            self._has_ended = system.fork(self._serve_forked, collect_children=False)
        else:
            (thread := threading.Thread(target=self._serve, daemon=True)).start()
            self._has_ended = lambda: not thread.is_alive()

    @property
    def flags(self) -> tuple[str, ...]:
        """What makes the service leave its tasks to this executor."""
        return "--isolation", "process", "--superexec-auth-secret-file", str(self._secret)

    def wake(self) -> None:
        self._waker.send(b".")

    def check(self) -> None:
        if self._has_ended():
            raise RuntimeError("the executor has ended, so no app could start")

    def _serve_forked(self) -> None:
        self._waker.close()
        self._serve()
        system.end_own_tree()  # the launcher was killed, and its apps would keep trying to reach it

    def _serve(self) -> None:
        signing = flower.SuperExecAuthHttpInterceptor(
            master_secret=flower.load_superexec_auth_secret(secret_file=str(self._secret)) or b"",
            protected_methods={"/flwr.proto.Runtime/AcquireTask"},
        )
        interceptors = flower.RuntimeVersionHttpInterceptor(component_name="SuperExec"), signing
        ca = self.ca.read_bytes() if self.ca else None
        client = flower.RuntimeHttpClient.from_server_address(self.address, ca is None, ca, interceptors)
        while not select.select([self._woken], [], [], _PAUSE)[0] or self._woken.recv(4096):
            with suppress(httpx.TransportError):  # the service is still starting, or busy
                if token := client.AcquireTask(flower.AcquireTaskRequest(supported_task_types=[self.kind])).token:
                    self._start(token)

    def _start(self, token: str) -> None:
        if system.CAN_FORK:
            system.fork(partial(_run, self._arguments, token))
        else:
            command = [sys.executable, "-P", "-m", __name__, *self._arguments]
            task = subprocess.Popen(command, env=os.environ | {_TOKEN: token}, stdin=subprocess.DEVNULL)
            threading.Thread(target=task.wait, daemon=True).start()


def _run(arguments: list[str], token: str) -> None:
    """Run one task. The first argument names Flower's program."""
    sys.argv = [*arguments, f"--token={token}"]
    getattr(flower, arguments[0])()


if __name__ == "__main__":
    _run(sys.argv[1:], os.environ.pop(_TOKEN))
