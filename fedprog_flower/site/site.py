"""A site: its data, its policy, and the one door through which replies leave."""

import json
import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from flwr.app import RecordDict

from .._version import __version__
from ..base import records
from ..base.errors import DataError
from ..base.files import StrPath, write_text
from ..base.text import listing
from ..fleet.fleet import Fleet
from ..fleet.table import Table
from ..model.model import Model
from ..protocol import requests
from ..protocol.envelope import Envelope
from ..reading.options import ReadOptions
from . import audit, sealed_ring
from .cache import Cache
from .gain import TrainAlone, gain, gain_file
from .handlers import answer, remarks
from .identity import Identity
from .masks import Seat
from .memory import Notes, notes_of
from .policy import OPEN, Policy, Refused
from .prepared import Prepared
from .snapshots import Snapshots

log = logging.getLogger("fedprog.site")


class Site:
    """One owner's units.

    `data` is a Fleet, a Table, or a path that is read with `options` at the start of each run. `state` is a folder for
    the logs and for what must outlast a restart, and `model` is where the finished model is to be saved. With its
    private `key` and the public keys of its `peers`, the site answers only masked requests from exactly that cohort.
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
        key: StrPath | None = None,
        peers: Sequence[StrPath] = (),
    ) -> None:
        self.name, self.data, self.policy, self.options = name, data, policy, options or ReadOptions()
        self.state, self.model = Path(state) if state else None, Path(model) if model else None
        self.identity = Identity(name, key, peers)
        self._source: Fleet | Table | Snapshots
        if isinstance(data, Fleet | Table):
            self._source, self._cache = data, Cache(None)
        else:
            folder = self.state / "cache" if self.state else None
            self._source, self._cache = Snapshots(data, self.options, folder), Cache(folder)
        self._prepared: Prepared | None = None
        self._own_state = RecordDict()

    def respond(
        self, request: Envelope, run_id: int, node_state: RecordDict | None = None, alone: TrainAlone | None = None
    ) -> Envelope:
        """The reply to a request. All that leaves the site leaves here, and no detail of an error does."""
        started, stage, warning = time.perf_counter(), "unknown", ""
        try:
            if request.version != __version__:
                raise Refused(f"it runs fedprog_flower {__version__}")
            question = _decode(request.layout, request.data)
            stage, folder = question.stage, self.state / "runs" if self.state else None
            notes = notes_of(request.run, folder, self._own_state if node_state is None else node_state)
            reply, warning = self._answer(request, question, notes, alone)
            if request.masked or request.cohort or self.identity.pins:
                reply = replace(reply, fingerprint="")
            else:
                reply = replace(reply, seconds=time.perf_counter() - started)
        except Refused as refusal:
            reply = self._refusal(request, refusal.reason, refusal.kind)
        except Exception as error:
            self._record(run_id, stage, error)
            trouble = "could not read its data" if isinstance(error, DataError) else f"failed in the stage '{stage}'"
            reply = self._refusal(request, f"it {trouble}; its own log has the details")
        try:
            if self.state:
                audit.log_reply(self.state, run_id, stage, request, reply, warning)
        except OSError as error:
            self._record(run_id, stage, error)
            return self._refusal(request, "it cannot write its log of replies")
        return reply

    def prepared(self, time_unit: str = "", notes: Notes | None = None) -> Prepared:
        """The data of the run that has these `notes`; without any, the present data."""
        source = self._source
        stamp = source.of_run({} if notes is None else notes) if isinstance(source, Snapshots) else "memory"
        if self._prepared is None or (self._prepared.stamp, self._prepared.time_unit) != (stamp, time_unit):
            load = partial(source.load, stamp) if isinstance(source, Snapshots) else lambda: source
            self._prepared = Prepared(load, stamp, self.policy, self._cache, time_unit)
        return self._prepared

    def _answer(
        self, request: Envelope, question: requests.Request[Any], notes: Notes, alone: TrainAlone | None
    ) -> tuple[Envelope, str]:
        """The reply, and a warning for the site's own log."""
        if isinstance(question, requests.Delivery):
            self._keep(question.model, notes, alone)
            exposed = (text for text in question.model.summary.warnings if text.startswith(requests.EXPOSURE))
            return Envelope.of((), request.ticket, self.name), " ".join(exposed)
        data = self.prepared(question.time_unit, notes)
        if data.machines < self.policy.min_units:
            raise Refused(f"its policy wants {self.policy.min_units} units behind a reply, and it has fewer")

        def reply(value: object, said: Sequence[tuple[str, str]] = (), sealed: bytes = b"") -> Envelope:
            text = json.dumps(said) if said else ""
            return Envelope.of(
                value, request.ticket, self.name, fingerprint=data.fingerprint, remarks=text, sealed=sealed
            )

        if isinstance(question, requests.Hello):
            return reply(self._profile(answer(question, data), request, data, notes)), ""
        if isinstance(question, requests.Verdict) and not self.identity.pins:
            return reply((), remarks(question, data)), ""
        seat = self.identity.seat(request, data.fingerprint, notes)
        if seat is None:
            return reply(answer(question, data), remarks(question, data)), ""
        if isinstance(question, requests.SealedTurn):
            parcel, said = sealed_ring.take_turn(question, request.sealed, data, seat)
            return reply((), said, parcel), self._cohort_warning(seat, question, notes)
        plain = reply(self._term(question, request, data, seat), self._remarks(question, data, notes))
        masked = replace(plain, data=b"", sealed=seat.mask(plain, request, question, notes))
        return masked, self._cohort_warning(seat, question, notes)

    def _profile(self, profile: requests.Profile, request: Envelope, data: Prepared, notes: Notes) -> requests.Profile:
        key, signature = self.identity.introduce(request.run, data.fingerprint, notes)
        pinned, shares = tuple(sorted(self.identity.pins)), self.policy.share_counts
        units = len(data.data) if (not (request.masked or pinned) if shares is None else shares) else 0
        wants_model = self.model is not None
        return replace(profile, wants_model=wants_model, units=units, key=key, signature=signature, pinned=pinned)

    def _term(self, question: requests.Request[Any], request: Envelope, data: Prepared, seat: Seat) -> object:
        """The site's term of a masked sum."""
        if isinstance(question, requests.RingEnd):
            return sealed_ring.release(question, request.sealed, seat, bool(self.identity.pins))
        value = answer(question, data)
        if isinstance(question, requests.Assessment) and self.state:  # the coordinator will have the total only
            write_text(self.state / "evaluation.json", json.dumps(question.figures(value), indent=2) + "\n", 0o600)
        return value

    def _remarks(self, question: requests.Request[Any], data: Prepared, notes: Notes) -> tuple[tuple[str, str], ...]:
        """A series of made-up totals would narrow a site's figures down, so a pinned one judges itself once a run."""
        if self.identity.pins and (totals := question.compared_with) is not None:
            digest = records.digest(*records.encode(totals))
            if notes.setdefault("compared with", digest) != digest:
                raise Refused("it has compared itself with other totals in this run")
        return remarks(question, data)

    def _cohort_warning(self, seat: Seat, question: requests.Request[Any], notes: Notes) -> str:
        """Once for each change of the cohort."""
        if isinstance(question, requests.Stamp):
            return ""
        before, now = notes.get("cohort"), seat.cohort.roll
        if before == now:
            return ""
        notes["cohort"] = now
        if len(seat.cohort.names) == 1:
            text = "No other site takes part, so the totals are this site's own sums."
        elif before is not None:
            text = requests.exposure(listing(sorted({*json.loads(before)} ^ {*seat.cohort.names})))
        else:
            return ""
        log.warning("%s: %s", self.name, text)
        return text

    def _keep(self, model: Model, notes: Notes, alone: TrainAlone | None) -> None:
        if self.model is None:
            return
        model.save(self.model)
        report = gain_file(self.model)
        report.unlink(missing_ok=True)  # it was about the model before
        with suppress(DataError, Refused):
            figures = gain(self.prepared(model.summary.time_unit, notes), model, self.name, alone)
            write_text(report, json.dumps(figures, indent=2) + "\n")

    def _refusal(self, request: Envelope, reason: str, kind: str = "") -> Envelope:
        return Envelope.of(requests.Refusal(reason, kind), request.ticket, self.name)

    def _record(self, run_id: int, stage: str, error: Exception) -> None:
        log.error("%s, stage %s: %s", self.name, stage, error, exc_info=not isinstance(error, DataError | OSError))
        if self.state:
            with suppress(OSError):
                audit.log_error(self.state, run_id, stage, error)


@lru_cache(maxsize=2)
def _decode(layout: str, data: bytes) -> Any:
    """The sites of one simulating process all get the same request."""
    return Envelope(layout, data, "").value()
