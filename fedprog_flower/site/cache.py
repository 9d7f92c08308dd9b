"""A site's prepared data. In a deployment each message starts a new process, so they are also kept on disk."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from .._version import __version__
from ..base import record_files
from ..base.errors import FedprogError

T = TypeVar("T")


class Cache:
    """One value a slot, replaced when its key changes. Losing it costs time and nothing else."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._slots: dict[str, tuple[str, Any]] = {}

    def get(self, slot: str, key: str, compute: Callable[[], T], *, on_disk: bool = True) -> T:
        key = f"{__version__}/{key}"
        if slot not in self._slots or self._slots[slot][0] != key:
            self._slots[slot] = self._stored(slot, key, compute) if self.folder and on_disk else (key, compute())
        value: T = self._slots[slot][1]
        return value

    def _stored(self, slot: str, key: str, compute: Callable[[], Any]) -> tuple[str, Any]:
        assert self.folder is not None
        path = self.folder / f"{slot}.cache"
        with suppress(FedprogError):
            if (entry := record_files.load(path, "cache", tuple))[0] == key:
                return key, entry[1]
        entry = key, compute()
        with suppress(FedprogError):
            record_files.save(path, "cache", entry, mode=0o600)
        return entry
