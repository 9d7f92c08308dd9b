"""A stored model keeps its predictions, however odd the history. stored/pin_predictions.py wrote what is expected."""

import json

import numpy as np
import pytest

import fedprog_flower as fp

from .stored.pin_predictions import FOLDER, answers, odd_histories

MODELS = sorted(path.stem for path in FOLDER.glob("*.model"))


def test_all_pins_are_there():
    assert len(MODELS) == 14 and len(odd_histories()) == 300


@pytest.mark.parametrize("name", MODELS)
def test_a_model_of_a_release_predicts_what_it_did(name, tmp_path):
    model, pinned = fp.load(FOLDER / f"{name}.model"), np.load(FOLDER / f"{name}.npz")
    model.save(tmp_path / "again")
    for each in model, fp.load(tmp_path / "again"):
        numbers, warnings = answers(each, odd_histories())
        np.testing.assert_allclose(numbers, pinned["numbers"], rtol=1e-7, atol=1e-9)
        if name.startswith("format-2"):  # format 1 has been given more warnings since
            for now, then in zip(warnings, json.loads(pinned["warnings"].item()), strict=True):
                assert now == then
