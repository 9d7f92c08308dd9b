"""How a table differs from what a model was trained on."""

from typing import TYPE_CHECKING, cast

from ..base.errors import DataError
from ..base.text import listing
from ..fleet.fleet import Fleet
from ..fleet.measures import same_unit
from ..fleet.names import column_key

if TYPE_CHECKING:
    from .model import Model
    from .parts import AnyModel

_OTHER_STEP = 2.5
"""So many times shorter or longer than in training."""


def other_step(model: "Model", fleet: Fleet) -> tuple[str, bool]:
    """What is to be said of the fleet's step, if anything; and whether it is the shorter."""
    usual, own = model.summary.step / model.per_unit_of(fleet), fleet.step
    if not (usual and own) or 1 / _OTHER_STEP < own / usual < _OTHER_STEP:
        return "", False
    unit = f" {fleet.time_unit}".rstrip()
    text = f"Its rows are {own:.3g}{unit} apart, and those in training were {usual:.3g}{unit}."
    if own > usual:
        return f"{text} Predictions will be less sure.", False
    return f"{text} Closer rows may be noisier, and raise false alarms. Set --resample {usual:.3g}{unit.strip()}.", True


def differences(model: "AnyModel", fleet: Fleet) -> tuple[list[str], bool]:
    """In words, and whether they keep the model from working on the fleet."""
    if parts := getattr(model, "parts", None):
        if not fleet.parts:
            return ["It names no parts, and the model has some. Set --component-column."], True
        each = [_differences(own, fleet.part(name)) for name, own in parts.items()]
        return list(dict.fromkeys(text for texts, _ in each for text in texts)), any(unfit for _, unfit in each)
    return _differences(cast("Model", model), fleet)


def _differences(model: "Model", fleet: Fleet) -> tuple[list[str], bool]:
    wanted, theirs = model.summary.sensors + model.summary.conditions, model.recipe.preprocessor.measures
    try:
        model.accept(fleet, quiet=True)
    except DataError as error:
        return [str(error).removeprefix(f"{fleet.source}: ")], True
    own, keys = {column_key(name): unit for name, unit in fleet.measures}, set(map(column_key, wanted))
    stated = [(name, own.get(column_key(name)), unit) for name, unit in theirs if fleet.has(name)]
    lists = {
        "It lacks these, which are gaps": [name for name in wanted if not fleet.has(name)],
        "The model does not use": [name for name in fleet.columns if column_key(name) not in keys],
        "Converted": [
            f"{name} from {ours} to {unit}" for name, ours, unit in stated if ours and not same_unit(ours, unit)
        ],
        "It states no unit, and is taken to have": [f"{name} in {unit}" for name, ours, unit in stated if not ours],
    }
    found = [f"{label}: {listing(names)}." for label, names in lists.items() if names]
    step = (
        other_step(model, fleet)[0] if model.summary.step else "The model is of an earlier release, and knows no step."
    )
    return [*found, *filter(None, [step])], False
