"""What tells units apart whatever their site, their names and the units of measure."""

import hashlib
from collections.abc import Sequence

import numpy as np

from ..fleet.fleet import Fleet


def unit_labels(fleet: Fleet, values: np.ndarray, timed: bool) -> tuple[str, ...]:
    """A unit's number of rows, its first ups and downs and, if `timed`, where in its life its rows begin and end."""
    labels, rises = [], np.diff(values, axis=0)
    with np.errstate(invalid="ignore"):
        # The shift keeps round ages off the edges.
        shares = np.nan_to_num(fleet.age[[fleet.starts[:-1], fleet.last_rows]] / fleet.end * 1000 + 1 / np.pi).astype(
            int
        )
    courses = np.where(np.isnan(values[1:]), 3, (rises > 0) + 2 * (rises < 0)).astype(np.uint8).T
    for name, start, stop, share in zip(fleet.units, fleet.starts[:-1], fleet.starts[1:], shares.T, strict=True):
        first = courses[:, start : min(start + 24, stop) - 1]
        varied = sorted(c.tobytes().hex() for c in first[first.min(axis=1, initial=3) < first.max(axis=1, initial=0)])
        labels.append(f"{stop - start}/{''.join(varied) or name}" + f"/{share[0]}/{share[1]}" * timed)
    return tuple(labels)


def hashed(labels: Sequence[str], salt: object) -> np.ndarray:
    """A whole number for each label."""
    return np.array([int.from_bytes(hashlib.sha256(f"{salt}/{label}".encode()).digest()[:7]) for label in labels])
