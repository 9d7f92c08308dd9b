"""A site: its data, its policy, and the one door through which replies leave."""

import json
import logging
import os
import time
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from .._version import __version__
from ..base.errors import DataError
from ..base.files import StrPath, write_text
from ..fleet.fleet import Fleet
from ..fleet.table import Table
from ..model.model import Model
from ..protocol import requests
from ..protocol.envelope import Envelope
from ..reading.options import ReadOptions
from ..reading.sources import source_files
from . import audit
from .cache import Cache
from .handlers import answer, remarks
from .policy import OPEN, Policy, Refused
from .prepared import Prepared

log = logging.getLogger("fedprog.site")


class Site:
    """One owner's units.

    `data` is a Fleet, a Table, or a path that is read with `options`, and read again if it changes. `state` is a folder
    for the logs and the cache, and `model` is where the finished model is to be saved.
    """

    def __init__(
        self,
        name: str,
        data: Fleet | Table | StrPath,
        *,
        policy: Policy = OPEN,
        options: ReadOptions | None = None,
        state: StrPath | None = None,
        model: StrPath | None = None,
    ) -> None:
        self.name, self.data, self.policy, self.options = name, data, policy, options or ReadOptions()
        self.state, self.model = Path(state) if state else None, Path(model) if model else None
        self._cache = Cache(self.state / "cache" if self.state and isinstance(data, str | os.PathLike) else None)
        self._prepared: Prepared | None = None

    def respond(self, request: Envelope, run: int) -> Envelope:
        """The reply to a request. Whatever goes wrong, no detail of it leaves the site."""
        started, stage, fingerprint, said = time.perf_counter(), "unknown", "", ""
        try:
            if request.version != __version__:
                raise Refused(f"it runs fedprog_flower {__version__}")
            question = _decode(request.layout, request.data)
            stage = question.stage
            value, fingerprint, said = self._answer(question)
        except Refused as refusal:
            value = requests.Refusal(str(refusal))
        except Exception as error:
            self._record(run, stage, error)
            trouble = "could not read its data" if isinstance(error, DataError) else f"failed in the stage '{stage}'"
            value = requests.Refusal(f"it {trouble}; its own log has the details")
        reply = Envelope.of(value, request.ticket, self.name, fingerprint, time.perf_counter() - started)
        reply = replace(reply, remarks=said)
        try:
            if self.state:
                audit.log_reply(self.state, run, stage, reply)
        except OSError as error:
            self._record(run, stage, error)
            return Envelope.of(requests.Refusal("it cannot write its log of replies"), request.ticket, self.name)
        return reply

    def gain(self, model: Model) -> dict[str, Any]:
        """Its held-out error alone, by this model and by age alone. It trains a model of its own for that."""
        from ..engines.gain import gain  # which plays the coordinator's part too, so it is loaded only here

        return gain(self._current(model.summary.time_unit), model, self.name)

    def _answer(self, request: requests.Request[Any]) -> tuple[object, str, str]:
        """The reply's value, the hash of the data, and the remarks."""
        if isinstance(request, requests.Delivery):
            self._keep(request.model)
            return (), "", ""
        prepared = self._current(request.time_unit)
        machines, _, fingerprint = prepared.identity
        if machines < self.policy.min_units:
            raise Refused(f"its policy wants {self.policy.min_units} units behind a reply, and it has fewer")
        value = answer(request, prepared)
        if isinstance(value, requests.Profile):
            value = replace(value, wants_model=self.model is not None, units=len(prepared.data))
        said = remarks(request, prepared)
        return value, fingerprint, json.dumps(said) if said else ""

    def _keep(self, model: Model) -> None:
        if self.model is None:
            return
        model.save(self.model)
        report = gain_file(self.model)
        report.unlink(missing_ok=True)  # it was about the model before
        with suppress(DataError, Refused):
            write_text(report, json.dumps(self.gain(model), indent=2) + "\n")

    def _current(self, time_unit: str = "") -> Prepared:
        source = self.data
        stamp = "memory" if isinstance(source, Fleet | Table) else _stamp(source, self.options)
        if self._prepared is None or (self._prepared.stamp, self._prepared.time_unit) != (stamp, time_unit):
            self._prepared = Prepared(self._load, stamp, self.policy, self._cache, time_unit)
        return self._prepared

    def _load(self) -> Fleet | Table:
        if isinstance(self.data, Fleet | Table):
            return self.data
        from ..reading.read import read  # pandas is slow to import, and a cached fleet does not need it

        return read(self.data, **vars(self.options))

    def _record(self, run: int, stage: str, error: Exception) -> None:
        log.error("%s, stage %s: %s", self.name, stage, error, exc_info=not isinstance(error, DataError | OSError))
        if self.state:
            with suppress(OSError):
                audit.log_error(self.state, run, stage, error)


def gain_file(model: StrPath) -> Path:
    """Where a site keeps its `gain`."""
    return Path(f"{model}.error.json")


def _stamp(source: StrPath, options: ReadOptions) -> str:
    try:
        files = [(str(path), path.stat()) for path in source_files(source, options)]
    except OSError as error:
        raise DataError(f"{source}: cannot read it ({error.strerror}). Check the path.") from error
    return repr([options, *((path, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for path, s in files)])


@lru_cache(maxsize=2)
def _decode(layout: str, data: bytes) -> Any:
    """The sites of one simulating process all get the same request."""
    return Envelope(layout, data, "").value()
