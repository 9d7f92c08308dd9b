"""`fedprog study`."""

import argparse
from pathlib import Path

from ..base.errors import FitError
from ..base.text import printable
from ..engines.flower import check_engine
from ..study.charts import save_plot
from ..study.config import load_study
from ..study.runner import run_study
from ..study.tables import as_text, summarise
from .common import check_output, log, write_csv


def run(args: argparse.Namespace) -> int:
    study = load_study(Path(args.file), args.engine, args.quick, args.seeds)
    check_engine(study.trials[0].engine)
    variant = [Path(args.file).stem, *["flower"] * (study.trials[0].engine == "flower"), *["quick"] * args.quick]
    folder = Path(args.out or Path("results", "-".join(variant)))
    for name in "results", "summary", "curves":
        check_output(folder / f"{name}.csv", {path for trial in study.trials for path in trial.source.files})
    results, curves = run_study(study, folder, args.jobs)
    factors = [*(name for name in study.trials[0].labels if name != "seed"), "test"]
    write_csv(results, folder / "results.csv")
    if "problem" in results:
        problems = results["problem"].dropna()
        if len(problems) == len(results):
            raise FitError(f"{args.file}: no trial gave a result. The first said: {problems.iloc[0]}")
        text = "%d of %d results are missing, and the means are over the rest. results.csv says why; the first: %s"
        log.warning(text, len(problems), len(results), problems.iloc[0])
    write_csv(summary := summarise(results, factors), folder / "summary.csv")
    if len(curves):
        write_csv(curves, folder / "curves.csv")
    print(as_text(summary, factors))
    for plot in study.plots:
        save_plot(plot, study.title, curves if plot.x == "time" else results, factors, folder / f"{plot.name}.png")
    print(printable(f"The tables and the plots are in {folder}."))
    return 0
