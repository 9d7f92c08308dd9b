"""Each site's test of itself, and what the coordinator does about the verdicts."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fedprog_flower as fp
from fedprog_flower.coordinator.training.jobs import run_training
from fedprog_flower.protocol.keys import make_key, public_half
from fedprog_flower.site.audit import NewWarnings
from tests.methods.machines import lives, running, watch
from tests.tools import Tap, tapped

ODD = "site-5"
FAULTS = {
    "running as failed": lambda fleet: replace(fleet.until(0.5 * fleet.end), failed=fleet.failed),
    "failed as running": lambda fleet: replace(fleet, failed=~fleet.failed),
    "offset": lambda fleet: replace(fleet, values=fleet.values + np.array([0, 0, 12, 0])),
    "gain": lambda fleet: replace(fleet, values=fleet.values * [1, 1.1, 1, 1]),
    "swapped": lambda fleet: replace(fleet, values=fleet.values[:, [2, 1, 0, 3]]),
    "thousandfold": lambda fleet: replace(fleet, values=fleet.values * 1000),
}
PLAIN = "running as failed", "failed as running", "thousandfold"


def federation(fault=None, seed=0, count=5, units=10):
    sites = {f"site-{i + 1}": watch(lives(units, 10 * seed + i), seed=10 * seed + i) for i in range(count)}
    return sites | ({ODD: FAULTS.get(fault, fault)(sites[ODD])} if fault else {})


def checked(sites, **settings):
    """The federation after the rounds before the three stages."""
    fp.standardise(result := fp.Federation(tapped(sites), fp.Settings(sites=len(sites), **settings)))
    return result


def named(sites, warnings):
    return [name for name in sites if any(name in text for text in warnings)]


def train(grid, **settings):
    return run_training(grid, fp.Settings(sites=len(grid.sites), **{"regression_rounds": 4} | settings)).model


def warnings_at(site):
    lines = (site.state / "replies.jsonl").read_text().splitlines()
    return " ".join(json.loads(line).get("warning", "") for line in lines)


def with_folders(sites, folder):
    return Tap([fp.Site(name, fleet, state=folder / name) for name, fleet in sites.items()])


@pytest.mark.parametrize("masking", ["off", "on"])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_faulty_site_alone_is_named_and_is_dropped_if_it_plainly_does_harm(fault, masking):
    result = checked(sites := federation(fault), masking=masking)
    assert named(sites, result.warnings) == [ODD]
    assert (ODD not in result.members) == (fault in PLAIN)


@pytest.mark.parametrize("fault", ["gain", "thousandfold"])
def test_the_setting_decides(fault):
    assert ODD in checked(federation(fault), doubtful_sites="keep").members
    assert ODD not in checked(federation(fault), doubtful_sites="drop").members


@pytest.mark.slow
@pytest.mark.parametrize("masking", ["off", "on"])
def test_dropping_gives_the_others_model_and_the_site_is_told(tmp_path, masking):
    grid = with_folders(sites := federation("swapped"), tmp_path)
    model = train(grid, doubtful_sites="drop", masking=masking)
    clean = train(tapped({name: fleet for name, fleet in sites.items() if name != ODD}))
    np.testing.assert_allclose(*(each.predict(running()[0]).median() for each in (model, clean)), rtol=1e-6)
    assert ODD not in model.sites and f"{ODD} was left out of training" in " ".join(str(model.summary).split())
    *others, told = map(warnings_at, grid.sites.values())
    assert "goes on without this site" in told and "may be swapped" in told
    assert ("work out this site's share" in told) == (masking == "on")
    assert not any("differ from the other" in text for text in others)


def test_the_operator_is_shown_each_warning_once(tmp_path):
    grid, shown = with_folders(federation("gain"), tmp_path), NewWarnings(tmp_path / ODD)
    assert shown.take() == []
    fp.standardise(fp.Federation(grid, fp.Settings(sites=5)))
    (text,) = shown.take()
    assert "The median of 'flow' is" in text and "gain and offset" in text
    assert shown.take() == NewWarnings(tmp_path / ODD).take() == []


def test_only_verdicts_leave_the_site():
    train(grid := tapped(federation("gain")), masking="on")
    said = [json.loads(reply.verdicts) for stage, reply in grid.replies(ODD) if reply.verdicts]
    assert [(kind, detail[2:]) for kind, detail in said[0]] == [("far off", "flow")]
    assert sum(stage == "verdict" for stage, _ in grid.replies(ODD)) == 2


@pytest.mark.slow
def test_sound_federations_are_seldom_accused():
    shapes = [(count, units) for count in (2, 3, 5, 8) for units in (3, 6, 15)]
    results = [checked(federation(None, seed, *shapes[seed % len(shapes)])) for seed in range(48)]
    assert sum(bool(result.warnings) for result in results) <= 2


@pytest.mark.parametrize("age", [30.0, 200.0])
def test_a_young_site_without_failures_is_welcome(age):
    assert checked(federation(lambda fleet: fleet.until(np.full(len(fleet), age)))).warnings == []


def test_sites_that_all_differ_stay():
    sites = {
        name: replace(watch(scale * lives(10, i), seed=i), values=watch(scale * lives(10, i), seed=i).values + 3 * i)
        for i, (name, scale) in enumerate(zip("abcde", (0.6, 1, 1.5, 0.8, 1.2), strict=True))
    }
    assert list(checked(sites).members) == list(sites)


def test_a_pinned_run_only_warns_and_refuses_to_drop(tmp_path):
    sites = federation("thousandfold")
    for name in sites:
        make_key(tmp_path / f"{name}.key")
        public_half(tmp_path / f"{name}.key", name).save(tmp_path / f"{name}.pub")

    def pinned(**settings):
        peers = list(tmp_path.glob("*.pub"))
        grid = Tap([fp.Site(name, own, key=tmp_path / f"{name}.key", peers=peers) for name, own in sites.items()])
        fp.standardise(result := fp.Federation(grid, fp.Settings(sites=len(sites), **settings)))
        return result

    assert ODD in (result := pinned()).members and named(sites, result.warnings) == [ODD]
    with pytest.raises(fp.FedprogError, match="none can be dropped"):
        pinned(doubtful_sites="drop")


def test_a_fault_that_was_trained_in_is_still_warned_of():
    model, fleet = train(tapped(federation("swapped")), doubtful_sites="keep"), running()[0]
    assert (model.predict(FAULTS["swapped"](fleet)).warning != "").mean() > 0.95
    assert (model.predict(fleet).warning != "").mean() < 0.1


def test_a_site_that_catches_up_is_checked_too():
    model = train(tapped(sites := federation("thousandfold")), participation="catch-up", deadline=10)
    assert ODD not in model.sites and named(sites, model.summary.warnings) == [ODD]
