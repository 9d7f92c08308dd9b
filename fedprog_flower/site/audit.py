"""A site's own records: a line for each reply that left it, and the errors that did not."""

import hashlib
import json
import os
import traceback
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ..protocol.cohort import parse_cohort
from ..protocol.envelope import Envelope


@dataclass
class Entry:
    """What becomes known of a request while it is answered."""

    run: int
    stage: str = "unknown"
    warnings: list[str] = field(default_factory=list)


def log_reply(folder: Path, entry: Entry, request: Envelope, reply: Envelope) -> None:
    """Append to replies.jsonl. It is written before the reply leaves: what cannot be logged is not sent."""
    refused = '"$":"Refusal"' in reply.layout
    line = {
        "time": _now(),
        "run": entry.run,
        "stage": entry.stage,
        "refused": refused,
        "shapes": _shapes(json.loads(reply.layout)),
        "remarks": json.loads(reply.verdicts or "[]"),
        "bytes": reply.size,
        "sha256": _hash(reply),
        "masked_among": len(parse_cohort(request.cohort).names) if reply.sealed else 0,
        "request": {"run": request.run[:64], "ticket": request.ticket[:64], "sha256": _hash(request)},
    }
    line |= {"reason": reply.value().reason} if refused else {}
    line |= {"warning": " ".join(entry.warnings)} if entry.warnings else {}
    _append(folder / "replies.jsonl", json.dumps(line) + "\n")


class NewWarnings:
    """Follows replies.jsonl from its present end, for the operator: each reply is made by a process of its own."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "replies.jsonl"
        self._read = self._path.stat().st_size if self._path.exists() else 0

    def take(self) -> list[str]:
        """Those of the lines that have been completed since the last call."""
        try:
            with self._path.open("rb") as stream:
                stream.seek(start := self._read if self._read <= self._path.stat().st_size else 0)
                text = stream.read().rpartition(b"\n")[0]
            self._read = start + len(text) + bool(text)
            return [entry["warning"] for entry in map(json.loads, text.splitlines()) if "warning" in entry]
        except (OSError, ValueError):
            return []


def log_error(folder: Path, run: int, stage: str, error: Exception) -> None:
    """Append the whole story to errors.log."""
    _append(folder / "errors.log", f"{_now()} run {run}, stage {stage}\n{''.join(traceback.format_exception(error))}\n")


def _hash(envelope: Envelope) -> str:
    return hashlib.sha256(envelope.layout.encode() + envelope.data + envelope.sealed).hexdigest()


def _shapes(layout: Any, name: str = "") -> dict[str, list[int]]:
    if isinstance(layout, dict) and "$" not in layout:
        return {name: layout.get("#", [])}
    parts = layout.items() if isinstance(layout, dict) else enumerate(layout) if isinstance(layout, list) else ()
    return {key: shape for label, part in parts for key, shape in _shapes(part, f"{name}.{label}".lstrip(".")).items()}


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _append(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "a", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as stream:
        stream.write(text)
        stream.flush()
        os.fsync(stream.fileno())
