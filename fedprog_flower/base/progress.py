"""Progress and warnings on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from .system import erase_line
from .text import printable


class _Handler(logging.Handler):
    """Stages get a line. Steps within one overwrite each other on a terminal, and are shown elsewhere if `steps`."""

    def __init__(self, steps: bool) -> None:
        super().__init__()
        self.steps = steps

    def emit(self, record: logging.LogRecord) -> None:
        text, terminal = printable(self.format(record)), sys.stderr.isatty()
        if record.levelno > logging.DEBUG:
            text = ("warning: " if record.levelno == logging.WARNING else "") + text + "\n"
        elif terminal or self.steps:
            text = f"  {text}" + ("\r" if terminal else "\n")
        else:
            return
        sys.stderr.write(erase_line() * terminal + text)
        sys.stderr.flush()


@contextmanager
def reporting(handler: logging.Handler | None = None, *, steps: bool = False) -> Iterator[None]:
    """Send the `fedprog` logger's records to standard error, or to `handler`, for the time of the block."""
    logger, handler = logging.getLogger("fedprog"), handler or _Handler(steps)
    handlers, level, propagate = logger.handlers, logger.level, logger.propagate
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.handlers, logger.propagate = handlers, propagate
        logger.setLevel(level)
