"""What a site remembers of a run: which data it began with, the seed of its key, and the masks that it has used."""

import hashlib
import os
import secrets
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from flwr.app import ConfigRecord, RecordDict

from ..base.files import write_text

KEPT_RUNS = 3
_PREFIX = "fedprog-run-"


class Notes(Protocol):
    """Texts by name, as in a dict."""

    def get(self, name: str, /) -> Any: ...

    def setdefault(self, name: str, value: str, /) -> Any: ...

    def __setitem__(self, name: str, value: str, /) -> None: ...


def notes_of(run: str, folder: Path | None, state: RecordDict) -> Notes:
    """In the `folder`, where they outlast a restart; without one, in the `state` that Flower keeps for the node."""
    name = _PREFIX + _safe(run)
    if folder is not None:
        return FolderNotes(folder / name)
    if name not in state:
        state[name] = ConfigRecord()
        for old in [key for key in state if key.startswith(_PREFIX)][:-KEPT_RUNS]:
            del state[old]
    notes: Any = state[name]
    return notes


def lasting_notes(folder: Path | None, state: RecordDict) -> Notes:
    """Those that outlast runs, whose names the coordinator can make up."""
    if folder is not None:
        return FolderNotes(folder / "notes")
    notes: Any = state.setdefault("fedprog-notes", ConfigRecord())
    return notes


@dataclass(frozen=True)
class Memory:
    """Where a site's notes are while it answers one request."""

    run: Notes
    lasting: Notes


class FolderNotes:
    """A file a note. Two processes may answer at once, and of two that set a default only one succeeds."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        is_new = not folder.exists()
        folder.mkdir(0o700, parents=True, exist_ok=True)
        os.utime(folder)
        if is_new:
            others = [path for path in folder.parent.glob(f"{_PREFIX}*") if path != folder]
            for old in oldest(others, KEPT_RUNS - 1):
                with suppress(OSError):  # all at once, for a seed must never outlive the list of its used masks
                    shutil.rmtree(old.rename(old.with_name(f".{secrets.token_hex(8)}")))

    def get(self, name: str, /) -> str | None:
        try:
            return self._path(name).read_text("utf-8")
        except FileNotFoundError:
            return None

    def setdefault(self, name: str, value: str, /) -> str | None:
        if not (path := self._path(name)).exists():
            write_text(draft := self.folder / f".{secrets.token_hex(8)}", value, 0o600)
            with suppress(FileExistsError):
                os.link(draft, path)
            draft.unlink()
        return self.get(name)

    def __setitem__(self, name: str, value: str, /) -> None:
        write_text(self._path(name), value, 0o600)

    def _path(self, name: str) -> Path:
        return self.folder / _safe(name)


def oldest(paths: list[Path], kept: int) -> list[Path]:
    """All but the `kept` that were touched last."""
    times = {}
    for path in paths:
        with suppress(OSError):
            times[path] = path.stat().st_mtime_ns
    return sorted(times, key=times.__getitem__, reverse=True)[kept:]


def _safe(name: str) -> str:
    """The coordinator chooses the names of runs and tickets, so they never become paths as they are."""
    return hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:32]
