import json

from typer.testing import CliRunner

from restock.cli import app
from restock.controller.presets import PRESETS
from restock.replay.baselines.contenders import NAMES
from tests.controller.test_methods import REGISTRIES


def test_every_preset_and_method_has_one_line_of_its_own():
    printed = CliRunner().invoke(app, ["policies"], catch_exceptions=False).stdout
    lines = json.loads(CliRunner().invoke(app, ["policies", "--json"]).stdout)
    rows = [line.split(maxsplit=1) for line in printed.splitlines()]
    for setting, names in {"name": PRESETS, **REGISTRIES}.items():
        assert {*lines[setting]} - {"auto"} == {*names} - {"auto"}
        assert len({*lines[setting].values()}) == len(lines[setting])
        assert all(len(line) > 10 and [name, line] in rows for name, line in lines[setting].items())
    assert "reaction=lrl-virtual" in lines["name"]["leconte"]


def test_every_name_that_replay_takes_is_listed():
    lines = json.loads(CliRunner().invoke(app, ["policies", "--json"]).stdout)
    assert [*lines["name"], *lines["baselines"]] == NAMES
