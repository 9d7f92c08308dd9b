"""The ServerApp. Flower apps name it as `fedprog_flower.server_app:app`."""

import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from flwr.app import Context
from flwr.serverapp import Grid, ServerApp

from .base.errors import FederationError, FedprogError
from .base.files import write_text
from .base.progress import reporting
from .coordinator.federation.federation import Federation
from .coordinator.federation.transport import is_deployed, wait_until
from .coordinator.training.jobs import assess, deliver, run_training
from .model.loading import load
from .protocol.run_config import RunConfig, site_paths

log = logging.getLogger("fedprog")
app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    """`flwr run` exits with 0 whatever happens, so the file `result` tells how the run ended."""
    result = str(context.run_config.get("result", ""))
    with reporting(steps=True):
        try:
            outcome = {"ok": True} | _run(grid, RunConfig.split(context.run_config))
        except FedprogError as error:
            log.error("error: %s", error)
            if result:
                write_text(result, json.dumps({"ok": False, "error": str(error)}, indent=2))
            raise error.with_traceback(None) from None
    if result:
        write_text(result, json.dumps(outcome, indent=2))


def _run(grid: Grid, config: RunConfig) -> dict[str, Any]:
    run, settings = config.run, config.settings
    if run.data and is_deployed(grid):
        log.warning("'data' is for simulations, and is ignored. A real site reads what its own config names.")
    elif run.data:
        files = len(site_paths(run.data))
        settings = replace(settings, sites=settings.sites or files, quorum=settings.quorum or files // 2 + 1)
    if run.task == "train":
        outcome = run_training(grid, settings, checkpoints=run.checkpoints, keep=lambda model: model.save(run.model))
        log.info("%s\nThe model is in %s", outcome.model.summary, Path(run.model).resolve())
        return outcome.to_dict()
    model, federation = load(run.model), Federation(grid, settings)
    if run.task == "evaluate":
        return assess(federation, model)
    wait_until(federation.clock, lambda: len(federation.online()) >= (settings.sites or 1), settings.wait)
    if not (served := deliver(federation, model)):
        raise FederationError("No site took the model. Start the sites, and deliver it again.")
    return {"delivered": served}
