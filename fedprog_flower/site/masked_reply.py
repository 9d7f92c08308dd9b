"""What a site does with a request in a masked run."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from ..base import records
from ..methods.diagnostics.self_check import WITHHELD
from ..protocol import requests
from ..protocol.envelope import Envelope
from ..protocol.fixed_point import packing
from ..protocol.requests import Verdicts
from . import sealed_ring
from .masks import Masker
from .memory import Memory
from .prepared import SiteData

_VERDICTS_A_DAY = 4
"""Each set of totals that a pinned site compares itself with narrows its figures down a little, if they are made up."""


@dataclass
class MaskedReply:
    """`warn` puts a text into the site's own log, and `record` an error."""

    request: Envelope
    data: SiteData
    masker: Masker
    memory: Memory
    pinned: bool
    warn: Callable[[str], None]
    record: Callable[[Exception], None]
    verdicts: Callable[[requests.Request[Any]], Verdicts]

    def to(self, question: requests.Request[Any], answer: Callable[[], object]) -> tuple[bytes, Verdicts]:
        """The sealed part of the reply, and the verdicts. `answer` gives the site's own sums."""
        if not isinstance(question, requests.Stamp):
            self._watch_cohort()
        if isinstance(question, requests.SealedTurn):
            return sealed_ring.take_turn(question, self.request.sealed, self.data, self.masker, self.pinned)
        layout, blank = records.encode(question.blank())
        try:
            if isinstance(question, requests.RingEnd):
                value: object = sealed_ring.release(question, self.request.sealed, self.masker, self.pinned)
            else:
                value = answer()
            term, said = records.encode(value)[1].reshape(blank.shape), self._limited_verdicts(question)
        except Exception as error:
            if not self.pinned:
                raise
            self.record(error)  # whether it fails may depend on its figures, so a pinned site does not say that it did
            term, said = None, ()
        form = packing(layout, () if self.request.wide else question.narrow)
        sealed, fitted = self.masker.mask(term, form, question.raw, self.request, self.memory.run)
        if not fitted:
            why = "It could not answer; see errors.log." if term is None else "One of its sums did not fit the format."
            self.warn(f"This site raised an alarm in place of its sums. {why}")
        return sealed, said

    def _limited_verdicts(self, question: requests.Request[Any]) -> Verdicts:
        if self.pinned and isinstance(question, requests.Verdict | requests.LastVerdict):
            own = self.data.fleet.fingerprint * bool(self.data.part)  # so a made-up part gets no verdicts of its own
            asked = records.key(question)
            slots = (f"verdict {datetime.now(UTC).date()} {own} {slot}" for slot in range(_VERDICTS_A_DAY))
            if not any(self.memory.lasting.setdefault(slot, asked) == asked for slot in slots):
                self.warn(f"It was asked to compare itself with more than {_VERDICTS_A_DAY} sets of totals today.")
                return (WITHHELD,)
        return self.verdicts(question)

    def _watch_cohort(self) -> None:
        """Warns once of each change, within a run or from one to the next."""
        cohort, notes = self.masker.cohort, self.memory.lasting
        if (before := notes.get("cohort")) == cohort.roll:
            return
        notes["cohort"] = cohort.roll
        if len(cohort.names) == 1:
            self.warn("No other site takes part, so the totals are this site's own sums.")
        elif before is not None:
            self.warn(requests.exposure(json.loads(before), cohort.names))
