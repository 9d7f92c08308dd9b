"""What the drill runs its faults with: commands whose output it can watch, and a slow link."""

import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

PATIENCE = 600.0  # seconds for any one step


class Failed(Exception):
    pass


class Command:
    """A `fedprog` command that is running, with its output in a file."""

    def __init__(self, line: str, log: Path) -> None:
        self.line, self.log = line, log
        with log.open("w") as stream:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "fedprog_flower", *line.split()], cwd=log.parent, stdout=stream, stderr=stream
            )

    def says(self, text: str) -> "Command":
        self.until(lambda: text in self.log.read_text(), f"say '{text}'")
        return self

    def ends(self, status: int = 0, saying: str = "") -> str:
        self.until(lambda: self.process.poll() is not None, "end")
        self.expect(self.process.returncode == status, f"end with status {status}")
        return self.says(saying).log.read_text()

    def until(self, done: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + PATIENCE
        while not done() and self.process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.1)
        self.expect(done(), what)

    def expect(self, holds: bool, what: str) -> None:
        if not holds:
            raise Failed(f"`fedprog {self.line}` did not {what}. It said:\n{self.log.read_text()}")


class SlowLink:
    """Passes connections on to a loopback port, with `rate` bytes a second for all uploads together."""

    def __init__(self, target: int, rate: float) -> None:
        self.target, self.rate, self.uploaded = target, rate, 0
        self._server, self._line = socket.create_server(("127.0.0.1", 0)), threading.Lock()
        self.port: int = self._server.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while True:
            near = self._server.accept()[0]
            try:
                far = socket.create_connection(("127.0.0.1", self.target))
            except OSError:
                near.close()
                continue
            for ends in (near, far, True), (far, near, False):
                threading.Thread(target=self._pass, args=ends, daemon=True).start()

    def _pass(self, source: socket.socket, sink: socket.socket, upward: bool) -> None:
        with suppress(OSError):
            while data := source.recv(4096):
                if upward:
                    with self._line:
                        time.sleep(len(data) / self.rate)
                        self.uploaded += len(data)
                    time.sleep(1e-4)  # so that another connection gets its turn
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
        source.close()
