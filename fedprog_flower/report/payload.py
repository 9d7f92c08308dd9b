"""The data that the page's script draws from, as compact JSON."""

import base64
import json
import math
from typing import Any

import numpy as np
from scipy import special

from ..base.text import printable
from ..fleet.dates import written
from ..methods.diagnostics.usual_path import SHARES
from ..model.advice import advice
from ..numerics.linalg import ratio
from .accuracy import ALPHA, Accuracy
from .chart import COLOURS, Chart
from .contents import Contents
from .outlook import Outlook
from .plan_section import label
from .tracks import Track

QUANTILE_LEVELS = special.ndtr(np.linspace(-3.3, 3.3, 67))
"""The page interpolates between these quantiles when its reader changes the horizon, so it needs no family."""


def payload(contents: Contents, accuracy: Accuracy | None, charts: list[Chart]) -> str:
    """JSON in ASCII and without '<', so that no name can end the element that holds it."""
    outlook, outlooks = contents.first, contents.outlooks
    summary = outlook.model.summary
    data = {
        "levels": _rounded(QUANTILE_LEVELS, 8),
        "horizon": outlook.horizon,
        "timeUnit": printable(outlook.time_unit),
        "decimals": max(2 - math.floor(math.log10(summary.typical_life / outlook.model.per_unit_of(outlook.fleet))), 0),
        "intervalName": outlook.interval_name,
        "alpha": ALPHA,
        "colours": COLOURS,
        "models": [_model(own) for own in outlooks.values()],
        "shares": _rounded(SHARES),
        "units": [
            unit | {"model": k}
            for k, (name, own) in enumerate(outlooks.items())
            for unit in _units(name, own, accuracy)
        ],
        "advice": {
            printable(text): advice(text)
            for own in outlooks.values()
            for texts in sorted(set(own.now.warning))
            for text in sorted(texts.split("; "))
        },
        "charts": [_chart(chart) for chart in charts],
    }
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _model(outlook: Outlook) -> dict[str, Any]:
    summary = outlook.model.summary
    return {
        "usesSensors": summary.rank > 0,
        "corrected": bool(summary.conditions),
        "sensors": [printable(name) for name in summary.sensors],
        "labels": [printable(name) for name in outlook.labels],
        "charted": outlook.charted,
        "path": _rounded(outlook.path, 8),
        "pathName": outlook.path_name,
    }


def _units(part: str, outlook: Outlook, accuracy: Accuracy | None) -> list[dict[str, Any]]:
    now = outlook.now
    lower, upper = now.interval(outlook.level)
    columns = {
        "name": [printable(label(name, part)) for name in outlook.fleet.units],
        "warnings": [[printable(part) for part in text.split("; ") if part] for text in now.warning],
        "failed": outlook.retired.tolist(),
        "state": np.where(outlook.retired, np.where(outlook.fleet.failed, "failed", "ended"), "").tolist(),
        "age": _rounded(now.age, 8),
        "median": _rounded(now.median(), 8),
        "lower": _rounded(lower),
        "upper": _rounded(upper),
        "extent": _rounded(now.quantile(0.99)),
        "firstRisk": outlook.risk.tolist(),
        "quantiles": [_base64(row) for row in np.minimum(now.quantile(QUANTILE_LEVELS), 1e38).astype("<f4")],
        "drivers": _rounded(outlook.drivers, 4),
        "history": [_track(track, "<u2") for track in outlook.histories],
        "signals": [_track(track, "u1") for track in outlook.signals],
        "trends": [_track(track, "u1") for track in outlook.trends],
    }
    if part:
        columns |= {"machine": list(map(printable, outlook.fleet.units)), "part": [printable(part)] * len(now)}
    if (dates := now.dates) and outlook.dated:
        times = {"failureDate": now.median(), "earliest": lower, "latest": upper}
        moments = {name: np.where(outlook.retired, dates.failed_at, dates.after(time)) for name, time in times.items()}
        for name, own in (moments | {"lastReading": dates.last_reading}).items():
            columns[name] = [written(each, dates.zone, "minutes")[:16] for each in own.tolist()]
    if accuracy:
        columns |= {"truth": _rounded(accuracy.truth, 8), "censored": (~outlook.known).tolist()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _track(track: Track, kind: str) -> dict[str, Any]:
    return {"age": pack(track.age[None], "<u2"), "values": pack(track.values, kind)}


def pack(curves: np.ndarray, kind: str) -> dict[str, Any]:
    """Round each row to whole steps between its least and its greatest value. The last code stands for a gap."""
    gap, seen = np.iinfo(np.dtype(kind)).max, np.isfinite(curves)
    known = np.where(seen, curves, np.nan)
    low = np.nan_to_num(np.fmin.reduce(known, axis=1))
    step = np.nan_to_num(np.fmax.reduce(known, axis=1) - low) / (gap - 1)
    codes = np.where(seen, ratio(known - low[:, None], step[:, None]).round(), gap).astype(kind)
    return {"low": _rounded(low, 8), "step": _rounded(step), "bytes": codes.itemsize, "codes": _base64(codes)}


def _base64(array: np.ndarray) -> str:
    return base64.b64encode(array.tobytes()).decode()


def _chart(chart: Chart) -> dict[str, Any]:
    marks = [
        {key: value if isinstance(value, str) else _rounded(value) for key, value in vars(mark).items()}
        for mark in chart.marks
    ]
    return vars(chart) | {"marks": marks}


def _rounded(values: Any, digits: int = 5) -> Any:
    """Nested lists of short numbers, with None for what JSON cannot say."""
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, list):
        return [_rounded(value, digits) for value in values]
    return float(f"{values:.{digits}g}") if values is not None and np.isfinite(values) else None
