"""The same promises for the release that added built-in settings and budgets. Its files are never made again."""

import json
from pathlib import Path

import pytest

import hivjax
from hivjax.ensemble.identity import difference, model_identity
from tests.released.interface import interface

HERE = Path(__file__).parent


def test_every_call_keeps_its_arguments_and_needs_no_more():
    now = interface()
    for name, released in json.loads((HERE / "interface_with_budgets.json").read_text()).items():
        assert all(was["place"] in (None, now[name][key]["place"]) for key, was in released.items()), name
        assert all(released[key]["required"] for key, own in now[name].items() if own["required"]), name


@pytest.mark.parametrize(("name", "released"), json.loads((HERE / "settings.json").read_text()).items())
def test_a_built_in_settings_sweeps_are_still_its_own(name, released):
    assert not difference(json.dumps(released), json.dumps(model_identity(hivjax.load_model(config=name))))
