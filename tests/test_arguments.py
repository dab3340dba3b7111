"""Arguments as NumPy, pandas, xarray and pathlib give them do what Python's own do."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hivjax
from hivjax import InputError, Parameter, Space
from hivjax.ensemble.members import members_of
from tests import toy
from tests.test_workflow import Mutable

MODEL = Mutable()
TABLE = pd.DataFrame({"peak": [0.1, 0.3], "rate": [0.4, 0.6]}, index=[7, 3])
FASTER = {"faster": {"set": {"rate": 0.75}}}


@pytest.mark.parametrize(
    ("function", "usual", "other"),
    [
        ("simulate", {"params": TABLE.to_dict("list")}, {"params": TABLE}),
        ("simulate", {"params": TABLE.to_dict("list")}, {"params": TABLE.to_records(index=False)}),
        ("simulate", {"params": {"peak": 0.3, "rate": 0.6}}, {"params": TABLE.loc[3]}),
        ("simulate", {"times": [1990, 2000]}, {"times": pd.Series([1990, 2000], index=[5, 6])}),
        ("simulate", {"times": [1990]}, {"times": np.int64(1990)}),
        ("simulate", {"until": 2000, "step": 0.5}, {"until": xr.DataArray(2000), "step": np.float32(0.5)}),
        ("simulate", {"ages": (15, 24)}, {"ages": np.array([15, 24])}),
        ("simulate", {"quantities": ["prevalence"]}, {"quantities": xr.DataArray(["prevalence"])}),
        ("simulate", {}, {"model": Path(f"{toy.__file__}:Logistic")}),
        (
            "scenarios",
            {"definitions": FASTER, "until": 2005, "years": [2000, 2002], "ages": (15, 24)},
            {
                "definitions": {np.str_("faster"): {"set": pd.Series({"rate": np.float32(0.75)})}},
                "until": np.int64(2005),
                "years": np.array([2000, 2002]),
                "ages": pd.Series([15, 24], index=["from", "to"]),
            },
        ),
        ("tpaf", {"of": ["core"], "start": 2001}, {"of": np.array(["core"]), "start": xr.DataArray(2001)}),
        (
            "sensitivity",
            {"output": "prevalence", "vary": ["peak", "rate"], "samples": 8, "year": 2000},
            {"output": "prevalence", "vary": TABLE.columns, "samples": np.int8(8), "year": np.int16(2000)},
        ),
    ],
)
def test_the_result_is_the_same(function, usual, other, tmp_path):
    found = getattr(hivjax, function)(**{"model": MODEL, "out": tmp_path / "out"} | other)
    xr.testing.assert_equal(found, getattr(hivjax, function)(MODEL, **usual))


def test_a_sweep_takes_numpys_numbers_and_a_folder_in_the_home(data, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    numbers = {
        "seed": np.uint8(1),
        "fit_before": np.int64(2002),
        "step": np.float32(0.5),
        "out": Path("~/out"),
    }
    hivjax.sweep(MODEL, data, samples=np.int16(32), **numbers)
    hivjax.fit(MODEL, data, starts=np.int64(2), iterations=np.int64(2), free=TABLE.columns, **numbers)
    hivjax.posterior(MODEL, data, free=np.array(["peak"]), draws=np.int16(50), start_from="~/out", **numbers)
    assert "held" in hivjax.scenarios(MODEL, "~/out/posterior.csv", FASTER, out="~/out").attrs
    assert hivjax.write_report("~/out") == tmp_path / "out/report.html"
    assert not (tmp_path / "~").exists()


def test_a_study_reads_from_the_home_and_keeps_a_tilde_that_is_no_users(data, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(data.parent))
    monkeypatch.chdir(tmp_path)
    (data.parent / "own.toml").write_text("fixed.rate = 0.5")
    model = hivjax.load_model(MODEL, config="~/own.toml")
    hivjax.study(model, Path("~/toy.csv"), samples=np.int8(32), out="~first draft", posterior=np.False_)
    assert (pd.read_csv(tmp_path / "~first draft/fit.csv")["rate"] == 0.5).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"ages": "15-49"}, "two numbers"), ({"params": np.ones((2, 4))}, "a mapping from names")],
)
def test_a_value_of_the_wrong_kind_is_refused_in_words(arguments, message):
    with pytest.raises(InputError, match=message):
        hivjax.simulate(MODEL, **arguments)


def test_an_argument_that_can_have_no_effect_is_pointed_out(data, notices):
    hivjax.fit(MODEL, data, starts=1, iterations=1, reuse=True)
    assert "reuse has no effect without out, or with your own optimizer." in notices
    hivjax.posterior(MODEL, data, free="peak", draws=1, max_runs=1, reuse=True)
    assert "reuse has no effect without out." in notices


def test_a_sensitivity_of_the_fit_feels_the_models_own_error(data):
    model = MODEL.with_space(Space([*MODEL.space.values(), Parameter("error", 0.1, (0.05, 0.5))]))
    model.error_parameter = "error"
    result = hivjax.sensitivity(model, data, vary="error", samples=64)
    assert result["total_order"].item() == pytest.approx(1, abs=0.1) and result["derivative"].item() > 0


def test_a_source_is_refused_for_a_quantity_that_has_none():
    with pytest.raises(InputError, match="population has no source"):
        hivjax.load_model().check_series(hivjax.Series("population", source="stage1"))


def test_a_forced_value_beats_an_infinite_one_in_a_table(tmp_path):
    (tmp_path / "best.csv").write_text("high_years,theta\ninf,0.5\n")
    model = hivjax.load_model(fixed={"high_years": 10})
    assert members_of(model, tmp_path / "best.csv")["high_years"].tolist() == [10]


@pytest.mark.parametrize(("samples", "warned"), [(8, True), (1024, False)])
def test_sobol_indices_from_too_small_a_sample_say_so(samples, warned, notices):
    result = hivjax.sensitivity(MODEL, output="prevalence", year=1997, samples=samples)
    assert ("Raise samples." in result.attrs["notes"]) == any("too small" in x for x in notices) == warned
