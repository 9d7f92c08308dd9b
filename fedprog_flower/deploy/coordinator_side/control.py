"""The SuperLink's control routes, as the coordinator's own machine reaches them."""

import hashlib
import os
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import httpx

from ...base import flower_internals as flower
from ...base.errors import FederationError
from ..bundle import BUNDLE_ID
from ..services import proxy_bypass
from ..status import Unreachable, ask_status
from .folder import Coordinator


class Control:
    def __init__(self, client: Any) -> None:
        self._client = client

    def online(self) -> int:
        return sum(
            node.status == "online" for node in self._client.ListNodes(flower.control_pb2.ListNodesRequest()).nodes_info
        )

    def start(self, bundle: bytes, config: Mapping[str, str]) -> int:
        fab = flower.ProtoFab(hash_str=hashlib.sha256(bundle).hexdigest(), content=bundle)
        request = flower.control_pb2.StartRunRequest(fab=fab, override_config=flower.user_config_to_proto(dict(config)))
        return self._client.StartRun(request).run_id

    def output(self, run: int) -> Iterator[str]:
        """What the ServerApp prints, until the run is over."""
        return (reply.log_output for reply in self._client.StreamLogs(flower.control_pb2.StreamLogsRequest(run_id=run)))

    def ending(self, run: int) -> str:
        """How a run ended, in Flower's words."""
        status = self._client.ListRuns(flower.control_pb2.ListRunsRequest(run_id=run)).run_dict[run].status
        return ": ".join(filter(None, (status.sub_status, status.details)))

    def unfinished(self) -> list[int]:
        """Our own runs that are still going."""
        runs = self._client.ListRuns(flower.control_pb2.ListRunsRequest()).run_dict.values()
        return [run.run_id for run in runs if run.fab_id == BUNDLE_ID and run.status.status != "finished"]

    def stop(self, run: int) -> None:
        with suppress(httpx.HTTPError):  # it is over already
            self._client.StopRun(flower.control_pb2.StopRunRequest(run_id=run))


@contextmanager
def controlling(coordinator: Coordinator) -> Iterator[Control]:
    """Raises FederationError if the SuperLink is not there, or goes away during the block."""
    start = f"`fedprog coordinator start {coordinator.folder}`"
    try:
        ask_status(coordinator.control_address, coordinator.ca)
    except Unreachable:
        raise FederationError(f"The coordinator is not running. Start it with {start}.") from None
    os.environ.update(proxy_bypass())  # Flower's client takes no argument for it
    context = ssl.create_default_context(cafile=coordinator.ca)
    try:
        with flower.ControlHttpClient(f"https://{coordinator.control_address}", verify=context) as client:
            yield Control(client)
    except httpx.TransportError:
        raise FederationError(
            f"The coordinator went away. Start it with {start} and repeat this command: training resumes from its last "
            "finished round."
        ) from None
    except httpx.HTTPStatusError as error:
        raise coordinator.failure(f"refused a request ({error.response.text[:200]})") from None
