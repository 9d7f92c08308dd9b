"""Stragglers for any experiment: a grid that loses and delays another grid's replies, in virtual time."""

import zlib
from collections.abc import Iterable, Mapping

import numpy as np
from flwr.app import Message
from flwr.serverapp import Grid

from ...base.settings import Settings
from .transport import exchange, is_deployed
from .virtual import VirtualGrid

LATENCY = 1.0
"""The virtual seconds that an ordinary site takes to reply."""
_TAIL = 1.5  # the Pareto index of a slow site's delay: its mean is finite, its variance is not


class StragglerGrid(VirtualGrid):
    """Wrap a grid whose nodes are all connected. No real time is spent waiting, so it suits any engine and strategy.

    Fates follow `settings.seed` and the sites' `names`, or the order of the node ids where there are no names.
    """

    def __init__(self, grid: Grid, settings: Settings, names: Mapping[int, str] | None = None) -> None:
        super().__init__()
        self.grid, self.settings, self.round, self.deployed = grid, settings, 0, is_deployed(grid)
        nodes = sorted(grid.get_node_ids(), key=lambda node: ((names or {}).get(node, ""), node))
        self._place = {node: place for place, node in enumerate(nodes)}
        rng = self._rng("fates")

        def chosen(share: float) -> np.ndarray:
            return rng.permutation(len(nodes)) < round(share * len(nodes))

        def moments() -> np.ndarray:
            return rng.integers(1, settings.churn_rounds + 1, len(nodes))

        self._slow = chosen(settings.slow_share)
        self._joins = np.where(chosen(settings.late_share), moments(), 0)
        self._leaves = np.where(chosen(settings.leave_share), self._joins + moments(), np.inf)

    def get_node_ids(self) -> list[int]:
        here = (self._joins <= self.round) & (self.round < self._leaves)
        return [node for node, place in self._place.items() if here[place]]

    def send_and_receive(self, messages: Iterable[Message], *, timeout: float | None = None) -> list[Message]:
        """The replies that beat the deadline. The clock moves on to the last of them, or to the deadline."""
        messages, rng = list(messages), self._rng(str(self.round))
        places = np.array([self._place[message.metadata.dst_node_id] for message in messages], dtype=int)
        luck = rng.random((2, len(self._place)))[:, places]
        delay = LATENCY + self._slow[places] * self.settings.slow_delay * (2 * (1 - luck[0])) ** (-1 / _TAIL)
        delay[(luck[1] < self.settings.drop_rate) | (self.round >= self._leaves[places])] = np.inf
        deadline = self.settings.timeout if timeout is None else timeout
        self.sleep(min(delay.max(initial=0), deadline))
        self.round += 1
        return exchange(self.grid, [m for m, wait in zip(messages, delay, strict=True) if wait <= deadline], None)

    def _rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, zlib.crc32(purpose.encode())])
