"""The ClientApp. Flower apps name it as `fedprog_flower.client_app:app`."""

import logging
from collections.abc import Callable
from functools import lru_cache

from flwr.app import Context, Error, Message
from flwr.clientapp import ClientApp

from .fleet.synthetic import make_fleet
from .protocol.envelope import MESSAGE_TYPE, Envelope
from .protocol.run_config import RunConfig, site_paths
from .reading.options import ReadOptions
from .site.config import load_site
from .site.site import Site

log = logging.getLogger("fedprog.site")


def make_client_app(find_site: Callable[[Context], Site]) -> ClientApp:
    """A ClientApp that answers all the strategies. `find_site` is called for each message; reuse its result."""
    client_app = ClientApp()

    @client_app.train(MESSAGE_TYPE.split(".")[1])
    def respond(message: Message, context: Context) -> Message:
        try:
            reply = find_site(context).respond(Envelope.open(message.content), context.run_id)
        except Exception as error:  # Flower would send its text to the coordinator
            log.error("The site cannot answer: %s", error)
            return Message(Error(2, "the site is not set up properly; its own log has the details"), reply_to=message)
        return Message(reply.content(), reply_to=message)

    return client_app


def configured_site(context: Context) -> Site:
    """A deployed node's site, from its config file, or a simulated node's, from the run config.

    A deployed node never takes a path from the coordinator.
    """
    if "site-config" in context.node_config:
        return load_site(str(context.node_config["site-config"]))
    if not {"partition-id", "num-partitions"} <= context.node_config.keys():
        raise ValueError("start the SuperNode with --node-config 'site-config=\"/path/to/site.toml\"'")
    config = RunConfig.split(context.run_config)
    return _simulated_site(context.run_id, config.run.data or "", int(context.node_config["partition-id"]), config.read)


@lru_cache(maxsize=4096)
def _simulated_site(run: int, pattern: str, index: int, options: ReadOptions) -> Site:
    if not pattern:
        return Site(f"generated-{index + 1}", make_fleet(15, seed=index, missing=0.3))
    name, path = list(site_paths(pattern).items())[index]
    return Site(name, path, options=options)


app = make_client_app(configured_site)
