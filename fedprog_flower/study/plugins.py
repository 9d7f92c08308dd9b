"""A user's own objects, which a study names as file.py:name or module:name."""

import copy
import re
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from ..base.errors import SettingsError

_REFERENCE = re.compile(r"(.+\.py|[\w.]+):(\w+)")


def is_reference(value: object) -> bool:
    return isinstance(value, str) and bool(_REFERENCE.fullmatch(value))


def module_of(reference: str, folder: Path) -> Any:
    """A file counts from the study's `folder`, where a module is looked for too."""
    name, wanted = reference.rpartition(":")[0], None
    if name.endswith(".py"):
        wanted = (folder / name).resolve()
        folder, name = wanted.parent, wanted.stem
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    try:
        module = import_module(name)
    except Exception as error:
        raise SettingsError(f"'{reference}' cannot be loaded ({error!r}). Check its path and its code.") from error
    if wanted and Path(module.__file__ or "").resolve() != wanted:
        raise SettingsError(f"'{reference}' is missing, or another module is called {name}. Check or rename the file.")
    return module


def load_object(reference: str, folder: Path, make: bool) -> Any:
    """If `make`, a class gives an instance. No trial is to inherit the state of another, so an instance is copied."""
    module, name = module_of(reference, folder), reference.rpartition(":")[2]
    if not hasattr(module, name):
        raise SettingsError(f"'{reference}': {module.__name__} has no '{name}'. Check the spelling.")
    if not (make and isinstance(found := getattr(module, name), type)):
        return copy.deepcopy(getattr(module, name))
    try:
        return found()
    except TypeError as error:
        raise SettingsError(f"'{reference}' cannot be made without arguments ({error}). Name an instance.") from error
