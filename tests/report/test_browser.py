"""The page in headless Chromium, under its own Content-Security-Policy."""

import io
import json
import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fedprog_flower import plan
from fedprog_flower.fleet.plant import TODAY
from fedprog_flower.reading.truth import Censored
from fedprog_flower.report import page, write_report
from fedprog_flower.report.outlook import Outlook
from tests.planning.plants import read

from .samples import Page

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --enable-logging=stderr --virtual-time-budget=2000 --dump-dom"
)
TO_PARENT = 'parent.postMessage(byId("seen").textContent, "*");'
pytestmark = [pytest.mark.slow, pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")]


@pytest.fixture
def visit(tmp_path, monkeypatch):
    """Write a report whose script ends with visit.js, and open it. Returns what that saw, and the console's lines."""

    def run(model, fleet, truth, more="", width=1366, script="visit.js"):
        """A window cannot be as narrow as a phone, so there the page is put in a frame."""
        (tmp_path / "visit.js").write_text(Path(__file__).with_name(script).read_text() + more + TO_PARENT)
        monkeypatch.setattr(page, "_SCRIPTS", (*page._SCRIPTS, str(tmp_path / "visit.js")))
        write_report(model, fleet, tmp_path / "report.html", truth=truth)
        as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        profile, address = f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "report.html").as_uri()
        if width < 500:
            frame = f'<iframe src="report.html" width="{width}" height="740"></iframe><pre id="seen"></pre>'
            (tmp_path / "phone.html").write_text(
                f"{frame}<script>onmessage = (m) => (seen.textContent = m.data)</script>"
            )
            address = (tmp_path / "phone.html").as_uri()
        command = [CHROMIUM, *FLAGS.split(), *as_root, f"--window-size={width},768", profile, address]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
        # Chromium's own interface logs here too.
        console = [line for line in done.stderr.splitlines() if ":CONSOLE" in line and "source: chrome://" not in line]
        return json.loads(Page(done.stdout).by_id.get("seen", "null")), console

    return run


def test_the_page_works_and_agrees_with_python(models, running, visit):
    fleet, outlook = running[0], Outlook.of(models["lifetime"], running[0])
    seen, console = visit(models["lifetime"], *running)
    assert console == []
    assert (seen["broken"], seen["emptyCharts"], seen["images"], seen["horizon"]) == (False, 0, 0, 2000)
    assert seen["ranked"] == seen["panels"] == [fleet.units[i] for i in outlook.order]
    assert [fleet.end[fleet.units.index(name)] for name in seen["byAge"]] == sorted(fleet.end)
    saved = pd.read_csv(io.StringIO(seen["csv"])).set_index("unit").loc[list(fleet.units)]
    np.testing.assert_allclose(saved["rul_median"], outlook.now.median(), rtol=1e-6)
    np.testing.assert_allclose(saved["failure_probability"], outlook.now.failure_probability(2000), atol=0.002)
    assert (seen["folded"], seen["cut"]) == (2, 0)
    assert seen["found"] == [fleet.units[4]]
    np.testing.assert_allclose(seen["risks"], outlook.now.failure_probability([1, 50, 300, 700, 2000]).T, atol=0.002)
    np.testing.assert_allclose(seen["medians"], outlook.histories[0].values[1], rtol=1e-3)
    np.testing.assert_allclose(np.array(seen["signals"], dtype=float), outlook.signals[0].values, rtol=1e-3)


def test_a_narrow_window_cuts_nothing_and_a_truth_may_be_censored(models, running, visit):
    fleet, truth = running
    seen, console = visit(models["network"], fleet, Censored.of(np.minimum(truth, 500), truth < 500), width=500)
    assert (console, seen["broken"], seen["cut"]) == ([], False, 0)


@pytest.mark.parametrize("width", [1280, 390])
def test_the_page_opens_on_the_plan_and_shows_the_unit_that_was_chosen(parts, north, visit, width):
    readings, log = north
    worn = parts.predict(read(readings, log)).to_frame(horizon=7).query("part != 'machine' and unit != 'p1-1'")
    unit, part = worn.nlargest(1, "failure_probability")[["unit", "part"]].iloc[0]
    log = pd.concat([log, pd.DataFrame([(unit, TODAY + pd.Timedelta(hours=3), "overhaul", part)], columns=log.columns)])
    seen, console = visit(parts, fleet := read(readings, log), None, width=width, script="plan_visit.js")
    assert (console, seen["broken"], seen["cut"], seen["splitWords"]) == ([], False, 0, [])
    assert seen["first"] == "plan" and seen["width"] <= width and seen["top"] != f"{unit} · {part}"
    planned = plan(parts, fleet, planned_cost=1, failure_cost=10).to_frame()
    names = (planned["unit"] + " · " + planned["part"]).tolist()
    assert seen["services"] == [[name, name, True] for name in names]
    assert seen["afterTab"] == [seen["chosen"], 1] and seen["tapped"][1:] == [seen["tapped"][0], True]
    assert seen["searched"] == "p1-5 · impeller" and seen["nothing"][0] is None and "No unit" in seen["nothing"][1]
    assert sorted(seen["silent"][0]) == ["p1-1 · bearing", "p1-1 · impeller"] and "logger" in seen["silent"][1]
    assert seen["warned"] == sorted(np.compress(planned["warning"] != "", names))
    assert seen["problem"] == [False, "Nothing was saved. Give a horizon above 0 first.", 0]
    assert {"part", "failure_date"} <= set(pd.read_csv(io.StringIO(seen["saved"][0])))
    assert seen["linked"] == [True, True, 0]


def test_a_fleet_that_has_failed_is_not_shown_as_running(models, running, visit):
    fleet = replace(running[0], failed=np.ones(len(running[0]), dtype=bool), outcomes="stated")
    more = 'byId("seen").textContent = JSON.stringify(byId("headlines").textContent + byId("services").textContent);'
    seen, console = visit(models["lifetime"], fleet, None, more)
    assert console == [] and "None is running" in seen and seen.count("it has failed") == len(fleet)


def test_one_reading_of_one_unit_and_that_errors_are_noticed(models, running, visit):
    fleet = running[0].take([0]).until(np.zeros(1))
    seen, console = visit(models["age only"], fleet, [900], more="notDefined();")
    (error,) = console
    assert "notDefined" in error
    assert (seen["broken"], seen["emptyCharts"], seen["panels"]) == (False, 0, list(fleet.units))
