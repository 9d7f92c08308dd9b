from pathlib import Path

import pytest

from fedprog_flower.base.errors import SettingsError
from fedprog_flower.deploy.coordinator_side.folder import Coordinator
from fedprog_flower.protocol.run_config import CLIENT_APP
from fedprog_flower.site.config import load_site, read_site_config

EXAMPLES = Path(__file__).parents[2] / "clients" / "examples"
LEAST = 'name = "north"\ndata = "north.csv"\n'


def test_paths_count_from_the_file_and_the_policy_is_a_deployed_one(tmp_path):
    (path := tmp_path / "site.toml").write_text(
        LEAST + '[columns]\nfailures = "ends.csv"\n[coordinator]\naddress = "[::1]:8000"', "utf-8-sig"
    )
    site, connection = load_site(path), read_site_config(path).connection
    assert (site.data, site.options.failures) == (tmp_path / "north.csv", (str(tmp_path / "ends.csv"),))
    assert (site.policy.min_units, site.policy.allow_printed) == (3, False)
    assert (connection.key, connection.apps) == (str(tmp_path / "site.key"), (CLIENT_APP,))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('name = "north"', "'data' is missing"),
        ('name = 7\ndata = "a.csv"', "'name' cannot be 7"),
        ('name = "a\\nb"\ndata = "a.csv"', "one line"),
        (LEAST + "[polcy]\nmin-units = 9", "Did you mean 'policy'"),
        (LEAST + "min-units = 9", "'min-units' is unknown"),
        (LEAST + "policy = 9", "Give a table"),
        (LEAST + "[policy]\nmin-unit = 9", "Did you mean 'min-units'"),
        (LEAST + "[policy]\nmin-units = true", "a whole number"),
        (LEAST + "[policy]\nmin-units = 0", "1 or more"),
        (LEAST + '[policy]\nallow-printed = "no"', "true or false"),
        (LEAST + '[columns]\nunit-column = ["a"]', "text in quotes"),
        (LEAST + "[columns]\ngap-values = [-999]", "a list of texts"),
        (LEAST + 'model = "north.csv"', "would be lost"),
        (LEAST + '[coordinator]\naddress = "https://hub:8000"', "HOST:PORT"),
        (LEAST + '[coordinator]\naddress = "hub:80000"', "HOST:PORT"),
        (LEAST + '[coordinator]\naddress = "hub:8000"\napps = ["my app"]', "module:attribute"),
        (LEAST + "[policy", "save it as TOML"),
    ],
)
def test_a_faulty_config_is_named_with_its_fault(tmp_path, text, complaint):
    (path := tmp_path / "site.toml").write_text(text)
    with pytest.raises(SettingsError, match=complaint) as caught:
        load_site(path)
    assert str(caught.value).startswith(str(path))


def test_the_examples_are_valid():
    assert read_site_config(EXAMPLES / "site.toml").connection.address == Coordinator.open(EXAMPLES).network.address
