"""What the strategies share: Flower's interface around a round of the protocol, and a loop that can stop early."""

import logging
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import count
from typing import Any

from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Result, Strategy

from ...base.errors import FederationError
from ...base.text import listing
from ...methods.recipe import View
from ..federation.federation import Federation
from ..federation.round import Round
from .arrays import to_arrays, to_view

log = logging.getLogger("fedprog")


class Stage(Strategy):
    """Without a `federation`, the strategy takes the nodes that it finds on the grid."""

    _patient = True
    _federation: Federation
    _round: Round[Any]

    def __init__(self, federation: Federation | None) -> None:
        self._shared = federation
        self._view, self._done = View(), False
        self.sites: tuple[str, ...] = ()
        """The sites that the result stands on."""

    def start(
        self,
        grid: Grid,
        initial_arrays: ArrayRecord | None = None,
        num_rounds: int | None = None,
        timeout: float | None = None,
        train_config: ConfigRecord | None = None,
        evaluate_config: ConfigRecord | None = None,
        evaluate_fn: Callable[[int, ArrayRecord], MetricRecord | None] | None = None,
    ) -> Result:
        """Run until the stage is finished, or for `num_rounds` at the most. `evaluate_fn` sees the final arrays."""
        result, arrays, shared = Result(), initial_arrays or ArrayRecord(), self._shared
        self._shared = federation = shared or Federation(grid)
        settings = federation.settings
        federation.settings = replace(settings, timeout=timeout or settings.timeout)
        try:
            for server_round in count(1):
                messages = self.configure_train(server_round, arrays, train_config or ConfigRecord(), grid)
                final, metrics = self.aggregate_train(server_round, federation.send(messages))
                if metrics is not None:
                    result.train_metrics_clientapp[server_round] = metrics
                if final is not None or server_round == num_rounds:
                    result.arrays = self._finish() if final is None else final
                    break
        finally:
            self._shared, federation.settings = shared, settings
        if evaluate_fn and (evaluation := evaluate_fn(server_round, result.arrays)) is not None:
            result.evaluate_metrics_serverapp[server_round] = evaluation
        return result

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> list[Message]:
        if server_round == 1:
            self._federation = self._shared or Federation(grid)
            self._federation.connect()
            self._view, self._done, self.sites = to_view(arrays), False, tuple(self._federation.members)
            self._begin()
            self.summary()
        if self._done:
            return []
        self._round = self._open()
        return self._round.messages()

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """Sites that are silent are asked again here. The arrays come once, when the stage is finished."""
        if self._done:
            return None, None
        total = self._federation.close(self._round, replies, patient=self._patient)
        if changed := self.sites != tuple(self._federation.members):
            self.sites = tuple(self._federation.members)
        metrics = self._update(total, changed)
        return self._finish() if self._done else None, MetricRecord(dict(metrics)) if metrics else None

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> list[Message]:
        """No messages: held-out units are judged within the training rounds."""
        return []

    def aggregate_evaluate(self, server_round: int, replies: Iterable[Message]) -> MetricRecord | None:
        return None

    def _size(self) -> int:
        """The number of columns of the signal matrix."""
        if self._view.recipe:
            return self._view.recipe.size
        sizes = {name: len(profile.columns) for name, profile in self._federation.profiles.items()}
        if len(set(sizes.values())) > 1:
            found = listing(f"{size} at {name}" for name, size in sizes.items())
            raise FederationError(f"The sites disagree on the number of columns: {found}. Give all the same columns.")
        return max(sizes.values())

    def _rows(self) -> float:
        """About how many rows the signal matrix has."""
        return self._federation.census().units * (self._view.recipe.rows_per_unit if self._view.recipe else 1)

    def _finish(self) -> ArrayRecord:
        return to_arrays(self._view)

    @abstractmethod
    def _begin(self) -> None:
        """Set up for a run on `_view`."""

    @abstractmethod
    def _open(self) -> Round[Any]:
        """The next round."""

    @abstractmethod
    def _update(self, total: Any, changed: bool) -> dict[str, float]:
        """Take a round's sum, set `_done` when finished, and give metrics. If `changed`, it is over other sites."""
