"""Flower's simulation engine, run in a child process.

Ray reads its switches from the environment and from HOME, and starts processes of its own. In a child they can be set,
and all of them ended, without touching the caller.
"""

import json
import logging
import os
import site
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..base import errors, record_files, system
from ..base.fields import is_object, to_mapping
from ..base.files import StrPath
from ..base.settings import Settings
from ..coordinator.training.jobs import Outcome
from ..coordinator.training.own_stages import UserStages
from ..fleet.fleet import Fleet
from ..model.loading import load
from ..model.parts import single
from ..numerics.heads.parametric import Traced
from ..protocol.own_sums import REGISTERED
from .processes import session

log = logging.getLogger("fedprog")
STOCK_START = "FEDPROG_STOCK_START"
"""In the worker's environment, it leaves the start of Ray and the handing out of messages to Flower."""
USE_LOCAL = "Use `--engine local`, or engine='local' in Python, which gives the same model."


def check_engine(engine: str) -> None:
    """Raise SettingsError unless this engine can run here. Call it before any work is done."""
    if engine not in ("flower", "local"):
        raise errors.SettingsError(f"'engine' cannot be '{engine}'. Choose one of: flower, local.")
    if engine == "flower" and find_spec("ray") is None:
        raise errors.SettingsError(
            "Flower's simulation engine needs Ray, which is not installed. Flower leaves it out on Windows from Python "
            f"3.13 on. {USE_LOCAL}"
        )


def train_on_flower(
    fleets: Mapping[str, Fleet],
    settings: Settings,
    head: Traced | None,
    min_units: int,
    checkpoints: StrPath | None,
    own: UserStages,
) -> Outcome:
    log.info("Starting Flower's simulation engine with %d SuperNodes", len(fleets))
    with scratch_home() as home:
        store_sites(home, fleets)
        folder, settings = checkpoints and str(Path(checkpoints).resolve()), settings.with_absolute_paths()
        objects = {name: value for name, value in vars(settings).items() if is_object(value)}
        plain = {name: value for name, value in to_mapping(settings).items() if name not in objects}
        record_files.save(
            home / "job", "job", (len(fleets), json.dumps(plain), head, min_units, folder, bool(own.callback))
        )
        if objects or own.strategies:
            _store_objects(home, objects, replace(own, callback=None))

        def show(name: str, seconds: float) -> None:
            assert own.callback is not None
            own.callback(single(load(home / name)), seconds)
            (home / name).unlink()

        run_worker(["-m", "fedprog_flower.engines.flower_worker", str(home)], home, show)
        return record_files.load(home / "outcome", "outcome", Outcome)


def _store_objects(home: Path, settings: dict[str, Any], own: UserStages) -> None:
    """The user's classes and functions go to the child as Ray sends them to its workers. `home` is private."""
    from ray import cloudpickle

    try:
        (home / "objects").write_bytes(
            cloudpickle.dumps((settings, own, tuple(REGISTERED.values()) * bool(own.strategies)))
        )
    except Exception as error:
        raise errors.SettingsError(
            f"Flower's engine runs in another process, and your objects cannot be sent there ({error}). "
            "Use the local engine."
        ) from error


@contextmanager
def scratch_home() -> Iterator[Path]:
    """A private folder to serve as HOME. Its path is short, since Ray makes sockets in it."""
    short = system.short_temporary_folder()
    with tempfile.TemporaryDirectory(prefix="fp", dir=short, ignore_cleanup_errors=True) as name:
        (Path(name) / "ray_bootstrap_config.yaml").write_text("{}")  # else Ray asks cloud metadata addresses
        yield Path(name)


def ray_environment(home: Path) -> dict[str, str]:
    """For a child process that starts Ray, with a `scratch_home`."""
    return system.home_variables(home) | {
        "FLWR_HOME": str(home / "flwr"),
        "RAY_TMPDIR": str(home),
        # glibc would hand the likelihood's working arrays back to the system after every message.
        "MALLOC_MMAP_THRESHOLD_": str(1 << 25),
        "MALLOC_TRIM_THRESHOLD_": str(1 << 27),
        "PYTHONUSERBASE": site.getuserbase(),
        "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),
    }


def store_sites(home: Path, fleets: Mapping[str, Fleet]) -> None:
    """For `flower_worker.StoredSites`."""
    for index, pair in enumerate(fleets.items()):
        record_files.save(home / f"{index}.site", "site", pair)


def run_worker(arguments: Sequence[str], home: Path, show: Callable[[str, float], None] | None = None) -> list[Any]:
    """Run a Python program that uses `flower_worker.simulate`. Relays its log and errors, and returns its results.

    `show` is told of each provisional model that it has saved. If the engine ends before a node has answered, our quick
    start may not suit this Flower or Ray, so the program is run once more with Flower's own start.
    """
    results, started, pipe = [], False, subprocess.PIPE
    for start in {}, {STOCK_START: "1"}:
        env = ray_environment(home) | start
        with (
            (home / "engine.log").open("wb") as noise,
            session([sys.executable, *arguments], env, stdin=pipe, stdout=pipe, stderr=noise, cwd=home) as worker,
        ):
            assert worker.stdout is not None
            for kind, detail, content in map(json.loads, worker.stdout):
                if kind == "started":
                    started = True
                elif kind == "log":
                    log.log(detail, "%s", content)
                elif kind == "error":
                    raise getattr(errors, detail)(content)
                elif kind == "model" and show:
                    show(detail, content)
                elif kind == "result":
                    results.append(content)
                else:
                    return results
        if started or start:
            break
        log.info("The quick start did not work. Starting the engine in Flower's own way")
    tail = "\n".join((home / "engine.log").read_text("utf-8", "replace").splitlines()[-15:])
    raise errors.FedprogError(f"Flower's simulation engine stopped early. {USE_LOCAL} The engine said:\n{tail}")
