"""Forecast scores and the model's own error, on rows whose answers are known."""

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import hivjax
from hivjax.analysis.forecasts import held_out_rows, scores
from hivjax.data.target import Target


def assessment(rows, predicted, **more):
    year, low, high, observed, n = np.transpose(rows)
    labels = {"quantity": "prevalence", "survey": "household", "sex": "female", "group": "all"}
    columns = {"year": year, "age_min": low, "age_max": high, "n": n, "fitted": year < 2010}
    columns |= {name: [label] * len(rows) for name, label in labels.items()}
    variables = {"observed": ("observation", observed), "predicted": (("member", "observation"), predicted)}
    variables |= {name: ("member", x) for name, x in {"status": [0] * len(predicted), **more}.items()}
    return xr.Dataset(variables, {name: ("observation", x) for name, x in columns.items()})


def test_the_baselines_carry_the_last_survey_and_age_it():
    rows = [
        (2000, 20, 24, 0.5, 100),
        (2005, 20, 24, 0.1, 100),
        (2005, 25, 29, 0.2, 100),
        (2010, 25, 29, 0.16, 100),
    ]
    result = assessment(rows, [[0.5, 0.1, 0.2, 0.14], [0.5, 0.1, 0.2, 0.16]])
    (score,) = scores(result)
    assert score.errors == pytest.approx({"model": 0.01, "carried": 0.04, "aged": 0.06})


def test_forecast_intervals_hold_their_share_only_with_the_models_error():
    rng = np.random.default_rng(0)
    observed = rng.binomial(20_000, special.expit(-1.5 + 0.2 * rng.standard_normal(600))) / 20_000
    rows = [(2012, 15, 49, x, 20_000) for x in observed]
    result = assessment(rows, np.full((2, 600), special.expit(-1.5)), model_error=[0.2, 0.2])
    assert next(scores(result)).inside < 100
    result.attrs["error_parameter"] = "model_error"
    assert next(scores(result)).inside == pytest.approx(540, abs=20)
    assert stats.kstest(held_out_rows(result)["place"], "uniform").pvalue > 0.01


def test_the_likelihood_with_model_error_is_that_of_a_logit_normal_mixture():
    target = Target.of(hivjax.load_model(), hivjax.read_observations("rakai"), None, None)
    observed, n = target.rows.observed, target.rows.n
    predicted = special.expit(special.logit(observed) + 0.1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(200)

    def mixture(error):
        shares = special.expit(special.logit(predicted) + error * nodes[:, None])
        return -np.log(
            weights / weights.sum() @ stats.binom.pmf((n * observed).round(), n.round(), shares)
        ).sum()

    errors = (0.0, 0.03, 0.1, 0.2)
    found = np.array([target.loss(predicted, params={"model_error": error}) for error in errors])
    expected = np.array([mixture(error) for error in errors])
    np.testing.assert_allclose(found - found[0], expected - expected[0], atol=0.05 * len(n))
