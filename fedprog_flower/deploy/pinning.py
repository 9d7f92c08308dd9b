"""Holding a SuperNode to the ClientApps that are installed at its site.

A SuperNode installs and runs whatever bundle a run brings. Here that bundle is read for one thing, the name of its
ClientApp. If the site lists the name, Flower is handed a bundle made at the site, which holds that name alone.
Otherwise the run is refused. So no file, dependency, path or setting of a run reaches the site's disk or interpreter.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from types import ModuleType

from flwr.supercore.constant import TaskType
from flwr.supercore.fab import Fab
from flwr.supercore.run import Run
from flwr.supercore.version import package_version

from ..base.errors import FedprogError
from .bundle import BUNDLE_ID, VERSION, make_bundle, named_client_app
from .services import notice

REFUSAL = "the site runs only the ClientApps that are installed there and listed in its config"
_FLOWER = "1.42."
_PULL = (
    *("state", "object_store", "node_config", "receive", "get_run", "get_fab", "pull_object"),
    *("confirm_message_received", "trusted_entities"),
)


class Pinned:
    """Stands between a SuperNode and the two calls by which it learns what to run."""

    def __init__(self, apps: Iterable[str]) -> None:
        self._bundles = {app: _signed(make_bundle(app)) for app in apps}
        self._told: set[int] = set()

    def get_run(self, run_id: int, get_run: Callable[[int], Run], get_fab: Callable[[str, int], Fab]) -> Run:
        """The run as the site will see it. One that is refused has no bundle."""
        app = named_client_app(get_fab(get_run(run_id).fab_hash, run_id).content)
        own = self._bundles.get(app or "")
        if run_id not in self._told:
            self._told.add(run_id)
            refusal = f"was refused: it names the ClientApp {str(app)[:100]!r}, which 'apps' does not list"
            notice(f"Run {run_id} {'has begun' if own else refusal}.")
        return replace(
            Run.create_empty(run_id),
            fab_id=BUNDLE_ID,
            fab_version=VERSION,
            fab_hash=own.hash_str if own else "",
            series_id=run_id,
            primary_task_type=TaskType.SERVER_APP,
        )

    def get_fab(self, fab_hash: str, run_id: int) -> Fab:
        return next((fab for fab in self._bundles.values() if fab.hash_str == fab_hash), Fab("", b"", {}))

    def verify(self, fab: Fab, trusted_entities: object) -> bool:
        return any(fab is own for own in self._bundles.values())


def check_flower(loop: ModuleType) -> None:
    """Refuse to go on unless the module of the SuperNode's main loop is as this one expects."""
    try:
        pull = loop._pull_and_store_message
        known = (
            package_version.startswith(_FLOWER)
            and tuple(inspect.signature(pull).parameters) == _PULL
            and {"_verify_fab", "FAB_VERIFICATION_ERROR"} <= set(pull.__code__.co_names)
            and "_pull_and_store_message" in loop.start_client_internal.__code__.co_names
        )
    except AttributeError:
        known = False
    if not known:
        raise FedprogError(
            f"A SuperNode of Flower {package_version} cannot be held to the installed app, so the site does not start. "
            f"Install flwr=={_FLOWER}0."
        )


def _signed(content: bytes) -> Fab:
    """Flower asks `verify` only about a bundle that has this mark."""
    return Fab(hashlib.sha256(content).hexdigest(), content, {"valid_license": "made at the site"})
