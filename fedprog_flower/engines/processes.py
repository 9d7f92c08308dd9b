"""Child processes that make no outside call and are all gone afterwards."""

import os
import signal
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

QUIET = {
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION": "1",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # keeps Ray on loopback
}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def cores() -> int:
    """How many processors this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def session(command: Sequence[str], env: Mapping[str, str], **popen: Any) -> Iterator[subprocess.Popen[str]]:
    """Run a command in a session of its own, which Ctrl-C does not reach, and end the whole session with the block."""
    environment = os.environ | QUIET | ONE_THREAD | dict(env)
    with subprocess.Popen(command, env=environment, text=True, start_new_session=True, **popen) as process:
        try:
            yield process
        finally:
            end_session(process.pid)


def end_session(leader: int) -> None:
    """Kill the processes of a session. Ray puts some in process groups of their own, which Linux lets us find."""
    for _ in range(100):
        others = [pid for pid in _session_members(leader) if pid != os.getpid()]
        for pid in others:
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)
        if not others:
            break
        time.sleep(0.02)
    with suppress(OSError):
        os.killpg(leader, signal.SIGKILL)


def _session_members(leader: int) -> Iterator[int]:
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, ValueError):
            state, _, _, sid = stat.read_text().rpartition(")")[2].split()[:4]
            if int(sid) == leader and state != "Z":
                yield int(stat.parent.name)
