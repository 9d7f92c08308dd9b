"""The base of a user's own stage."""

import inspect
import warnings
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterable, Mapping
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, Message, MetricRecord

from ...base.errors import SettingsError
from ...numerics.regression.lls import NO_FOLD
from ...protocol.own_sums import REGISTERED, OwnSum, Rows, summed
from ..federation.round import Round
from .stage import Stage, log

Arrays = Mapping[str, Any]


class SumStrategy(Stage):
    """A stage that is written as one generator, `steps`. Its sums are masked, and follow the run's participation.

    Args:
        federation: The sites of the run. Without one, each `start` makes its own from the grid.
    """

    held_out = NO_FOLD
    """Internal: the fold that a regression is to leave out."""

    @abstractmethod
    def steps(self, arrays: dict[str, np.ndarray]) -> Generator[Any, Any, Arrays]:
        """Write the stage here, with `total = yield self.ask(...)` for each round.

        Args:
            arrays: Those of the stages before.

        Returns:
            The arrays that the stage adds.
        """

    @property
    def columns(self) -> int:
        """The number of columns of the rows' `x`."""
        return self._size() if self._feature_map.scores is None else self._feature_map.linear_inputs

    def ask(self, function: Callable[..., Any], /, **arguments: Any) -> OwnSum:
        """Make the request for a registered sum over all rows.

        Args:
            function: One that `register_sum` has been given.
            **arguments: Arrays, numbers or texts for it.

        Returns:
            What `steps` yields.

        Raises:
            FedprogError: The function is not registered, or fails for no rows.
        """
        if (name := getattr(function, "__name__", str(function))) not in REGISTERED:
            raise SettingsError(f"'{name}' is no registered sum. Put @fedprog_flower.register_sum above it.")
        given = tuple((key, _plain(key, value)) for key, value in arguments.items())
        x, feature_map = np.empty((0, self.columns)), self._feature_map
        timed = feature_map.scores is not None or feature_map.recipe is None
        none = Rows(x, np.empty(0), np.empty(0, dtype=bool), np.empty(0), np.empty(0)) if timed else Rows(x)
        try:
            with warnings.catch_warnings(action="ignore"):
                blank = summed(name, none, given)
        except Exception as error:
            raise SettingsError(f"'{name}' failed when given no rows ({error!r}). Have it give zeros then.") from error
        if any(part.any() for part in blank.values()):
            raise SettingsError(f"'{name}' is not zero for no rows, so it is no sum. Divide at the coordinator.")
        shapes = tuple((key, part.shape) for key, part in blank.items())
        return OwnSum(feature_map, name, given, shapes, self._federation.settings.seed, self.held_out)

    def summary(self) -> None:
        log.info("Stage: %s", type(self).__name__)

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        if server_round == 1 and self._done:  # it needed no sum
            return self._arrays(), None
        return super().aggregate_train(server_round, replies)

    def _begin(self) -> None:
        self._result: Arrays | None = None
        self._steps = self.steps({name: array.numpy() for name, array in self._start.items()})
        if inspect.isgenerator(self._steps):
            self._advance(None)
        else:
            self._end(self._steps)

    def _advance(self, total: object) -> None:
        try:
            self._request = self._steps.send(total)
        except StopIteration as stop:
            return self._end(stop.value)
        if not isinstance(self._request, OwnSum):
            raise SettingsError(f"{type(self).__name__}.steps must yield what `self.ask` gives.")

    def _end(self, result: object) -> None:
        if not isinstance(result, Mapping):
            raise SettingsError(f"{type(self).__name__}.steps must return a dict of arrays.")
        self._result, self._done = result, True

    def _open(self) -> Round[Any]:
        """A regression of the user's has no way to catch up, other than by waiting in each step."""
        return self._federation.open(self._request, last=self._feature_map.scores is not None)

    def _update(self, total: tuple[np.ndarray, ...], changed: bool) -> dict[str, float]:
        named = {name: part for (name, _), part in zip(self._request.shapes, total, strict=True)}
        self._advance(named.get("", named))
        return {}

    def _arrays(self) -> ArrayRecord | None:
        if self._result is None:
            return None
        return ArrayRecord(dict(self._start) | {name: Array(np.asarray(v)) for name, v in self._result.items()})


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, str | int | None):
        return value
    if (array := np.asarray(value)).dtype.kind not in "fib":
        raise SettingsError(f"The argument '{name}' cannot be sent to the sites. Give an array, a number or a text.")
    return array if array.ndim else array.item()
