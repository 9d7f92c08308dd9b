"""Which files a read depends on."""

from pathlib import Path

from ..files import StrPath
from .options import ReadOptions


def source_files(source: StrPath, options: ReadOptions) -> list[Path]:
    """Every file that reading `source` opens."""
    return [Path(source)]
