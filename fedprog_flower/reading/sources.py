"""Which files a read depends on. Nothing here needs pandas."""

import os
from collections.abc import Collection
from pathlib import Path

from ..base.errors import DataError
from ..base.files import StrPath
from ..fleet.names import natural_key
from .cells import limits
from .description.file import Description, describe, is_description
from .options import ReadOptions

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".parquet", ".pq", ".xlsx", ".xlsm", ".xls")


def source_files(source: StrPath, options: ReadOptions) -> list[Path]:
    """Every file that reading `source` opens: itself, a folder's tables, and the site's other tables."""
    description, files = describe(source, options.given), [Path(source)] if is_description(source) else []
    for part in description.parts:
        path = Path(part.source)
        files += folder_files(path, beside_readings(description))[0] if path.is_dir() else [path]
    return list(dict.fromkeys(files))


def beside_readings(description: Description) -> list[Path]:
    sources = (part.source for part in description.parts if part.kind != "readings")
    return [Path(source).resolve() for source in sources if isinstance(source, str | os.PathLike)]


def folder_files(folder: Path, spared: Collection[Path]) -> tuple[list[Path], list[Path]]:
    """The tables in a folder and its subfolders, but for the `spared`; and their other visible entries, by name."""
    tables: list[Path] = []
    others: list[Path] = []

    def visit(place: Path, above: set[Path]) -> None:
        try:
            entries = [path for path in place.iterdir() if not path.name.startswith((".", "~$", "__MACOSX"))]
        except OSError as error:
            raise DataError(f"{place}: cannot list it ({error.strerror}). Check its permissions.") from error
        limits.check_count(str(folder), len(tables) + len(others) + len(entries), limits.MAX_FILES, "files")
        for path in sorted(entries, key=lambda path: natural_key(path.name)):
            name = path.name.lower().removesuffix(".gz")
            if path.is_dir() and path.resolve() not in above:  # a link may lead back up
                visit(path, above | {path.resolve()})
            elif not (spared and path.resolve() in spared) and not name.endswith(".toml"):
                is_table = name.endswith(_SUFFIXES) and not name.startswith(("readme.", "license.", "licence."))
                (tables if is_table and not path.is_dir() else others).append(path)

    visit(folder, {folder.resolve(), *folder.resolve().parents})
    return tables, others


def file_unit(path: Path) -> str:
    """The unit that a file in a folder is named after."""
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
