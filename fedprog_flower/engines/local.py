"""The local engine: a Flower grid within this process."""

import copy
import json
import logging
import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from flwr.app import Context, Error, Message, RecordDict
from flwr.clientapp import ClientApp

from ..base.errors import SettingsError
from ..base.fields import from_mapping
from ..base.progress import reporting
from ..base.settings import MODEL_KEYS, Settings
from ..coordinator.federation.virtual import VirtualGrid, identify
from ..coordinator.training.jobs import run_training
from ..fleet.fleet import Fleet
from ..fleet.split import site_numbers
from ..model.model import Model
from ..numerics.heads.parametric import Traced
from ..numerics.regression.lls import Regression
from ..site.app import CLIENT_FAILED, site_app
from ..site.site import Site

log = logging.getLogger("fedprog")


class LocalGrid(VirtualGrid):
    """A Flower grid within this process, which hands each message straight to a ClientApp. Node ids are random.

    Args:
        sites: A `Site` for each node or, with a `client_app`, their names or their number.
        client_app: Any ClientApp. Its `node_config` has `partition-id`, `num-partitions` and `site`.
        mods: Flower's mods. Those for differential privacy and secure aggregation are refused, as they would do
            nothing.
    """

    def __init__(
        self, sites: Sequence[Any] | int, client_app: ClientApp | None = None, mods: Sequence[Any] | None = None
    ) -> None:
        super().__init__()
        listed: list[Any] = site_numbers(sites) if isinstance(sites, int) else list(sites)
        if client_app is None and not all(isinstance(site, Site) for site in listed):
            raise SettingsError("LocalGrid takes a list of Site objects. With a 'client_app' it takes their names too.")
        self.sites = dict(zip(random.Random().sample(range(2, 2**62), len(listed)), listed, strict=True))
        self.names = {node: site.name if isinstance(site, Site) else str(site) for node, site in self.sites.items()}
        self._app: Callable[[Message, Context], Message] = (
            partial(_isolated, _behind(mods or (), client_app))
            if client_app
            else site_app(lambda context: self.sites[context.node_id], mods or (), train_alone)
        )
        self._contexts = {
            node: Context(
                self._run_id,
                node,
                {"partition-id": place, "num-partitions": len(listed), "site": name},
                RecordDict(),
                {},
            )
            for place, (node, name) in enumerate(self.names.items())
        }

    def get_node_ids(self) -> list[int]:
        return list(self.sites)

    def send_and_receive(self, messages: Iterable[Message], *, timeout: float | None = None) -> list[Message]:
        replies = []
        for message in messages:
            identify(message)
            replies.append(self._app(message, self._contexts[message.metadata.dst_node_id]))
        return replies


def _behind(mods: Sequence[Any], app: Any) -> Any:
    return (lambda message, context: mods[0](message, context, _behind(mods[1:], app))) if mods else app


def _isolated(app: ClientApp, message: Message, context: Context) -> Message:
    """As on a node of its own: the app gets a copy, and its exception becomes an error reply."""
    try:
        return app(copy.deepcopy(message), context)
    except Exception as error:
        log.exception("The ClientApp of %s failed.", context.node_config["site"])
        return Message(Error(CLIENT_FAILED, repr(error)), reply_to=message)


def train_alone(fleet: Fleet, model: Model) -> Model:
    """A model with the settings and the columns of `model`, from one fleet."""
    given = json.loads(model.summary.settings)
    settings = from_mapping(Settings, {key: given[key] for key in MODEL_KEYS if key in given})
    sensors, conditions = (
        tuple(
            dict.fromkeys(
                name if name in fleet.columns else name.partition("=")[0] for name in names if fleet.has(name)
            )
        )
        for names in (model.summary.sensors, model.recipe.preprocessor.columns[len(model.summary.sensors) :])
    )
    settings = replace(settings, sensors=sensors, conditions=conditions)  # the site may lack some of them
    fit = model.predictor.regression
    head = fit.head if isinstance(fit, Regression) and isinstance(fit.head, Traced) else None
    with reporting(logging.NullHandler()):
        alone = run_training(
            LocalGrid([Site("alone", replace(fleet, parts=()))]), replace(settings, sites=1), head
        ).model
    assert isinstance(alone, Model)
    return alone
