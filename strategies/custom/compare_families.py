"""Your own ServerApp from the plugin's parts: find the scores once, then compare failure-time families by AIC."""

from flwr.app import Context
from flwr.serverapp import Grid, ServerApp

from fedprog_flower import Federation, Settings, standardise
from fedprog_flower.strategy import LLSRegression, ParallelSubspace, ScoreAggregation

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    sites = int(context.run_config["sites"] or 0) or None
    federation = Federation(grid, Settings(method="lifetime", sites=sites))
    arrays = standardise(federation)
    arrays = ParallelSubspace(int(context.run_config["rank"]), federation=federation).start(grid, arrays).arrays
    arrays = ScoreAggregation(federation=federation).start(grid, arrays).arrays
    for family in "lognormal", "weibull", "loglogistic":
        fit = LLSRegression(family, federation=federation).start(grid, arrays).arrays
        print(f"{family}: AIC {fit['aic'].numpy():.1f}, coefficients {fit['coefficients'].numpy().round(3)}")
