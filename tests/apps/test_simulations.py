import numpy as np
import pandas as pd
import pytest

from fedprog_flower.fleet.synthetic import make_fleet, paper_fleet
from simulations.__main__ import BENCHMARKS, STUDIES, main
from simulations.baselines import Pooled, age_alone
from simulations.validation.probes import MODELS, examine
from simulations.validation.splits import Split


@pytest.mark.parametrize("study", STUDIES)
def test_each_study_runs_in_quick_mode(study, tmp_path):
    assert main([study, "--quick", "--out", str(tmp_path)]) == 0
    folder = tmp_path / f"{study}-local-quick"
    summary = pd.read_csv(folder / "summary.csv")
    assert summary["median"].between(0, 0.5).all()
    assert summary["predictions"].sum() == len(pd.read_csv(folder / "errors.csv"))
    assert (folder / "plot.png").stat().st_size > 5000


def test_the_real_fleets_study_runs_in_quick_mode(tmp_path, monkeypatch, capsys):
    assert main(["real-fleets", "--quick", "--out", str(tmp_path)]) == 0
    summary = pd.read_csv(tmp_path / "real-fleets-local-quick" / "summary.csv").set_index("model")
    assert list(summary.index) == ["federated", "pooled trees", "pooled boosting", "age alone"] * 2
    errors = summary["error"].dropna()
    assert errors["federated"] < errors["age alone"] > errors["pooled trees"]
    monkeypatch.setenv("FEDPROG_REAL", str(tmp_path))
    assert main(["real-fleets", "--out", str(tmp_path)]) == 1
    assert "FEDPROG_REAL" in capsys.readouterr().err


def test_the_validation_runs_in_quick_mode(tmp_path):
    assert main(["validation", "--quick", "--out", str(tmp_path)]) == 0
    summary, rules, margins, recovery = (
        pd.read_csv(tmp_path / "validation-local-quick" / f"{name}.csv")
        for name in ("summary", "rules", "margins", "recovery")
    )
    assert rules["rank"].min() == 1 and (rules["adopted"] == "yes").sum() == 1
    assert set(summary["history"]) == {"whole", "damaged", "offset", "young"}
    assert summary["coverage"].between(0.5, 1).all() and len(margins) == 2 * len(MODELS)
    assert recovery["false alarms"].is_monotonic_decreasing and (recovery["chosen"] == "yes").sum() == 1


@pytest.mark.parametrize("name", MODELS)
def test_a_probe_predicts_as_the_model_does(name):
    split = Split("pumps", "folds", make_fleet(40, readings=25, signal=2), make_fleet(5, seed=1, readings=25))
    probe = examine((split, name))[0][0]
    predictor = probe.model.predictor
    expected = predictor.distribution(probe.inputs).interval()
    np.testing.assert_allclose(probe.predicted(predictor.reach.margins).interval(), expected)


def test_a_study_of_ones_own_is_seeded_and_resumes(tmp_path, capsys):
    (tmp_path / "mine.toml").write_text('title = "Mine"\nsites = [[9, 9]]\nmethods = { a = { method = "lifetime" } }')
    command, folder = [str(tmp_path / "mine.toml"), "--out", str(tmp_path)], tmp_path / "mine-local"
    main(command)
    first = (folder / "errors.csv").read_text()
    next((folder / "trials").iterdir()).unlink()
    main(command)
    assert "3 trials, of which 2 are done" in capsys.readouterr().err
    assert (folder / "errors.csv").read_text() == first
    (tmp_path / "mine.toml").write_text('title = "Mine"\nsites = [[9]]\nmethods = { a = { rnak = 2 } }')
    assert main(command) == 1
    assert "mine.toml: Unknown setting 'rnak'. Did you mean 'rank'?" in capsys.readouterr().err


DEPLOYED = ("deployment", "masking")
ON_FLOWER = ("fedavg", "overhead", "start_up")


@pytest.mark.parametrize(
    "name",
    # Deployments have tests of their own, and more of them would double the time.
    [pytest.param(n, marks=[pytest.mark.services] * (n in ON_FLOWER)) for n in BENCHMARKS if n not in DEPLOYED],
)
def test_each_benchmark_runs_in_quick_mode(name, tmp_path):
    assert main(["benchmark", name, "--quick", "--out", str(tmp_path)]) == 0
    rows = pd.read_csv(tmp_path / f"benchmark-{name}-quick.csv")
    np.testing.assert_allclose(rows["ratio"], rows["ours"] / rows["peer"], rtol=0.1)


def test_the_age_baseline_is_lifelines_median_given_survival():
    from lifelines import KaplanMeierFitter

    fleet = make_fleet(81, censored=0.3, readings=2)
    for age in 0, 700, 1000:
        older = fleet.end > age
        expected = KaplanMeierFitter().fit(fleet.end[older], fleet.failed[older]).median_survival_time_
        assert age_alone(fleet, np.array([age])) == expected


def test_the_pooled_baseline_reaches_the_simulations_noise_floor():
    rng = np.random.default_rng(0)
    pooled, (test, noise_free) = Pooled(paper_fleet(90, rng, 0.3)[0], 0), paper_fleet(600, rng, 0.3)
    assert np.median(abs(noise_free / test.end - 1)) == pytest.approx(0.0169, abs=0.002)
    assert np.median(abs(pooled.life(test, np.zeros(600)) / test.end - 1)) < 0.022
