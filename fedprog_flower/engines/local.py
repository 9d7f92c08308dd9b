"""The local engine: a Flower grid within this process."""

import json
import logging
import random
from collections.abc import Iterable, Sequence
from dataclasses import replace

from flwr.app import Context, Message, RecordDict

from ..base.fields import from_mapping
from ..base.progress import reporting
from ..base.settings import MODEL_KEYS, Settings
from ..coordinator.federation.virtual import VirtualGrid, identify
from ..coordinator.training.jobs import run_training
from ..fleet.fleet import Fleet
from ..model.model import Model
from ..numerics.heads import Traced
from ..numerics.lls import Regression
from ..site.app import site_app
from ..site.site import Site


class LocalGrid(VirtualGrid):
    """Hands each message straight to the ClientApp of one of `sites`. Node ids are random, as in Flower."""

    def __init__(self, sites: Sequence[Site]) -> None:
        super().__init__()
        self.sites = dict(zip(random.Random().sample(range(2, 2**62), len(sites)), sites, strict=True))
        self._app = site_app(lambda context: self.sites[context.node_id], (), train_alone)
        self._contexts = {node: Context(self.run.run_id, node, {}, RecordDict(), {}) for node in self.sites}

    def get_node_ids(self) -> list[int]:
        return list(self.sites)

    def send_and_receive(self, messages: Iterable[Message], *, timeout: float | None = None) -> list[Message]:
        replies = []
        for message in messages:
            identify(message)
            replies.append(self._app(message, self._contexts[message.metadata.dst_node_id]))
        return replies


def train_alone(fleet: Fleet, model: Model) -> Model:
    """A model with the settings of `model`, from one fleet."""
    given = json.loads(model.summary.settings)
    settings = from_mapping(Settings, {key: given[key] for key in MODEL_KEYS if key in given})
    if settings.sensors:  # the site may lack some of them
        settings = replace(settings, sensors=tuple(name for name in settings.sensors if fleet.has(name)))
    fit = model.predictor.regression
    head = fit.head if isinstance(fit, Regression) and isinstance(fit.head, Traced) else None
    with reporting(logging.NullHandler()):
        return run_training(LocalGrid([Site("alone", fleet)]), replace(settings, sites=1), head).model
