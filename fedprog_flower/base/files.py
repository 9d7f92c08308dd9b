"""Atomic writing: a reader sees the old file or the whole new one."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from .errors import FedprogError
from .system import replace_file

StrPath = str | os.PathLike[str]


@contextmanager
def replacing(path: StrPath, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Open a stream whose content takes the place of `path` once the block has succeeded."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file() and not target.is_dir():  # a pipe or a device, /dev/stdout
            with target.open("wb") as stream:
                yield stream
            return
        target = target.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
        try:
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            replace_file(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise FedprogError(f"{path}: cannot write it ({error.strerror}). Choose another path.") from error


def write_text(path: StrPath, text: str, mode: int = 0o666) -> None:
    """Replace `path` with `text` in UTF-8."""
    with replacing(path, mode) as stream:
        stream.write(text.encode())
