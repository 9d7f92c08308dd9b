"""The local engine: a Flower grid within this process."""

import random
from collections.abc import Iterable, Sequence

from flwr.app import Context, Message, RecordDict

from ..client_app import make_client_app
from ..coordinator.federation.virtual import VirtualGrid, identify
from ..site.site import Site


class LocalGrid(VirtualGrid):
    """Hands each message straight to the ClientApp of one of `sites`. Node ids are random, as in Flower."""

    def __init__(self, sites: Sequence[Site]) -> None:
        super().__init__()
        self.sites = dict(zip(random.Random().sample(range(2, 2**62), len(sites)), sites, strict=True))
        self._app = make_client_app(lambda context: self.sites[context.node_id])
        self._contexts = {node: Context(self.run.run_id, node, {}, RecordDict(), {}) for node in self.sites}

    def get_node_ids(self) -> list[int]:
        return list(self.sites)

    def send_and_receive(self, messages: Iterable[Message], *, timeout: float | None = None) -> list[Message]:
        replies = []
        for message in messages:
            identify(message)
            replies.append(self._app(message, self._contexts[message.metadata.dst_node_id]))
        return replies
