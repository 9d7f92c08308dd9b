"""`fedprog show`."""

import argparse
import json

from ..methods.rolling import RollingRecipe
from ..model import load
from ..text import printable, table


def run(args: argparse.Namespace) -> int:
    model = load(args.model)
    summary, facts = model.summary, model.summary.to_dict()
    if args.json:
        print(json.dumps(facts, indent=2))
        return 0
    print(summary, end="\n\n")
    if rows := summary.coefficients():
        cells = [(row["term"], row["coefficient"], row["standard_error"] or "") for row in rows]
        print(table([("Term", "coefficient", "standard error" if facts["aic"] is not None else ""), *cells]))
    else:
        members, size = model.predictor.regression.parameters.shape
        print(f"The head is the mean of {members} networks of {size} weights each, with penalty {summary.penalty:.3g}.")
    if facts["aic"] is not None:
        print(f"Log-likelihood {facts['log_likelihood']:.2f}, AIC {facts['aic']:.2f}")
    if isinstance(model.recipe, RollingRecipe):
        signals = model.recipe.signals
        sensors = zip(signals.sensors, signals.centre, signals.scale, model.recipe.relevance.round(2), strict=True)
        ranked = sorted(sensors, key=lambda row: -row[-1])
        print("\n" + table([("Sensor", "centre", "scale", "relevance (R2 beyond age)"), *ranked]))
    for kind, texts in ("note", summary.notes), ("warning", summary.warnings):
        for text in texts:
            print(printable(f"{kind}: {text}"))
    return 0
