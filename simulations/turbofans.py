"""Where NASA's C-MAPSS files are."""

import os
from pathlib import Path

from fedprog_flower import FedprogError


def cmapss_files(subset: str) -> dict[str, str]:
    folder = Path(os.environ.get("FEDPROG_CMAPSS", "cmapss"))
    if not (folder / f"train_{subset}.txt").exists():
        raise FedprogError(
            f"{folder / f'train_{subset}.txt'} is missing. Get the C-MAPSS turbofan files from NASA's Prognostics "
            "Center of Excellence, and set FEDPROG_CMAPSS to their folder."
        )
    stems = {"train": "train", "test": "test", "truth": "RUL"}
    return {role: str(folder / f"{stem}_{subset}.txt") for role, stem in stems.items()}
