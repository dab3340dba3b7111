"""A user's own model, named as FILE.py:Class, in every command."""

import sys

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hivjax
from hivjax import Request, Run, Series, Status
from hivjax.cli import main
from tests.toy import Logistic, toy_data

MODEL = """
import jax.numpy as jnp
import hivjax
from hivjax import Parameter, Quantity, Run, Space
from beside import FIRST_YEAR


class Linear(hivjax.Model):
    name = "linear"
    space = Space([Parameter("slope", 0.01, (0, 0.02), fitted=True), Parameter("core", 0.25, (0.1, 0.4))])
    quantities = {"prevalence": Quantity("prevalence"), "cumulative_infections": Quantity("so far", "people")}
    times, ages = (FIRST_YEAR, 2010), (15, 49)
    mutable_by, muting_start = {"group": ("core",)}, FIRST_YEAR

    def run(self, params, request):
        values = params["slope"] * (jnp.array(request.times) - FIRST_YEAR)
        if isinstance(request.muted, hivjax.Muted) and not request.muted.nobody:
            values *= 1 - params["core"]
        return Run(jnp.stack([values] * len(request.series), axis=1))
"""
CONFIG = """
model = "linear"
data = "toy.csv"
fit_before = 2003
fixed = { core = 0.3 }
ranges = { slope = [0.005, 0.015] }
scenarios.steep.set = { slope = 0.02 }
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    (folder := tmp_path / "mine").mkdir()
    (folder / "beside.py").write_text("FIRST_YEAR = 1985")
    (folder / "linear.py").write_text(MODEL)
    (folder / "linear.toml").write_text(CONFIG)
    toy_data(folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])

    def run(line, model="mine/linear.py:Linear"):
        monkeypatch.setattr(sys, "argv", ["hivjax", *line.split(), "--model", model])
        with pytest.raises(SystemExit) as ending:
            main()
        printed = capsys.readouterr()
        return ending.value.code, printed.out + printed.err

    return run


@pytest.mark.slow
def test_every_command_takes_it(run, tmp_path):
    for line in [
        "parameters",
        "simulate --out run.nc",
        "study --samples 2048 --tpaf core --no-posterior --out out",
        "posterior --from out --draws 100 --out out",
        "scenarios --params out/fit.csv --out alone",
        "sensitivity --scenario steep --samples 64 --out out",
    ]:
        code, printed = run(f"{line} --config mine/linear.toml")
        assert code == 0, printed
    assert run("init own.toml")[0] == run("parameters --config own.toml")[0] == 0

    fit = xr.load_dataset("out/fit.nc")
    assert (fit["core"] == 0.3).all() and fit["fitted"].values.tolist() == [True] * 7 + [False]
    change = pd.read_csv("out/impact.csv").query("scenario == 'steep'")["percent_change"]
    np.testing.assert_allclose(change, 100 * (0.02 / fit["slope"] - 1), rtol=1e-4)
    np.testing.assert_allclose(xr.load_dataset("out/tpaf.nc")["tpaf"].isel(time=-1), 0.3, rtol=1e-5)
    assert "“steep” raises prevalence" in hivjax.write_report("out").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("mine/linear.py", "name the class too"),
        ("mine/linar.py:Linear", "no such file"),
        ("mine/linear.py:linear", "Did you mean 'Linear'?"),
        ("mine/broken.py:Linear", "--model: mine/broken.py, line 2: ZeroDivisionError"),
    ],
)
def test_a_model_that_cannot_be_loaded_is_refused(run, tmp_path, model, message):
    (tmp_path / "mine/broken.py").write_text("\n1 / 0")
    code, printed = run("parameters", model)
    assert code == 2 and message in printed


def test_messages_name_arguments_in_python_and_flags_in_a_command(run):
    assert "--until: year 1900" in run("simulate --until 1900 --out run.nc")[1]
    with pytest.raises(hivjax.InputError, match=r"^until: year 1900"):
        hivjax.simulate("mine/linear.py:Linear", until=1900)


def test_results_follow_a_change_to_the_model():
    class Scaled(Logistic):
        scale = 1.0

        def inputs(self):
            return self.scale

        def run(self, params, request):
            return Run(self.scale * super().run(params, request).values)

    model = Scaled()
    before = hivjax.simulate(model)["prevalence"]
    model.scale = 0.5
    np.testing.assert_allclose(hivjax.simulate(model)["prevalence"], before / 2)


def test_a_run_of_nothing_but_nan_has_failed():
    class Lost(Logistic):
        def run(self, params, request):
            return Run(jnp.full((len(request.times), 1), jnp.nan))

    assert hivjax.simulate(Lost())["status"] == Status.NOT_FINITE


def test_a_built_in_models_run_takes_defaults_for_what_is_left_out():
    model = hivjax.load_model("turnover")
    request = Request((5.0,), (Series("prevalence"),), model.step)
    expected = hivjax.simulate(model, {"transmission": 0.04}, times=[5])["prevalence"].sel(group="all")
    np.testing.assert_allclose(model.run({"transmission": 0.04}, request).values, expected, rtol=1e-5)
