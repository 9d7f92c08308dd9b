"""The `fedprog` command. A command's module is imported only when it runs, which keeps `--help` quick."""

import os
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ..base.errors import FedprogError, FedprogWarning
from ..base.progress import reporting
from ..base.system import expand_wildcards, prepare_output
from ..base.text import printable
from .parser import parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    prepare_output()
    args = parse(argv)
    for name in vars(args).keys() & {"files", "keys"}:
        setattr(args, name, expand_wildcards(getattr(args, name)))
    os.environ.setdefault("FLWR_TELEMETRY_ENABLED", "0")
    os.environ.setdefault("FLWR_DISABLE_UPDATE_CHECK", "1")
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cleans up as Ctrl-C does
    try:
        with warnings.catch_warnings(), reporting():
            warnings.simplefilter("default", FedprogWarning)
            warnings.showwarning = _show_warning
            module, _, function = args.handler.partition(":")
            status: int = getattr(import_module(f".{module}", __name__), function or "run")(args)
            sys.stdout.flush()
            return status
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (FedprogError, OSError) as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return 1
    except MemoryError:
        print("error: out of memory. Use fewer sensors or readings, or a larger machine.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, before)


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    print(f"warning: {printable(str(message))}", file=sys.stderr)
