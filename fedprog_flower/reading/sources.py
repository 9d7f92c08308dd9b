"""Which files a read depends on. Nothing here needs pandas."""

from pathlib import Path

from ..base.errors import DataError
from ..base.files import StrPath
from ..fleet.names import natural_key
from .cells import limits
from .options import ReadOptions

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".parquet", ".pq", ".xlsx", ".xlsm", ".xls")


def source_files(source: StrPath, options: ReadOptions) -> list[Path]:
    """Every file that reading `source` opens: itself or a folder's tables, then the table of failures."""
    path = Path(source)
    files = folder_files(path, options)[0] if path.is_dir() else [path]
    return list(dict.fromkeys([*files, Path(options.failures)] if options.failures else files))


def folder_files(folder: Path, options: ReadOptions) -> tuple[list[Path], list[Path]]:
    """The tables of readings in a folder and its subfolders, and their other visible entries, in natural order."""
    failures = Path(options.failures).resolve() if options.failures else None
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
            elif failures is None or path.resolve() != failures:
                is_table = name.endswith(_SUFFIXES) and not name.startswith(("readme.", "license.", "licence."))
                (tables if is_table and not path.is_dir() else others).append(path)

    visit(folder, {folder.resolve(), *folder.resolve().parents})
    return tables, others


def file_unit(path: Path) -> str:
    """The unit that a file in a folder is named after."""
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
