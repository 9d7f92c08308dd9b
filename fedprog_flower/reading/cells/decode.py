"""From a file to its bytes, and from bytes in any encoding to UTF-8."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from ...base.errors import DataError, SettingsError
from . import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF document",
    b"\x89HDF": "an HDF5 file",
    b"\x89PNG": "a picture",
    b"MATLAB 5": "a MATLAB file",
    b"SQLite format": "a database",
    b"ARROW1": "an Arrow file",
    b"\xfd7zXZ": "an xz archive",
    b"BZh9": "a bzip2 archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
}
# Western text has lone accents and signs. Runs of them, rare signs or UTF-8 sequences mean another encoding.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc0-\xff]{3}|[\x81-\x83\x86-\x88\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]")
_CHUNK = 2**24


def read_bytes(path: Path) -> bytes:
    """The content of a file or a pipe, unpacked if it is gzip."""
    try:
        if path.is_file():
            limits.check_count(str(path), path.stat().st_size, limits.MAX_BYTES, "bytes")
            data = path.read_bytes()
        else:
            with path.open("rb") as stream:
                data = _drain(stream, str(path), limits.MAX_BYTES)
    except FileNotFoundError:
        raise DataError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise DataError(f"{path}: cannot read it ({error.strerror}). Check the path and its permissions.") from error
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        return _drain(gzip.GzipFile(fileobj=io.BytesIO(data)), str(path), len(data))
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{path}: the gzip file is damaged or cut short ({error}). Copy it again.") from error


def _drain(stream: io.BufferedIOBase, name: str, packed: int) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        content.write(chunk)
        limits.check_unpacked(name, packed, content.tell())
        if chunk.count(0) == _CHUNK:
            raise DataError(f"{name}: it holds long runs of NUL bytes, so it is not a table. Check the path.")
    return content.getvalue()


def to_utf8(data: bytes, name: str, encoding: str | None, notes: list[str]) -> bytes:
    """Text as UTF-8 without a byte-order mark. A mark in the file counts for more than `encoding`."""
    for signature, kind in _FOREIGN.items():
        if data.startswith(signature):
            raise DataError(f"{name}: this is {kind}. Save the table as CSV, xlsx or Parquet.")
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data[3:], "utf-8"
    encoding = next((codec for mark, codec in _MARKS if data.startswith(mark)), encoding) or _wide_encoding(data)
    if encoding is None and b"\0" in data[:4096] and re.search(rb"[\x01-\x08]", data[:4096]):
        raise DataError(f"{name}: this is a binary file, not a table. Save the table as CSV, xlsx or Parquet.")
    if encoding is not None or not data.isascii():
        data = _recode(data, name, encoding, notes)
    if (position := data.find(0)) >= 0:
        raise DataError(f"{name}, line {_line(data, position)}: a NUL byte, so the file is damaged. Export it again.")
    if re.search(rb"\r[^\n]", data[:65536]):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 without a mark shows in every other byte being zero."""
    even, odd = data[:400:2], data[1:400:2]
    for high, low, codec in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return codec
    return None


def _recode(data: bytes, name: str, encoding: str | None, notes: list[str]) -> bytes:
    try:
        text = data.decode(encoding or "utf-8")
        return text.encode() if encoding else data
    except LookupError:
        raise SettingsError(f"'encoding' cannot be '{encoding}'. Give a name such as cp1252 or utf-8.") from None
    except UnicodeError as error:
        position = getattr(error, "start", 0)
    if encoding is None and not _NOT_WESTERN.search(data):
        notes.append(
            "The text is not UTF-8 and was read as Western European (cp1252). If names look wrong, set --encoding."
        )
        return data.decode("cp1252").encode()
    raise DataError(
        f"{name}, line {_line(data, position)}: the text is not valid {encoding or 'UTF-8'}. Save the file as UTF-8, "
        "or name its code page with --encoding (cp1250, cp1251, cp1252, cp932, cp949, gbk...)."
    )


def _line(data: bytes, position: int) -> int:
    return data.count(b"\n", 0, position) + 1
