"""The ring in a masked run. Its state goes from site to site in parcels, which the coordinator carries unopened."""

from dataclasses import replace

import numpy as np

from ..base import records
from ..numerics.pca.ring import RingProgress
from ..protocol.requests import SETTLED, Remarks, RingEnd, RingResult, RingTurn, SealedTurn
from .handlers import answer
from .masks import Seat
from .policy import Refused
from .prepared import Prepared


def take_turn(request: SealedTurn, parcel: bytes, site: Prepared, seat: Seat, pinned: bool) -> tuple[bytes, Remarks]:
    """The parcel for the next site, and the remarks."""
    plan = request.plan
    opened = _open(parcel, request, seat) if parcel else (RingProgress.starting(plan.start), np.zeros(plan.sites, bool))
    if opened is None or plan.sites != len(seat.cohort.names):
        raise Refused("the ring's state was not sealed for it")
    progress, visited = opened
    progress = replace(
        progress, state=answer(RingTurn(plan.feature_map, progress.state, plan.rows, plan.printed), site)
    )
    visited[seat.place] = True
    if request.ends_sweep:
        if pinned and not visited.all():
            raise Refused("it ends a sweep only after all the pinned sites have had a turn")
        progress = progress.after_sweep(plan.printed, plan.tolerance)
    layout, vector = records.encode((progress, visited))
    content = layout.encode() + b"\n" + vector.astype("<f8").tobytes()
    return seat.seal(content, seat.cohort.places[request.receiver], _purpose(request)), (SETTLED,) * progress.settled


def release(request: RingEnd, parcel: bytes, seat: Seat, pinned: bool) -> RingResult:
    """The site that can open the last parcel gives the result, and the others zeros."""
    result = request.blank()
    if (opened := _open(parcel, request, seat)) is None:
        return result
    progress, visited = opened
    if pinned and not visited.all():
        raise Refused("it gives the subspace only after all the pinned sites have had a turn")
    result.movements[: len(progress.movements)] = progress.movements
    return RingResult(progress.state.subspace, result.movements, float(len(progress.movements)), visited * 1.0)


def _open(parcel: bytes, request: SealedTurn | RingEnd, seat: Seat) -> tuple[RingProgress, np.ndarray] | None:
    if (content := seat.unseal(parcel, _purpose(request))) is None:
        return None
    layout, _, data = content.partition(b"\n")
    progress, visited = records.decode(layout.decode(), np.frombuffer(data, "<f8"))
    return progress, visited


def _purpose(request: SealedTurn | RingEnd) -> bytes:
    """A parcel opens only under the plan that it was sealed under, so all sites follow the same."""
    return records.key(request.plan).encode()
