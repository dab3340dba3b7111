"""`hivjax init`."""

import re
import subprocess
import sys
import tomllib

import jax
import numpy as np
import pytest

from hivjax import InputError, load_model
from hivjax.ensemble.identity import model_identity
from hivjax.models.activity.schema import ActivityFile
from hivjax.models.template import write_config


@pytest.fixture
def template(tmp_path):
    return write_config(tmp_path / "hivjax.toml").read_text()


def switched_on(text):
    return re.sub(r"(?m)^# (?=[\w.]+ = |\[)", "", text)


@pytest.mark.parametrize("name", ["activity", "turnover", "partnership"])
def test_the_file_gives_exactly_the_defaults(tmp_path, name):
    usual, made = load_model(name), load_model(name, config=write_config(tmp_path / "new/a.toml", name))
    assert model_identity(made) == model_identity(usual)
    assert list(made.space.values()) == list(usual.space.values())
    (ours, layout), (theirs, usual_layout) = (jax.tree.flatten(model.inputs()) for model in (made, usual))
    assert layout == usual_layout
    for mine, other in zip(map(np.asarray, ours), map(np.asarray, theirs), strict=True):
        assert (mine.dtype, mine.tobytes()) == (other.dtype, other.tobytes())


def test_the_commented_parameters_are_the_models_own(template):
    shown = tomllib.loads(switched_on(template[: template.index("[population]")]))
    space = load_model().space
    assert shown["fixed"] == space.defaults
    assert shown["ranges"] == {name: list(p.range) for name, p in space.items() if p.range}


def test_the_commented_examples_work(template, load):
    text = switched_on(template[template.index("[population]") :])
    text = re.sub(
        r"(?m)^(age_width|exit_age|life_expectancy|file|period|country|sheet|where|table) = .*", "", text
    )
    setting = load("fixed = { transmission = 0.001, art_transmission = 0 }\n" + text).setting
    assert setting.transitions
    assert all(x is not None for x in (setting.acts, setting.migration, setting.age_preference))


def test_every_key_is_shown(template):
    keys = {*ActivityFile.model_fields, *ActivityFile.homes()}
    assert [key for key in keys if not re.search(rf"(?m)^(# ?)?\[*{key}(\]|\.| =)", template)] == []


def test_nothing_is_overwritten(tmp_path):
    (path := tmp_path / "mine.toml").write_text("mine")
    for taken in (path, tmp_path, path / "below.toml"):
        with pytest.raises(InputError, match="cannot write"):
            write_config(taken)
    with pytest.raises(InputError, match="a file is in the way"):
        write_config(path / "below.toml")
    assert path.read_text() == "mine"


def test_an_unknown_model_leaves_no_file(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'turnover'"):
        write_config(tmp_path / "a.toml", "turnovr")
    assert not list(tmp_path.iterdir())


def test_the_command(tmp_path, template):
    (folder := tmp_path / "empty").mkdir()
    done = subprocess.run(
        [sys.executable, "-m", "hivjax", "init"], cwd=folder, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert (folder / "hivjax.toml").read_text() == template
