"""A model for each part of a machine, or for each mode of failure, in one."""

import warnings
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, overload

import numpy as np

from ..base import record_files
from ..base.errors import FedprogWarning, SettingsError
from ..base.files import StrPath
from ..base.records import record
from ..base.text import listing, printable
from ..fleet.fleet import Fleet
from ..fleet.names import column_key
from ..fleet.today import known_on
from ..methods.diagnostics.warning_limits import WarningTexts
from .model import Model
from .prediction import PartsHistory, PartsPrediction, Prediction
from .summary import Summary


@dataclass(frozen=True)
class PartsSummary:
    """The parts' summaries, with what they have in common."""

    parts: dict[str, Summary]
    too_few: dict[str, str]

    @property
    def first(self) -> Summary:
        return next(iter(self.parts.values()))

    @property
    def time_unit(self) -> str:
        return self.first.time_unit

    @property
    def pinned(self) -> tuple[str, ...]:
        return self.first.pinned

    @property
    def notes(self) -> tuple[str, ...]:
        return self._merged("notes")

    @property
    def warnings(self) -> tuple[str, ...]:
        return *self._merged("warnings"), *self._unmodelled

    def to_dict(self) -> dict[str, Any]:
        common = {name: getattr(self.first, name) for name in ("method", "family", "time_unit", "sites", "masked")}
        return common | {
            "failures": sum(summary.failures for summary in self.parts.values()),
            "parts": {name: summary.to_dict() for name, summary in self.parts.items()},
            "too_few_failures": self.too_few,
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def __str__(self) -> str:
        own = (f"Part        {printable(name)}\n{summary}" for name, summary in self.parts.items())
        return "\n\n".join([*own, *map(printable, self._unmodelled)])

    @property
    def _unmodelled(self) -> list[str]:
        return [f"{name}: {reason}." for name, reason in self.too_few.items()]

    def _merged(self, field: str) -> tuple[str, ...]:
        """A text has the names of its parts before it, unless all have it."""
        owners: dict[str, list[str]] = {}
        for name, summary in self.parts.items():
            for text in getattr(summary, field):
                owners.setdefault(text, []).append(name)
        return tuple(text if len(own) == len(self.parts) else f"{listing(own)}: {text}" for text, own in owners.items())


@record
class PartsModel:
    """Made by `fit` or `load`, where the tables name parts."""

    models: tuple[tuple[str, Model], ...]
    too_few: tuple[tuple[str, int], ...]
    """The parts that have no model, with their failures."""

    @property
    def parts(self) -> dict[str, Model]:
        return dict(self.models)

    @property
    def summary(self) -> PartsSummary:
        reasons = {name: f"too few failures ({count}) for a model" for name, count in self.too_few}
        return PartsSummary({name: model.summary for name, model in self.models}, reasons)

    @property
    def sites(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(site for _, model in self.models for site in model.sites))

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for _, model in self.models for name in model.inputs))

    def save(self, path: StrPath) -> None:
        """Write the model, atomically."""
        record_files.save(path, "model", self)

    def read(self, source: Any, **options: Any) -> Fleet:
        """As `Model.read`."""
        from ..reading.read import read_for

        return read_for(source, options, self.summary.time_unit, self.inputs)

    def unmodelled(self, fleet: Fleet) -> dict[str, str]:
        """The parts, in training or in this fleet, of which it can say nothing; each with the reason."""
        known = set(map(column_key, [*self.parts, *self.summary.too_few]))
        new = (name for name in fleet.part_names if column_key(name) not in known)
        return self.summary.too_few | dict.fromkeys(new, "no such part in training")

    @overload
    def predict(self, data: Any, *, as_of: str | date | None = None) -> PartsPrediction: ...

    @overload
    def predict(
        self, data: Any, *, history: bool, as_of: str | date | None = None
    ) -> PartsPrediction | PartsHistory: ...

    def predict(
        self, data: Any, *, history: bool = False, as_of: str | date | None = None
    ) -> PartsPrediction | PartsHistory:
        """As `Model.predict`, for the machines and for each of their `parts`."""
        whole = fleet_for(self, data, as_of)
        parts = {name: model.predict(fleet, history=history) for name, model, fleet in each_part(self, whole)}
        return PartsHistory(parts) if history else self.combined(parts, whole)

    def combined(self, parts: dict[str, Prediction], whole: Fleet) -> PartsPrediction:
        first, unmodelled = next(iter(parts.values())), self.unmodelled(whole)
        texts = WarningTexts(len(first))
        texts.append(np.arange(len(first)), [_by_part(parts, row) for row in range(len(first))])
        failing = [name for name in unmodelled if dict(self.too_few).get(name) or whole.part(name).failed.any()]
        texts.add(np.full(len(first), bool(failing)), f"the risk leaves out {listing(failing)}, for want of a model")
        if dates := first.dates:
            every = [part.dates for part in parts.values() if part.dates]
            failed_at = np.fmin.reduce([own.failed_at for own in every])
            dates = replace(dates, as_of=np.max([own.as_of for own in every], axis=0), failed_at=failed_at)
        return PartsPrediction(
            causes=tuple(parts.values()),
            parts=parts,
            too_few=tuple(unmodelled.items()),
            unit=first.unit,
            age=np.max([part.age for part in parts.values()], axis=0),
            warning=texts.texts,
            time_unit=first.time_unit,
            dates=dates,
        )

    def __repr__(self) -> str:
        return str(self.summary)


AnyModel = Model | PartsModel


def fleet_for(model: AnyModel, data: Any, as_of: str | date | None = None) -> Fleet:
    fleet = known_on(data, as_of) if isinstance(data, Fleet) else model.read(data, as_of=as_of)
    nothing_ended = len(fleet) == fleet.machines and not (fleet.outcomes == "stated" and fleet.failed.any())
    if isinstance(model, PartsModel) and not fleet.parts and nothing_ended:
        text = "it names no parts, so each is taken to be as old as its machine. If any was replaced, give the log."
        warnings.warn(printable(f"{fleet.source}: {text}"), FedprogWarning, stacklevel=3)
        return replace(fleet, parts=(("", fleet),))
    return fleet


def single(model: AnyModel, what: str = "This") -> Model:
    """For what knows no parts."""
    if isinstance(model, PartsModel):
        raise SettingsError(
            f"{what} cannot take a model of several parts. Take one of its `parts`, or train without them."
        )
    return model


def models_of(model: AnyModel) -> dict[str, Model]:
    """By the names of the parts. A model of whole machines has one without a name."""
    return model.parts if isinstance(model, PartsModel) else {"": model}


def with_models(model: AnyModel, models: dict[str, Model]) -> AnyModel:
    """The inverse of `models_of`."""
    return replace(model, models=tuple(models.items())) if isinstance(model, PartsModel) else models[""]


def each_part(model: AnyModel, data: Any, as_of: str | date | None = None) -> list[tuple[str, Model, Fleet]]:
    """As `models_of`, each with the lives that it has accepted."""
    fleet = fleet_for(model, data, as_of)
    return [(name, own, own.accept(fleet.part(name) if name else fleet)) for name, own in models_of(model).items()]


def _by_part(parts: dict[str, Prediction], row: int) -> str:
    """A machine's warnings, each with its parts unless all have it."""
    owners: dict[str, list[str]] = {}
    for name, part in parts.items():
        for text in filter(None, part.warning[row].split("; ")):
            owners.setdefault(text, []).append(name)
    return "; ".join(text if len(own) == len(parts) else f"{text} ({listing(own)})" for text, own in owners.items())
