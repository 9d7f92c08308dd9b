"""A site's tags under the federation's names, and in the units that its description states."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...base.errors import DataError
from ...base.text import listing
from ...fleet.fleet import Fleet
from ...fleet.measures import converter
from ...fleet.names import column_key
from ..description.file import Sensor


def renamed(fleet: Fleet, sensors: Mapping[str, Sensor], description: str) -> Fleet:
    """Several tags may become one sensor, as where each machine has its own. They must not be read at once."""
    stated, found = {column_key(tag): sensor for tag, sensor in sensors.items()}, dict(fleet.measures)
    merged: dict[str, tuple[str, np.ndarray, str]] = {}
    for tag, values in zip(fleet.columns, fleet.values.T, strict=True):
        sensor = stated.get(column_key(tag), Sensor())
        name, unit = sensor.name or tag, found.get(tag) or sensor.unit
        if sensor.unit and converter(sensor.unit, unit) is None:
            raise DataError(
                f"{description}: '{tag}' is in {sensor.unit} here, and in {unit} in its table. Correct one."
            )
        _, before, first = merged.get(key := column_key(name), (name, np.full(len(values), np.nan), ""))
        wanted = first or sensor.convert_to or sensor.unit or unit
        if wanted and (convert := converter(unit, wanted)) is None:
            problem = (
                f"is in {unit}, which cannot become {wanted}" if unit else f"has no unit that could become {wanted}"
            )
            raise DataError(f"{description}: '{tag}' {problem}. Correct its 'unit' in [sensors].")
        values = convert(values) if wanted and convert else values
        if (both := ~np.isnan(values + before) & ~np.isclose(values, before)).any():
            raise DataError(
                f"{description}: '{tag}' and another tag are both called '{name}', and unit "
                f"'{fleet.units[fleet.row_unit[np.argmax(both)]]}' has them at one time. Give them two names."
            )
        merged[key] = name, np.where(np.isnan(values), before, values), wanted
    texts = tuple(
        replace(text, name=stated.get(column_key(text.name), Sensor()).name or text.name) for text in fleet.texts
    )
    absent = [tag for tag in sensors if not fleet.has(tag)]
    return replace(
        fleet,
        columns=tuple(name for name, _, _ in merged.values()),
        values=np.column_stack([np.empty((len(fleet.age), 0)), *(values for _, values, _ in merged.values())]),
        measures=tuple((name, unit) for name, _, unit in merged.values() if unit),
        texts=texts,
        notes=(*fleet.notes, *[f"The description names {listing(absent)}, which no table has."] * bool(absent)),
    )
