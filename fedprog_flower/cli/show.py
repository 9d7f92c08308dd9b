"""`fedprog show`."""

import argparse
import json

from ..base.text import printable, table
from ..methods.features.rolling import RollingRecipe
from ..methods.predictor import Predictor
from ..model.format1.rolling import RollingRecipe1
from ..model.format2.wide import Wide2
from ..model.loading import load
from ..model.model import Model
from ..model.parts import models_of
from ..numerics.heads.wide import Wide


def run(args: argparse.Namespace) -> int:
    model = load(args.model)
    if args.json:
        print(json.dumps(model.summary.to_dict(), indent=2))
        return 0
    for name, own in models_of(model).items():
        print(printable(f"Part        {name}\n") * bool(name), end="")
        _show(own)
        print("\n" * bool(name), end="")
    for kind, texts in ("note", model.summary.notes), ("warning", model.summary.warnings):
        for text in texts:
            print(printable(f"{kind}: {text}"))
    return 0


def _show(model: Model) -> None:
    summary, facts = model.summary, model.summary.to_dict()
    print(summary, end="\n\n")
    if rows := summary.coefficients():
        cells = [(row["term"], row["coefficient"], row["standard_error"] or "") for row in rows]
        print(table([("Term", "coefficient", "standard error" if facts["aic"] is not None else ""), *cells]))
    elif isinstance(head := model.predictor.regression, Wide | Wide2):
        layers = head.layers if isinstance(head, Wide) else sum(head.experts, ())
        units = sum(layer.gains.size for layer in layers)
        print(
            f"The head has {units:,} random units in {len(layers) * len(head.folds)} layers, on {head.inputs} inputs."
        )
    else:
        members, size = head.parameters.shape
        print(f"The head is the mean of {members} networks of {size} weights each, with penalty {summary.penalty:.3g}.")
    if facts["aic"] is not None:
        print(f"Log-likelihood {facts['log_likelihood']:.2f}, AIC {facts['aic']:.2f}")
    if isinstance(predictor := model.predictor, Predictor) and predictor.calibrator:
        fitted = zip(predictor.priors, predictor.calibrator.of(None), strict=True)
        terms = [(name, f"{value:.2f}", f"{mean:g} +/- {sd:g}") for (name, mean, sd), value in fitted]
        print("\n" + table([("Calibrator", "coefficient", "prior"), *terms]))
    if isinstance(model.recipe, RollingRecipe | RollingRecipe1):
        preprocessor = model.recipe.preprocessor
        sensors = zip(
            preprocessor.columns, preprocessor.centre, preprocessor.scale, model.recipe.relevance.round(2), strict=True
        )
        ranked = sorted(sensors, key=lambda row: -row[-1])
        print("\n" + table([("Sensor", "centre", "scale", "relevance (R2 beyond age)"), *ranked]))
