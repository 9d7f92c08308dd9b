"""What the strategies share: Flower's interface around a round of the protocol, and a loop that can stop early."""

import logging
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import count
from typing import Any

from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord
from flwr.serverapp import Grid
from flwr.serverapp import strategy as flower
from flwr.serverapp.strategy import Result, Strategy

from ...base.errors import FederationError, SettingsError
from ...base.fields import check_range
from ...base.stack import calling_modules
from ...base.text import listing
from ..federation.federation import Federation
from ..federation.round import Round
from .arrays import contents, to_arrays, to_feature_map

log = logging.getLogger("fedprog")
_PRIVACY_MODULES = {
    getattr(flower, name).__module__ for name in flower.__all__ if name.startswith("DifferentialPrivacy")
}


class Stage(Strategy):
    """Without a `federation`, the strategy takes the nodes that it finds on the grid."""

    sites: tuple[str, ...] = ()
    """The sites that the result stands on."""
    _federation: Federation
    _round: Round[Any]
    _shared: Federation | None = None
    _done, _interim = False, True
    _known: list[dict[str, bytes]]
    """The arrays that it began with, and the latest that it gave."""

    def __init__(self, federation: Federation | None = None) -> None:
        self._shared = federation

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
        """Run until the stage is finished. Flower's own loop, `Strategy.start(strategy, ...)`, works too.

        Unlike Flower's strategies, this asks all sites in every round, and silent ones again within it, unless the
        federation's `participation` says otherwise; Flower's loop keeps no deadline. A ring's round is one site's turn,
        and a masked ring takes one more at its end. A strategy keeps its own state, so changing the arrays between two
        rounds is an error. Afterwards, `sites` are those that the result stands on.

        Args:
            grid: Any of Flower's, or a `LocalGrid`.
            initial_arrays: Those of the stage before, or a warm start.
            num_rounds: Only a limit. With 0, the initial arrays are returned.
            timeout: Seconds to wait for a reply, in place of the setting.
            train_config: Is not sent.
            evaluate_config: Is not sent, as there are no evaluation messages.
            evaluate_fn: Sees the initial arrays as round 0, and then the arrays so far after each round.

        Returns:
            Flower's result, whose `arrays` are those that the next stage starts from.

        Raises:
            FedprogError: A setting is invalid, the sites disagree or are too few, or the data give no fit.
        """
        check_range("num_rounds", num_rounds, 0)
        result, shared = Result(), self._shared
        result.arrays = initial_arrays or ArrayRecord()

        def evaluate(server_round: int) -> None:
            if evaluate_fn and (evaluation := evaluate_fn(server_round, result.arrays)) is not None:
                result.evaluate_metrics_serverapp[server_round] = evaluation

        evaluate(0)
        self._shared = federation = shared or Federation(grid)
        settings = federation.settings
        federation.settings = replace(settings, timeout=timeout or settings.timeout)
        try:
            for server_round in count(1) if num_rounds is None else range(1, num_rounds + 1):
                messages = self.configure_train(server_round, result.arrays, train_config or ConfigRecord(), grid)
                replies = federation.send(messages, None if self._done else self._round)
                arrays, metrics = self.aggregate_train(server_round, replies)
                if server_round == num_rounds and not self._done:
                    arrays = self._finish()
                if arrays is not None:
                    result.arrays = arrays
                if metrics is not None:
                    result.train_metrics_clientapp[server_round] = metrics
                evaluate(server_round)
                if self._done:
                    break
        finally:
            self._shared, federation.settings = shared, settings
            if self._interim:
                federation.save_timeline()
        return result

    def run(self, federation: Federation, arrays: ArrayRecord) -> ArrayRecord:
        """Internal: `start` on this federation, without the arrays in between."""
        shared, self._shared, self._interim = self._shared, federation, False
        try:
            return self.start(federation.grid, arrays).arrays
        finally:
            self._shared, self._interim = shared, True

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> list[Message]:
        if server_round == 1:
            _refuse_privacy_wrappers()
            self._federation = self._shared or Federation(grid)
            self._federation.connect()
            self._start, self._known = arrays, [contents(arrays)]
            self._feature_map, self._done, self.sites = to_feature_map(arrays), False, tuple(self._federation.members)
            self._changes, self._behind = self._federation.changes, set[str]()
            self._begin()
            self.summary()
        elif self._interim and arrays and contents(arrays) not in self._known:
            raise SettingsError(
                "The arrays were changed between two rounds. This strategy keeps its own state, so the change would "
                "have no effect. Hand back what `aggregate_train` gave."
            )
        if self._done:
            return []
        self._round = self._open()
        return self._round.messages()

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """The arrays so far, or None once the stage is finished. Sites that are silent are asked again here."""
        if self._done:
            return None, None
        total = self._federation.close(self._round, replies)
        changed, self._changes = self._changes != self._federation.changes, self._federation.changes
        self._behind |= self._round.heard
        self.sites = tuple(filter(self._behind.__contains__, self._federation.members))
        metrics = self._update(total, changed)
        arrays = self._finish() if self._done else self._arrays() if self._interim else None
        if arrays is not None:
            self._known[1:] = [contents(arrays)]
        return arrays, MetricRecord(dict(metrics)) if metrics else None

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> list[Message]:
        """No messages: held-out units are judged within the training rounds."""
        return []

    def aggregate_evaluate(self, server_round: int, replies: Iterable[Message]) -> MetricRecord | None:
        return None

    def _size(self) -> int:
        """The number of columns of the signal matrix."""
        if self._feature_map.recipe:
            return self._feature_map.recipe.size
        sizes = {name: len(profile.columns) for name, profile in self._federation.profiles.items()}
        if len(set(sizes.values())) > 1:
            found = listing(f"{size} at {name}" for name, size in sizes.items())
            raise FederationError(f"The sites disagree on the number of columns: {found}. Give all the same columns.")
        return max(sizes.values())

    def _rows(self) -> float:
        """About how many rows the signal matrix has."""
        return self._federation.census().units * (
            self._feature_map.recipe.rows_per_unit if self._feature_map.recipe else 1
        )

    def _arrays(self) -> ArrayRecord | None:
        """The result so far, if the coordinator has one."""
        return to_arrays(self._feature_map)

    def _finish(self) -> ArrayRecord | None:
        """The result, with the warnings that it needs."""
        return self._arrays()

    @abstractmethod
    def _begin(self) -> None:
        """Set up for a run on `_feature_map`."""

    @abstractmethod
    def _open(self) -> Round[Any]:
        """The next round."""

    @abstractmethod
    def _update(self, total: Any, changed: bool) -> dict[str, float]:
        """Take a round's sum, set `_done` when finished, and give metrics. If `changed`, it is over other sites."""


def _refuse_privacy_wrappers() -> None:
    """A wrapper tells the strategy nothing of itself, so only the stack shows it."""
    if not calling_modules().isdisjoint(_PRIVACY_MODULES):
        raise SettingsError(
            "Flower's wrappers for differential privacy cannot protect this strategy: they clip and noise model "
            "updates, and its replies are sums. Remove the wrapper. The setting 'masking' hides each site's sums."
        )
