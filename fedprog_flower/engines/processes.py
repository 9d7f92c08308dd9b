"""Child processes that make no outside call and are all gone afterwards."""

import os
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

from ..base.system import process_tree

QUIET = {
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION": "1",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # keeps Ray on loopback
}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def session(
    command: Sequence[str], env: Mapping[str, str], **popen: Any
) -> AbstractContextManager[subprocess.Popen[str]]:
    """Run a command with `env` added, and end it and all that it has started with the block. Its pipes carry UTF-8."""
    environment = os.environ | QUIET | ONE_THREAD | {"PYTHONUTF8": "1", "PYTHONIOENCODING": "utf-8"} | dict(env)
    return process_tree(command, env=environment, encoding="utf-8", **popen)
