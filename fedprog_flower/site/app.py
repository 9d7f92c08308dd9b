"""A site as a Flower ClientApp."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from flwr.app import Context, Error, Message
from flwr.clientapp import ClientApp

from ..base.errors import SettingsError
from ..base.stack import calling_modules
from ..protocol.envelope import MESSAGE_TYPE, Envelope
from ..protocol.own_sums import REGISTERED, register_sum
from .gain import ALONE_LATER, TrainAlone
from .site import Site

log = logging.getLogger("fedprog.site")
CLIENT_FAILED = 2  # Flower's error code
_FLOWER_MODS = ("flwr.client.mod.", "flwr.clientapp.mod.")
_HARMLESS = ("comms_mods", "utils")
"""Those that log sizes, and what chains mods. Flower's others clip, noise or mask a model's arrays."""
_NO_EFFECT = (
    "Flower's mods for differential privacy and secure aggregation cannot protect these replies, which are sums and "
    "not a model's arrays. Remove the mod. The setting 'masking' hides each site's sums."
)


class NotSetUp(SettingsError):
    """The text may be sent to the coordinator."""


def site_app(find_site: Callable[[Context], Site], mods: Sequence[Any], alone: TrainAlone) -> ClientApp:
    for mod in mods:
        if _is_privacy_mod(getattr(getattr(mod, "func", mod), "__module__", "")):
            raise SettingsError(_NO_EFFECT)
    client_app, sums = ClientApp(mods=list(mods)), REGISTERED

    @client_app.train(MESSAGE_TYPE.split(".")[1])
    def respond(message: Message, context: Context) -> Message:
        try:
            _refuse_privacy_mods()
            for function in list(sums.values()):  # Flower's engine copies the app to workers that never imported them
                register_sum(function)
            now = None if context.node_config.get(ALONE_LATER) else alone
            reply = find_site(context).respond(Envelope.open(message.content), context.run_id, context.state, now)
        except Exception as error:  # Flower would send its text to the coordinator
            log.error("The site cannot answer: %s", error)
            hidden = "the site is not set up properly; its own log has the details"
            return Message(
                Error(CLIENT_FAILED, str(error) if isinstance(error, NotSetUp) else hidden), reply_to=message
            )
        return Message(reply.content(), reply_to=message)

    return client_app


def _refuse_privacy_mods() -> None:
    """Such a mod passes our messages on untouched. Wrapped in another, or around this app, only the stack shows it."""
    if any(map(_is_privacy_mod, calling_modules())):
        raise NotSetUp(_NO_EFFECT)


def _is_privacy_mod(module: str | None) -> bool:
    return bool(module and module.startswith(_FLOWER_MODS) and not module.endswith(_HARMLESS))
