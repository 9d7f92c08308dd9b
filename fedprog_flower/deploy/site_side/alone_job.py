"""Having a site train alone after a model has come, in a process beside its SuperNode."""

import logging
import subprocess
from contextlib import ExitStack
from typing import Any

from ...site.config import SiteConfig
from ...site.gain import unfinished_gain
from ..services import service

log = logging.getLogger("fedprog")


class AloneJob(ExitStack):
    """At most one such process, which ends with the block. One that fails is not started again for the same model."""

    def __init__(self, config: SiteConfig) -> None:
        super().__init__()
        self.config = config
        self._begun: dict[str, Any] | None = None
        self._process: subprocess.Popen[str] | None = None

    def keep_up(self) -> None:
        """Call it now and then."""
        ended = self._process is not None and self._process.poll() is not None  # before the look at what it left
        figures = unfinished_gain(self.config.model)
        if figures and figures != self._begun:
            self._start()
        elif figures and ended:
            self._process = None
            log.warning(
                "Training alone ended without a result; the system may have been short of memory. See %s. The model is "
                "not affected, and the site tries again at its next start.",
                self.config.state / "alone.log",
            )
        self._begun = figures

    def _start(self) -> None:
        self.close()
        self._process = None
        try:
            self._process = self.enter_context(
                service("alone", [str(self.config.path)], self.config.state, quiet=False)
            )
        except OSError as error:  # no reason to leave the federation
            log.warning("The site cannot train alone, to compare: %s", error)
