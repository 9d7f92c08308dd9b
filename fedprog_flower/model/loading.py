"""Model files of every format."""

from typing import Any

from ..base import record_files
from ..base.files import StrPath
from .format1.migration import builders
from .format2.migration import BUILDERS
from .model import Model
from .parts import AnyModel


def load(path: StrPath) -> AnyModel:
    """Read a model file of any release. It holds numbers and text only, so loading runs no code.

    Args:
        path: The file that `save` wrote.

    Returns:
        A `Model` or a `PartsModel`.

    Raises:
        FedprogError: The file is missing, damaged, no model, or of a later release.
    """
    kinds: Any = AnyModel
    model: AnyModel = record_files.load(path, "model", kinds, 1 << 30, older={1: builders(Model), 2: BUILDERS})
    return model
