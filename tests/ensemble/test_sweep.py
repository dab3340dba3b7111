import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import hivjax
from hivjax import InputError, Parameter, Space, Status
from hivjax.data.measures import MEASURES
from hivjax.ensemble.design import Design
from hivjax.ensemble.identity import digest
from tests.driver import SAMPLES
from tests.toy import Logistic, logistic, toy_data


def test_the_store_holds_every_run_and_its_scores(finished):
    runs = xr.load_dataset(finished / "sweep.nc")
    assert runs["member"].values.tolist() == list(range(SAMPLES))
    assert runs["predicted"].dims == ("member", "observation")
    assert {"year", "sex", "age_min", "age_max", "n", "observed", "status", *MEASURES} <= set(runs.variables)
    assert all({"long_name", "units"} <= set(variable.attrs) for variable in runs.variables.values())
    assert runs.attrs["format_version"] == 1
    exact = logistic(runs["year"], runs["peak"], runs["rate"], runs["midpoint"]).transpose("member", ...)
    np.testing.assert_allclose(runs["predicted"], exact, rtol=1e-4)
    np.testing.assert_allclose(
        runs["sum_of_squares"], ((exact - runs["observed"]) ** 2).sum("observation"), rtol=1e-3
    )


def test_the_best_sets_are_the_top_seven_of_each_measure_and_can_be_run_again(finished):
    runs, best = xr.load_dataset(finished / "sweep.nc"), pd.read_csv(finished / "best.csv")
    assert set(best["member"]) == {int(i) for name in MEASURES for i in np.argsort(runs[name].values)[:7]}
    assert best["neg_log_likelihood"].is_monotonic_increasing
    assert set(Logistic.space) <= set(best.columns)
    again = hivjax.simulate(Logistic(), finished / "best.csv", times=runs["year"].values)
    np.testing.assert_allclose(
        again["prevalence"][..., 0], runs["predicted"][best["member"].values], rtol=1e-6
    )


def test_a_larger_sample_extends_a_sweep_whatever_the_batch_size(data, tmp_path, assert_undisturbed, caplog):
    small_batches = Logistic()
    small_batches.block = 16
    hivjax.sweep(small_batches, data, samples=777, out=tmp_path)
    hivjax.sweep(Logistic(), data, samples=SAMPLES, out=tmp_path)
    assert_undisturbed(tmp_path)
    hivjax.sweep(Logistic(), data, samples=10, out=tmp_path)
    assert "all are kept" in caplog.text
    assert_undisturbed(tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"step": 0.1}, "step is 0.125 there"),
        ({"fit_before": 2000}, "not the same fitted data"),
        ({"likelihood": "logit-normal"}, "likelihood is binomial there"),
        (
            {"model": hivjax.load_model(Logistic(), fixed={"rate": 0.3})},
            "rate is 0.1 to 1.0 there and 0.3 here",
        ),
    ],
)
def test_a_different_sweep_is_refused_and_nothing_changes(change, message, data, finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "copy")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(InputError, match=message):
        hivjax.sweep(**{"model": Logistic(), "data": data, "samples": 2 * SAMPLES, "out": folder} | change)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("name", ["sweep.nc", "best.csv"])
def test_someone_elses_file_is_not_overwritten(name, data, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        hivjax.sweep(Logistic(), data, samples=10, out=tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_failed_runs_are_counted_and_never_rank(tmp_path):
    # The rule rejects the very runs that would fit best.
    model = hivjax.load_model(Logistic(), fixed={"limit": 0.4})
    best = hivjax.sweep(model, toy_data(tmp_path), samples=500, out=tmp_path)
    runs = xr.load_dataset(tmp_path / "sweep.nc")
    failed = runs["rate"] > 0.4
    assert ((runs["status"] == Status.REJECTED) == failed).all()
    assert runs["chi_square"][failed].isnull().all()
    assert best.attrs["status_counts"][Status.REJECTED] == failed.sum()
    assert (best["rate"] <= 0.4).all()


def test_too_many_draws_are_refused_before_anything_is_made(data, tmp_path):
    with pytest.raises(InputError, match="over the limit"):
        hivjax.sweep(Logistic(), data, samples=10**10, out=tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_the_design_follows_each_prior_and_depends_only_on_seed_and_place():
    space = Space(
        [
            Parameter("a", 0, (0.1, 0.7)),
            Parameter("b", 0, (2, 7), whole=True),
            Parameter("c", 0, (0, 1), beta=(3, 9)),
        ]
    )
    design = Design(space, list(space), seed=5)
    late, everything = design.draw(1000, 1100), design.draw(0, 4096)
    assert all((late[name] == everything[name][1000:1100]).all() for name in space)
    assert (Design(space, list(space), seed=6).draw(0, 9)["a"] != everything["a"][:9]).all()
    # Random draws would be some 50 times further from their distributions.
    assert stats.kstest(everything["a"], stats.uniform(0.1, 0.6).cdf).statistic < 3e-4
    assert stats.kstest(everything["c"], stats.beta(3, 9).cdf).statistic < 3e-4
    np.testing.assert_allclose(np.bincount(everything["b"].astype(int))[2:], 4096 / 6, atol=1.5)


def test_settings_that_differ_only_in_where_a_value_applies_are_told_apart():
    assert digest({(2, 4): 0.1}) != digest({(8, 3): 0.1})
    assert digest({"acts": 2.0, "susceptibility": None}) != digest({"acts": None, "susceptibility": 2.0})
