"""Checkpoints: the sum of each finished round, filed under its request, its sites and their data.

The coordinator's arithmetic is deterministic. So a run that starts again asks the same questions, finds the answers
here, and reaches the point where it stopped without troubling the sites.
"""

import hashlib
from pathlib import Path

import numpy as np

from ...base import record_files
from ...base.errors import DataError
from ...base.files import StrPath
from ...protocol.envelope import Envelope
from ...protocol.requests import Verdicts


class Checkpoints:
    def __init__(self, folder: StrPath) -> None:
        self.folder = Path(folder)

    def find(self, request: Envelope, sites: list[tuple[str, str]]) -> tuple[np.ndarray, dict[str, Verdicts]] | None:
        """`sites` are names and data fingerprints. A damaged checkpoint only means asking again."""
        try:
            total, verdicts = record_files.load(self._path(request, sites), "checkpoint", tuple)
        except DataError:
            return None
        return total, dict(verdicts)

    def keep(
        self, request: Envelope, sites: list[tuple[str, str]], total: np.ndarray, verdicts: dict[str, Verdicts]
    ) -> None:
        record_files.save(self._path(request, sites), "checkpoint", (total, tuple(verdicts.items())), mode=0o600)

    def cohort(self) -> tuple[str, ...]:
        """The sites of the latest masked total."""
        try:
            return record_files.load(self.folder / "cohort.round", "checkpoint", tuple)
        except DataError:
            return ()

    def keep_cohort(self, names: tuple[str, ...]) -> None:
        record_files.save(self.folder / "cohort.round", "checkpoint", names, mode=0o600)

    def outdated(self) -> int:
        """How many were written in an older format, whose questions are no longer asked."""
        return sum(
            (record_files.format_of(path) or record_files.FORMAT) < record_files.FORMAT
            for path in self.folder.glob("*.round")
        )

    def clear(self) -> None:
        for path in self.folder.glob("*.round"):
            path.unlink()

    def _path(self, request: Envelope, sites: list[tuple[str, str]]) -> Path:
        key = hashlib.sha256(repr((request.version, request.layout, request.part, sites)).encode() + request.data)
        return self.folder / f"{key.hexdigest()[:40]}.round"
