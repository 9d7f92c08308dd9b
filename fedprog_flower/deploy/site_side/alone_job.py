"""Having a site train alone after a model has come, in a process beside its SuperNode."""

import logging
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

    def keep_up(self) -> None:
        """Call it now and then."""
        figures = unfinished_gain(self.config.model)
        if figures and figures != self._begun:
            self.close()
            try:
                self.enter_context(service("alone", [str(self.config.path)], self.config.state, quiet=False))
            except OSError as error:  # no reason to leave the federation
                log.warning("The site cannot train alone, to compare: %s", error)
        self._begun = figures
