"""The gradient fit, on models with closed forms."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import minimize
from typer.testing import CliRunner

import hivjax
from hivjax import InputError, Parameter, Run, Space, Status
from hivjax.calibration.free import Free
from hivjax.cli.app import app
from tests import toy
from tests.toy import Logistic, logistic, toy_data

TRUTH = {"peak": 0.3, "rate": 0.7, "midpoint": 1996}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return toy_data(tmp_path_factory.mktemp("toy"), **TRUTH)


def best(result, *names):
    return [float(result[name][0]) for name in names]


def test_a_fit_finds_the_truth_and_stores_what_repeats_it(data, tmp_path):
    traced = []

    class Counted(Logistic):
        def run(self, params, request):
            traced.append(request)
            return super().run(params, request)

    options = {"free": "all", "starts": 4, "fit_before": 2003, "out": tmp_path}
    result = hivjax.fit(model := Counted(), data, **options)
    assert best(result, *TRUTH) == pytest.approx(list(TRUTH.values()), rel=1e-3)
    assert len(traced) == 2, "once for the gradient and once for the forward run"
    assert result.converged.all() and result.attrs["findings"] == ""
    assert result.attrs["moved"].startswith("The data moved peak, rate and midpoint:")
    assert (result.neg_log_likelihood.diff("member") >= 0).all()
    assert result.fitted.values.tolist() == [True] * 7 + [False]
    np.testing.assert_allclose(result.loss.min("iteration"), result.neg_log_likelihood, atol=0.01)
    assert (result.loss[:, 0] > result.neg_log_likelihood + 0.1).all()

    xr.testing.assert_equal(xr.load_dataset(tmp_path / "fit.nc"), result)
    table = pd.read_csv(tmp_path / "fit.csv")
    assert table.member.tolist() == result.member.values.tolist() and set(model.space) <= set(table)
    np.testing.assert_array_equal(hivjax.read_parameters(tmp_path / "fit.csv", model).peak, result.peak)

    assert hivjax.fit(model, data, **options, reuse=True).equals(result) and len(traced) == 2
    assert hivjax.fit(model, data, **options, reuse=True, iterations=3).sizes["iteration"] == 3


@pytest.mark.parametrize(
    ("measure", "optimizer"),
    [("neg_log_likelihood", optax.lbfgs()), ("chi_square", optax.rmsprop(0.05)), ("sum_of_squares", None)],
)
def test_each_measure_reaches_the_optimum_that_scipy_finds(data, measure, optimizer):
    # The midpoint is held at a wrong value, so the three measures disagree.
    observed, n, years = data.observed.values, data.n.values, data.year.values

    def literal(values):
        p = logistic(years, *values)
        return {
            "neg_log_likelihood": -n * (observed * np.log(p) + (1 - observed) * np.log(1 - p)),
            "chi_square": n * (p - observed) ** 2 / (p * (1 - p)),
            "sum_of_squares": (p - observed) ** 2,
        }[measure].sum()

    expected = minimize(literal, [0.2, 0.5], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-12}).x
    result = hivjax.fit(Logistic(), data, starts=2, measure=measure, optimizer=optimizer)
    assert best(result, "peak", "rate") == pytest.approx(expected, rel=2e-3)
    assert (result.midpoint == 1995).all()


def test_starts_give_what_is_not_free_and_a_set_value_beats_them(data, tmp_path):
    (tmp_path / "best.csv").write_text("peak,rate,midpoint\n0.9,0.2,1993\n0.05,0.3,1996\n0.2,0.4,1999\n")
    model = hivjax.load_model(Logistic(), fixed={"rate": 0.7})
    result = hivjax.fit(model, data, start_from=tmp_path, starts=2)
    assert result.attrs["free"] == "peak" and result.member.values.tolist() == [1, 0]
    assert result.midpoint.values.tolist() == [1996, 1993] and (result.rate == 0.7).all()
    assert best(result, "peak") == pytest.approx([0.3], rel=1e-3) and result.converged.all()


def test_a_models_gradient_block_sizes_the_batches_and_changes_no_result(data):
    sizes = set()

    class Narrow(Logistic):
        gradient_block = 3

        def run_batch(self, params, request):
            sizes.add(len(params["peak"]))
            return super().run_batch(params, request)

    starts = {"peak": np.linspace(0.1, 0.5, 7), "rate": 0.7, "midpoint": 1996}
    narrow, whole = (hivjax.fit(m(), data, free="peak", start_from=starts) for m in (Narrow, Logistic))
    assert 3 in sizes and 7 not in sizes
    np.testing.assert_allclose(narrow.peak.sortby("member"), whole.peak.sortby("member"), rtol=1e-3)


def test_a_start_that_is_not_finite_is_reported_and_spoils_no_other(data, caplog):
    class Fragile(Logistic):
        block = 2

        def run(self, params, request):
            values, status = super().run(params, request)
            return Run(values + 0 * jnp.sqrt(params["limit"] - 10 * params["peak"]), status)

    # The first fails at once, and the second on its way from 0.1 to 0.3.
    starts = {"limit": [0.8, 2, 10], "peak": 0.1, "rate": 0.7, "midpoint": 1996}
    result = hivjax.fit(Fragile(), data, free="peak", start_from=starts)
    assert result.member.values.tolist() == [2, 1, 0]
    assert result.peak.values == pytest.approx([0.3, 0.2, 0.1], rel=5e-3)
    assert result.status.values.tolist() == [0, 0, 1] and result.loss[2].isnull().all()
    assert "Start(s) 0 and 1 met a value" in caplog.text and "1 of 3 runs failed" in caplog.text


def test_a_fit_follows_the_edge_of_the_models_rules(data):
    class Ruled(Logistic):
        def violation(self, params):
            return jnp.maximum(params["rate"] - params["limit"], 0)

    starts = {"limit": 0.5, "rate": [0.2, 0.9], "midpoint": 1996}
    result = hivjax.fit(Ruled(), data, start_from=starts)
    observed, shape = data.observed.values, logistic(data.year.values, 1, 0.5, 1996)
    peaks = np.linspace(0.2, 0.4, 2001)[:, None]
    likelihood = (observed * np.log(peaks * shape) + (1 - observed) * np.log1p(-peaks * shape)).sum(1)
    assert not result.status.any() and (result.rate <= 0.5 + 1e-7).all()
    assert result.rate.values == pytest.approx(0.5, abs=1e-3)
    assert result.peak.values == pytest.approx(peaks[likelihood.argmax(), 0], rel=5e-3)
    assert "edge of the model's rules, which hold back rate." in result.attrs["findings"]


def test_the_optimum_is_the_fine_steps_even_where_the_search_step_is_too_coarse(data):
    class Stepped(Logistic):
        screening_step = 2.0

        def run(self, params, request):
            values = super().run(params, request).values * (
                1 + (request.step - self.step) * params["peak"] / 5
            )
            return Run(
                values, jnp.where(params["rate"] * request.step > 1, Status.STEP_TOO_COARSE, Status.OK)
            )

    result = hivjax.fit(Stepped(), data, start_from={"rate": [0.2, 0.9], "midpoint": 1996})
    assert result.converged.all() and result.attrs["step"] == 0.125
    assert result.peak.values == pytest.approx(0.3, rel=2e-3)
    assert result.rate.values == pytest.approx(0.7, rel=2e-3)


def test_findings_name_tangled_unfelt_and_bounded_parameters(data):
    class Redundant(Logistic):
        space = Space(
            [
                *Logistic.space.with_ranges({"rate": (0.1, 0.6)}).values(),
                Parameter("reported", 1, (0.5, 1.5)),
                Parameter("idle", 1, (0, 2)),
            ]
        )

        def run(self, params, request):
            return super().run({**params, "peak": params["peak"] * params["reported"]}, request)

    tangled, unfelt, bounded = (
        hivjax.fit(Redundant(), data, free="all", starts=2).attrs["findings"].split("\n")
    )
    assert "cannot tell apart peak and reported: they settle only 1 " in tangled
    assert "a higher peak fits as well with a lower reported" in tangled
    assert "next to nothing about idle:" in unfelt
    assert bounded.startswith("rate (upper, 0.6) sits on an end of its range. If values beyond")


def test_what_is_free_by_default_and_in_all():
    space = hivjax.load_model(fixed={"stage3_ratio": 0.5}).space
    stages = {"stage1_multiplier", "stage4_position"}
    assert set(Free.of(space, None).names) == {"theta", "transmission", "female_to_male_ratio", *stages}
    everything = set(space.swept) - {"debut_age", "age_gap"}
    assert set(Free.of(space, "all, art_rate").names) == everything | {"art_rate"}
    unmarked = Space(replace(p, fitted=False) for p in Logistic.space.values())
    assert Free.of(unmarked, None).names == ("peak", "rate", "midpoint")

    outside = Free.of(space, ["high_years", "art_rate"])
    assert outside.values(outside.position(np.array([np.inf, 0]))) == pytest.approx([28.6, 0.05])


@pytest.mark.parametrize("function", [hivjax.fit, hivjax.posterior, hivjax.log_density])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": "thetta"}, "Did you mean 'theta'"),
        ({"free": "epsilon"}, "also fixed by load_model"),
        ({"free": " , "}, "no parameter is free"),
        ({"start_from": "nowhere"}, "no such folder or file"),
        ({"start_from": "."}, "holds no .*best.csv"),
        ({"step": 0}, "step must be a positive"),
    ],
)
def test_bad_choices_are_refused(function, options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        function(hivjax.load_model(fixed={"epsilon": 0.5}), **options)


def test_a_job_that_cannot_run_is_refused(data):
    for function in (hivjax.fit, hivjax.log_density):
        with pytest.raises(InputError, match="debut_age is a whole number"):
            function(free="debut_age")
    with pytest.raises(InputError, match="limit has no range"):
        hivjax.fit(Logistic(), data, free="limit")
    with pytest.raises(InputError, match="unknown measure"):
        hivjax.fit(Logistic(), data, measure="rmse")
    with pytest.raises(InputError, match="at least 1"):
        hivjax.fit(Logistic(), data, starts=0)
    with pytest.raises(InputError, match=r"no start could be fitted.*break one of the model's rules"):
        hivjax.fit(hivjax.load_model(Logistic(), fixed={"limit": 0.01}), data, starts=1, iterations=2)


def test_the_commands_chain_through_a_folder(tmp_path):
    toy_data(tmp_path, **TRUTH)
    shared = ["--data", str(tmp_path / "toy.csv"), "--out", str(tmp_path), "--set", "midpoint=1996"]
    shared += ["--model", f"{toy.__file__}:Logistic"]
    fitted = CliRunner().invoke(app, ["fit", "--starts", "2", *shared], catch_exceptions=False)
    assert "2 converged and none failed" in fitted.stdout and "0.05 to 0.4" in fitted.stdout
    assert "The data moved peak and rate:" in fitted.stdout
    sampled = CliRunner().invoke(app, ["posterior", "--from", str(tmp_path), *shared], catch_exceptions=False)
    assert "2,000 draws against toy.csv" in sampled.stdout
    assert pd.read_csv(tmp_path / "posterior.csv").peak.median() == pytest.approx(0.3, abs=0.002)
