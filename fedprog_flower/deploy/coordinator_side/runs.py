"""One run on a coordinator that is up: submitting it, showing its progress, and learning how it ended."""

import json
import logging
import re
import secrets
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...base.errors import FederationError, SettingsError
from ...base.fields import to_mapping
from ...base.files import StrPath
from ...base.settings import UNMASK, Settings
from ...base.text import listing, printable
from ...model.loading import load
from ...protocol.run_config import CLIENT_APP, run_config_keys
from ..bundle import make_bundle
from ..services import only_one
from ..status import ask_status
from .control import controlling
from .folder import Coordinator

log = logging.getLogger("fedprog")
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
_FLOWERS_OWN = re.compile(r"(DEBUG|INFO|WARNING) *:|Successfully installed ")
_FAILURE = re.compile(r"error: |ERROR *:")


def run_task(coordinator: Coordinator, task: str, model: StrPath, settings: Settings) -> dict[str, Any]:
    """Do a task of the ServerApp, and return its result. An interruption stops the run."""
    state, model = coordinator.state, Path(model).resolve()
    if not (admitted := len(coordinator.sites())) or (settings.sites or 0) > admitted:
        raise SettingsError(
            f"{coordinator.folder} admits {admitted} sites, and the run needs {settings.sites or 'at least 1'}. Add "
            "their keys with `fedprog coordinator add-site`."
        )
    if settings.masking != "off":
        settings.refuse_masks(UNMASK)
    busy = f"Another command has a run going on {coordinator.folder}. Wait for it, or stop it with Ctrl-C."
    with only_one(state / "run.lock", busy), controlling(coordinator) as control:
        expected = settings.sites or (max(control.online(), 1) if task == "deliver" else admitted)
        settings = replace(settings, sites=expected).with_absolute_paths()
        if control.online() < expected and (away := _offline(coordinator)):
            log.info("Admitted, and not online: %s.", listing(away))
        for orphan in control.unfinished():
            log.info("Stopping run %d, whose command was killed.", orphan)
            control.stop(orphan)
        result, transcript = state / f"result-{secrets.token_hex(4)}.json", state / "run.log"
        config = {"task": task, "model": model, "result": result, "checkpoints": state / "checkpoints"}
        texts = {key: str(value) for key, value in (config | to_mapping(settings)).items()}
        try:
            run = control.start(make_bundle(CLIENT_APP, keys=run_config_keys()), texts)
            relay(control.output(run), transcript, model)
            if not result.exists():
                raise FederationError(f"The run ended early ({control.ending(run)}). Its log is {transcript}.")
            outcome: dict[str, Any] = json.loads(result.read_bytes())
        except KeyboardInterrupt:
            for unfinished in control.unfinished():
                control.stop(unfinished)
            raise
        finally:
            for path in state.glob("result-*.json"):
                path.unlink()
    if not outcome.pop("ok"):
        raise FederationError(outcome["error"])
    return outcome


def _offline(coordinator: Coordinator) -> list[str]:
    """The ServerApp knows a site's name only once it has answered."""
    statuses = {
        key.name: ask_status(coordinator.control_address, coordinator.ca, key.fingerprint)
        for key in coordinator.sites()
    }
    return [name for name, status in statuses.items() if status and status.key != "online"]


def relay(output: Iterable[str], transcript: Path, model: Path) -> None:
    """Keep all of the ServerApp's output, and pass its progress on. The caller reports the summary or the error."""
    failed, ending = False, f"\nThe model is in {printable(str(model))}\n"
    with transcript.open("w", encoding="utf-8", buffering=1) as stream:
        for chunk in output:
            stream.write(text := _COLOURS.sub("", chunk))
            if ending in text:
                text = text.replace(printable(str(load(model).summary)) + ending, "")
            for line in text.splitlines():
                failed = failed or bool(_FAILURE.match(line))
                if failed or not line.strip() or _FLOWERS_OWN.match(line):
                    continue
                if line.startswith("warning: "):
                    log.warning("%s", line.removeprefix("warning: "))
                else:
                    log.log(logging.DEBUG if line.startswith("  ") else logging.INFO, "%s", line.strip())
