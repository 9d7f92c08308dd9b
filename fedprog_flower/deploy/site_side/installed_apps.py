"""Holding a SuperNode to the ClientApps that are installed at its site.

A SuperNode installs and runs whatever bundle a run brings. Here that bundle is read for one thing, the name of its
ClientApp. If the site lists the name, Flower is handed a bundle made at the site, which holds that name alone.
Otherwise the run is refused. So no file, dependency, path or setting of a run reaches the site's disk or interpreter.
"""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from ...base import flower_internals as flower
from ..bundle import BUNDLE_ID, VERSION, make_bundle, named_client_app
from ..services import notice

REFUSAL = "the site runs only the ClientApps that are installed there and listed in its config"


class InstalledApps:
    """Stands between a SuperNode and the two calls by which it learns what to run."""

    def __init__(self, apps: Iterable[str]) -> None:
        self._bundles = {app: _signed(make_bundle(app)) for app in apps}
        self._told: set[int] = set()

    def get_run(self, run_id: int, get_run: Callable[[int], Any], get_fab: Callable[[str, int], Any]) -> Any:
        """The run as the site will see it. One that is refused has no bundle."""
        app = named_client_app(get_fab(get_run(run_id).fab_hash, run_id).content)
        own = self._bundles.get(app or "")
        if run_id not in self._told:
            self._told.add(run_id)
            refusal = f"was refused: it names the ClientApp {str(app)[:100]!r}, which 'apps' does not list"
            notice(f"Run {run_id} {'has begun' if own else refusal}.")
        return replace(
            flower.Run.create_empty(run_id),
            fab_id=BUNDLE_ID,
            fab_version=VERSION,
            fab_hash=own.hash_str if own else "",
            series_id=run_id,
            primary_task_type=flower.TaskType.SERVER_APP,
        )

    def get_fab(self, fab_hash: str, run_id: int) -> Any:
        return next((fab for fab in self._bundles.values() if fab.hash_str == fab_hash), flower.Fab("", b"", {}))

    def verify(self, fab: Any, trusted_entities: object) -> bool:
        return any(fab is own for own in self._bundles.values())


def _signed(content: bytes) -> Any:
    """Flower asks `verify` only about a bundle that has this mark."""
    return flower.Fab(hashlib.sha256(content).hexdigest(), content, {"valid_license": "made at the site"})
