"""Typed records and their one encoding, used for messages, model files, checkpoints and caches.

A record becomes a JSON *layout* (structure, text and whole numbers) and one float64 vector (floats and arrays).
Nothing is pickled, and only classes marked with `@record` can be rebuilt. The names of those classes and of their
fields are part of the file format, so one that is renamed keeps its old name there through `stored_as`.
"""

import dataclasses
import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, dataclass_transform

import numpy as np

T = TypeVar("T")
_CLASSES: dict[str, Callable[..., Any]] = {}
_STORED_NAMES: dict[type, str] = {}
_STORED_FIELDS: dict[str, dict[str, str]] = {}
_DTYPES = {"f": np.float64, "i": np.int64, "b": np.bool_}


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(dataclasses.field,))
def record(cls: type[T]) -> type[T]:
    """Make a frozen dataclass that can be encoded."""
    return register(dataclasses.dataclass(frozen=True, eq=False)(cls))


def register(cls: type[T]) -> type[T]:
    """Allow an existing dataclass to be encoded."""
    if _CLASSES.setdefault(cls.__name__, cls).__module__ != cls.__module__:
        raise TypeError(f"There is a record called {cls.__name__} already, and files could not tell the two apart.")
    _CLASSES[cls.__name__] = cls
    return cls


def stored_as(name: str, **fields: str) -> Callable[[type[T]], type[T]]:
    """Keep a renamed record's old name in files, and the old names of these fields."""

    def rename(cls: type[T]) -> type[T]:
        del _CLASSES[cls.__name__]
        _CLASSES[name], _STORED_NAMES[cls] = cls, name
        _STORED_FIELDS[name] = fields
        return cls

    return rename


def encode(value: object) -> tuple[str, np.ndarray]:
    """The layout and the vector of a record."""
    parts: list[np.ndarray] = [np.empty(0)]

    def walk(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            parts.append(item.ravel())
            return {"#": item.shape, "t": item.dtype.kind}
        if isinstance(item, float):
            parts.append(np.array([item]))
            return {}
        if isinstance(item, tuple | list):
            return [walk(part) for part in item]
        if dataclasses.is_dataclass(item):
            kind = _STORED_NAMES.get(type(item)) or type(item).__name__
            stored = _STORED_FIELDS.get(kind, {})
            return {"$": kind} | {
                stored.get(name, name): walk(getattr(item, name)) for name in item.__dataclass_fields__
            }
        return item

    layout, vector = json.dumps(walk(value), separators=(",", ":")), np.concatenate(parts)
    parts.clear()  # `walk` refers to itself, and would hold the arrays until the next collection
    return layout, vector


def decode(layout: str, vector: np.ndarray, builders: Mapping[str, Callable[..., Any]] | None = None) -> Any:
    """The inverse of `encode`. Raises ValueError if the two do not describe a record.

    `builders` stand in for the classes of their names.
    """
    position, classes = 0, {**_CLASSES, **builders} if builders else _CLASSES

    def take(count: int) -> np.ndarray:
        nonlocal position
        position += count
        return vector[position - count : position]

    def walk(item: Any) -> Any:
        if isinstance(item, list):
            return tuple(map(walk, item))
        if not isinstance(item, dict):
            return item
        if "$" in item:
            kind = item.pop("$")
            present = {old: new for new, old in _STORED_FIELDS.get(kind, {}).items()}
            return classes[kind](**{str(present.get(name, name)): walk(part) for name, part in item.items()})
        if "#" in item:
            return take(math.prod(item["#"])).reshape(item["#"]).astype(_DTYPES[item["t"]])
        return float(take(1)[0])

    try:
        value = walk(json.loads(layout))
    except (KeyError, TypeError, IndexError, RecursionError) as error:
        raise ValueError(f"not a known record: {error!r}") from error
    if position != len(vector):
        raise ValueError("the layout does not match the values")
    vector = vector[:0].copy()  # as in `encode`
    return value


def digest(layout: str, vector: np.ndarray) -> str:
    """The SHA-256 of an encoded record."""
    return hashlib.sha256(layout.encode() + vector.tobytes()).hexdigest()


def key(value: object) -> str:
    """The digest of a record."""
    return digest(*encode(value))


def take(value: T, rows: np.ndarray) -> T:
    """Some rows of a record whose fields are arrays with a row for each, or None."""
    return type(value)(*(None if part is None else part[rows] for part in vars(value).values()))


def join(values: Sequence[T]) -> T:
    """The rows of several such records, one after another."""
    fields = zip(*(vars(value).values() for value in values), strict=True)
    return type(values[0])(*(None if parts[0] is None else np.concatenate(parts) for parts in fields))
