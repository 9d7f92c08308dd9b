"""Few failures, failures that come abruptly, and what the model says of its own risks."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fedprog_flower as fp
from fedprog_flower.cli import main
from fedprog_flower.fitting import simulate
from fedprog_flower.fleet.synthetic import make_fleet
from fedprog_flower.model.risks import RiskCheck, verdict
from tests.methods.machines import NOISE, WORN, lives, running, trained, watch
from tests.tools import quick_fit, sites_of


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"head": "linear"}, {"head": "network"}, {"method": "lifetime"}], ids=str)
def test_eight_failures_give_useful_risks_and_say_that_they_are_few(settings):
    models = [quick_fit(watch(lives(8, seed), seed=seed), 2, **settings) for seed in range(3)]
    scores = [fp.backtest(model, watch(lives(40, 9), seed=9)) for model in models]
    assert np.mean([each["skill"] for each in scores]) > (0.1 if "method" in settings else 0.4)
    assert np.mean([each["coverage"] for each in scores]) > 0.75
    assert all("only 8 failures" in str(model.summary).replace("\n", " ") for model in models)


@pytest.mark.slow
def test_sensors_that_say_nothing_cost_little():
    models = [quick_fit(make_fleet(20, seed=seed, signal=0, readings=30)) for seed in range(3)]
    fresh = make_fleet(80, seed=9, signal=0, readings=30)
    assert np.mean([fp.backtest(model, fresh)["skill"] for model in models]) > -0.08
    assert max(model.summary.skill for model in models) < 0.15


@pytest.mark.parametrize(("skill", "told"), [(0.3, ""), (-0.01, "by age alone"), (None, "could not be checked")])
def test_every_row_says_if_held_out_units_did_not_bear_the_model_out(skill, told):
    model = replace(trained(), summary=replace(trained().summary, skill=skill))
    (text,) = model.predict(running()[0].take([0])).warning
    assert told in text and bool(text) == bool(told)


def test_a_site_whose_units_make_one_fold_gets_a_model_that_says_so():
    model = simulate({"a": watch(lives(5, 0))}, fp.Settings(), min_units=3).model
    assert model.summary.head == "wide" and model.summary.skill is None and "Too few units" in model.summary.verdict
    assert fp.backtest(model, watch(lives(30, 9), seed=9))["skill"] > 0.2


@pytest.mark.slow
def test_under_a_minimum_the_sites_matter_a_little_and_never_switch_the_sensors_off():
    fleet, fresh = watch(lives(15, 0)), watch(lives(30, 9), seed=9)
    dealt = [sites_of(fleet, count, np.random.default_rng(count).permutation(15)) for count in (1, 2, 3, 5)]
    skills = [fp.backtest(simulate(sites, fp.Settings(), min_units=3).model, fresh)["skill"] for sites in dealt]
    assert min(skills) > 0.5 and np.ptp(skills) < 0.12


def abrupt(life, until=None, seed=0):
    """No wear shows. In half of the units an alarm comes 20 before the failure, and in the others it is false."""
    fleet = watch(life, until, seed=seed)
    own, sound = life[fleet.row_unit], np.random.default_rng(seed).random(len(life))[fleet.row_unit]
    alarm = (own - fleet.age < 20) | ((fleet.row_unit % 2 == 0) & (abs(fleet.age - 0.9 * sound * own) < 10))
    return replace(fleet, values=fleet.values - np.outer((fleet.age / own) ** 2.5, WORN) + np.outer(alarm, 4 * NOISE))


@pytest.mark.slow
def test_a_late_sign_gives_a_high_near_risk_within_a_long_life():
    model, life = quick_fit(abrupt(lives(80, 0, 0.6))), lives(150, 1, 0.6)
    fleet = abrupt(life, seed=1)
    prediction, rul = model.predict(fleet, history=True), life[fleet.row_unit] - fleet.age
    risk, soon = prediction.failure_probability(25)[rul > 0], rul[rul > 0] <= 25
    assert np.mean((risk - soon) ** 2) < 0.65 * soon.var()
    alarmed = risk > 0.3
    assert risk[alarmed].mean() == pytest.approx(soon[alarmed].mean(), abs=0.15)
    assert np.median(prediction.quantile(0.9)[rul > 0][alarmed]) > 100  # the alarm may be false


def classes(predicted, observed, units):
    return [
        RiskCheck(7.0, np.array([0.9, 0.1]), np.array([0.01, predicted]), np.array([0.01, observed]), np.full(2, units))
    ]


def test_the_verdict_names_risks_that_are_off_beyond_chance():
    text = verdict(classes(0.19, 0.93, 30), 0.2, 100, "days")
    assert text == "Some risks are too low: cases that were given 19.0% within 7 days failed 93.0% of the time."
    assert "too high" in verdict(classes(0.8, 0.2, 30), 0.2, 100, "")
    for sound in classes(0.19, 0.6, 4), classes(0.5, 0.55, 10**5), classes(0.19, 0.0, 8):
        assert verdict(sound, 0.2, 100, "").startswith("No class")
    assert "no better than" in (text := verdict(classes(0.2, 0.2, 30), -0.1, 7, "")) and "only 7 failures" in text


def test_the_summary_evaluate_and_the_report_say_how_good_the_risks_are(tmp_path, capsys):
    model, (fleet, rul) = trained(), running()
    assert "Skill over age alone: 0." in str(model.summary) and model.summary.to_dict()["verdict"].startswith(
        "No class"
    )
    assert fp.evaluate(model.predict(fleet), rul)["skill"] > 0.5 > fp.evaluate(model.predict(fleet), rul / 3)["skill"]
    model.save(tmp_path / "model")
    fleet.to_frame().to_csv(tmp_path / "running.csv", index=False)
    (tmp_path / "truth.csv").write_text(
        "unit,rul\n" + "".join(f"{u},{r / 3}\n" for u, r in zip(fleet.units, rul, strict=True))
    )
    files = [str(tmp_path / "model"), str(tmp_path / "running.csv"), "--truth", str(tmp_path / "truth.csv")]
    assert main(["evaluate", *files]) == 0
    assert all(text in out for out in [capsys.readouterr().out] for text in ("Skill", "10 to 30%", "too low"))
    assert main(["evaluate", *files, "--json"]) == 0
    scores = json.loads(capsys.readouterr().out)
    assert scores["risk"]["observed"] > scores["risk"]["predicted"] and "too low" in scores["verdict"]
    assert main(["report", *files, "--out", str(tmp_path / "report.html")]) == 0
    page = (tmp_path / "report.html").read_text()
    assert "Some risks are too low" in page and f"skill over the age alone is {model.summary.skill:.2f}" in page


def test_units_whose_signals_do_not_differ_get_the_age_alone_and_a_word_on_it():
    fleet = watch(lives(12, 0))
    fleet = fleet.keep(fleet.age <= 100)
    fleet = replace(fleet, values=fleet.age[:, None] * np.arange(1, 5))
    model = quick_fit(fleet, method="lifetime", subspace="parallel")
    assert model.summary.head == "age only" and all("by age alone" in text for text in model.predict(fleet).warning)
    assert np.median(model.predict(fleet).median() + 100) == pytest.approx(np.median(fleet.end), rel=0.15)
