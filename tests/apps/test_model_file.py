import json
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fedprog_flower as fp
from fedprog_flower.base import record_files, records
from fedprog_flower.base.files import replacing
from fedprog_flower.base.notices import Notice, code_of
from fedprog_flower.cli import main
from fedprog_flower.fleet.synthetic import make_fleet
from fedprog_flower.methods.diagnostics import warning_kinds
from fedprog_flower.model.advice import advice

STORED = Path(__file__).parent / "stored"


@pytest.fixture
def saved(model, tmp_path):
    model.save(tmp_path / "model")
    return tmp_path / "model"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {item: archive.read(item) for item in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for item, content in (members | {name: change(members[name])}).items():
            archive.writestr(item, content)


@pytest.mark.slow
def test_a_saved_model_predicts_the_same(model, saved, running):
    assert fp.load(saved).predict(running[0]).to_frame().equals(model.predict(running[0]).to_frame())
    assert fp.load(saved).summary.to_dict() == model.summary.to_dict()


def test_a_truncated_or_altered_file_is_refused(saved):
    whole = saved.read_bytes()
    flipped = bytearray(whole)
    flipped[len(whole) * 3 // 4] ^= 1
    for content in b"", whole[:10], whole[: len(whole) // 2], whole[:-1], flipped:
        saved.write_bytes(content)
        with pytest.raises(fp.FedprogError, match="truncated or damaged"):
            fp.load(saved)


def test_a_newer_file_asks_for_an_upgrade(saved):
    rewrite(saved, "fedprog.json", lambda _: json.dumps({"kind": "model", "format": record_files.FORMAT + 1}))
    with pytest.raises(fp.FedprogError, match=r"newer fedprog.*Upgrade"):
        fp.load(saved)


def test_a_file_cannot_name_a_class_of_its_own(saved):
    rewrite(saved, "layout.json", lambda layout: layout.replace(b'"Summary"', b'"Popen"'))
    with pytest.raises(fp.FedprogError, match="damaged"):
        fp.load(saved)


def test_foreign_files_are_refused(tmp_path):
    np.savez(tmp_path / "a.npz", x=np.ones(3))
    record_files.save(tmp_path / "b", "checkpoint", np.ones(3))
    for path in tmp_path.iterdir():
        with pytest.raises(fp.FedprogError, match="not a fedprog model"):
            fp.load(path)


def test_a_failed_write_keeps_the_old_file(saved):
    before = saved.read_bytes()
    with pytest.raises(KeyboardInterrupt), replacing(saved) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("name", ["rolling", "lifetime", "custom"])
def test_models_of_format_1_still_predict_what_they_did(name):
    """These files are never written again: they stand for what users have stored."""
    model, expected = fp.load(STORED / f"format-1-{name}.model"), json.loads((STORED / "expected.json").read_text())
    np.testing.assert_allclose(model.predict(STORED / "units.csv").quantile([0.05, 0.5]), expected[name], rtol=1e-7)
    assert "site-1" in str(model.summary)


@pytest.mark.parametrize("name", ["rolling", "lifetime", "network"])
def test_models_of_format_2_still_predict_what_they_did(name):
    model, expected = fp.load(STORED / f"format-2-{name}.model"), json.loads((STORED / "expected-2.json").read_text())
    np.testing.assert_allclose(model.predict(STORED / "units-2.csv").quantile([0.05, 0.5]), expected[name], rtol=1e-7)
    assert model.summary.masked


def test_a_model_of_format_1_can_be_saved_anew_reported_on_and_judged(tmp_path):
    model, fleet = fp.load(STORED / "format-1-pumps.model"), make_fleet(30, seed=9, readings=60)
    model.save(tmp_path / "again")
    assert fp.load(tmp_path / "again").predict(fleet).to_frame().equals(model.predict(fleet).to_frame())
    fp.write_report(model, fleet, tmp_path / "report.html")
    assert fp.backtest(model, fleet)["log_score_gain"] > 0


def test_a_model_of_format_1_warns_of_a_history_that_it_cannot_judge():
    model, fleet = fp.load(STORED / "format-1-pumps.model"), make_fleet(60, seed=9, readings=60)
    fleet = fleet.until(0.8 * fleet.end)
    back = fleet.last_rows[fleet.row_unit] - np.arange(len(fleet.age))
    assert np.mean(model.predict(fleet).warning != "") < 0.1
    stale = replace(fleet, values=np.where((back < 4)[:, None] & (np.arange(8) < 5), np.nan, fleet.values))
    for part in fleet.keep(back < 12), fleet.keep((back < 4) | (fleet.age < 60)), stale:
        assert all("cannot judge" in text for text in model.predict(part).warning)
    idle = replace(fleet, values=np.where((back < 3)[:, None], 0, fleet.values))
    assert all("idle" in text for text in model.predict(idle).warning)


@pytest.mark.parametrize("name", ["rolling", "lifetime", "network"])
def test_a_model_of_format_2_can_be_shown_reported_on_and_judged(name, tmp_path, capsys):
    path, units = STORED / f"format-2-{name}.model", STORED / "units-2.csv"
    assert main(["show", str(path)]) == 0 and "held-out predictions" in capsys.readouterr().out
    fleet = fp.read(units)
    fp.write_report(fp.load(path), fleet, tmp_path / "report.html", truth=np.full(len(fleet), 100.0))
    assert np.isfinite(fp.backtest(fp.load(path), replace(fleet, failed=fleet.end > 0))["skill"])


def stored(name):
    return fp.load(STORED / "odd" / f"{name}.model")


def with_warnings(model, *warnings):
    return replace(model, summary=replace(model.summary, warnings=warnings))


def test_a_notice_keeps_its_code_and_its_plain_arguments_in_a_file(tmp_path):
    notice = Notice("In any words.", "exposure", {"sites": ("a", "b"), "share": 0.5, "not plain": np.ones(3)})
    with_warnings(stored("format-3-linear"), notice, "Some totals include, by the words alone.").save(tmp_path / "m")
    kept, plain = fp.load(tmp_path / "m").summary.warnings
    assert (kept, kept.code, kept.arguments) == ("In any words.", "exposure", {"sites": ("a", "b"), "share": 0.5})
    assert code_of(plain) == ""


def test_a_malformed_notice_is_refused():
    with pytest.raises(ValueError, match="not a known record"):
        records.decode('{"!":"exposure","words":"text","arguments":[1]}', np.empty(0))


def test_the_warnings_of_format_3_get_their_codes_from_their_words(tmp_path):
    texts = "Some totals include site-1 and others do not.", "Some risks are too low: by far.", "Something else."
    with_warnings(stored("format-3-linear"), *texts).save(tmp_path / "m")
    rewrite(tmp_path / "m", "fedprog.json", lambda _: json.dumps({"kind": "model", "format": 3}))
    warnings = fp.load(tmp_path / "m").summary.warnings
    assert warnings == texts
    assert [code_of(text) for text in warnings] == ["exposure", warning_kinds.MISCALIBRATED.code, ""]


def test_the_warnings_of_parts_keep_their_codes_when_they_are_merged():
    plain = stored("format-3-linear")
    exposed = with_warnings(plain, Notice("Exposed.", "exposure"))
    model = fp.PartsModel((("seal", exposed), ("bearing", with_warnings(plain))), too_few=(("shaft", 1),))
    warnings = model.summary.warnings
    assert warnings == ("seal: Exposed.", "shaft: too few failures (1) for a model.")
    assert [code_of(text) for text in warnings] == ["exposure", warning_kinds.PART_WITHOUT_MODEL.code]


def test_advice_goes_by_the_code_and_not_by_the_words():
    assert advice(Notice("Reworded.", warning_kinds.STEP.code)) == warning_kinds.STEP.advice


def test_a_program_that_never_loads_a_file_can_decode_old_models_in_messages(tmp_path):
    """A site gets such a model from the coordinator. It takes a new process to have no records registered yet."""
    record_files.save(tmp_path / "m", "message", (stored("format-2-wide"), fp.load(STORED / "format-1-pumps.model")))
    program = (
        "import sys, fedprog_flower.model.model; from fedprog_flower.base import record_files; "
        "record_files.load(sys.argv[1], 'message', tuple)"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "m"], check=True)
