"""Priors from a config file, against SciPy's distributions, in each job that uses them."""

import jax
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hivjax
from tests.toy import Logistic, toy_data

LOW, HIGH = 0.05, 0.4
PRIORS = {
    '"uniform"': stats.uniform(LOW, HIGH - LOW),
    '"log-uniform"': stats.loguniform(LOW, HIGH),
    '"normal", mean = 0.12, sd = 0.05': stats.norm(0.12, 0.05),
    '"log-normal", median = 0.2, sdlog = 0.4': stats.lognorm(0.4, scale=0.2),
    '"beta", a = 2, b = 5': stats.beta(2, 5, LOW, HIGH - LOW),
}


def within_range(distribution):
    below, above = distribution.cdf([LOW, HIGH])
    return lambda x: (distribution.cdf(x) - below) / (above - below)


def with_prior(load, text):
    return load(f"[priors]\npeak = {{ distribution = {text} }}", Logistic())


@pytest.mark.parametrize("text", PRIORS)
def test_the_sweep_and_the_log_density_follow_the_prior(load, tmp_path, text):
    model, silent = with_prior(load, text), toy_data(tmp_path).assign(n=lambda data: 1e-9 * data.n)
    hivjax.sweep(model, silent, samples=512, out=tmp_path)
    drawn = xr.load_dataset(tmp_path / "sweep.nc")["peak"]
    assert stats.kstest(drawn, within_range(PRIORS[text])).statistic < 2 / 512

    density, peaks = hivjax.log_density(model, silent, free="peak"), np.array([0.07, 0.2, 0.33])
    found = jax.vmap(density)(np.stack([density.position({"peak": peak}) for peak in peaks]))
    assert np.ptp(found - PRIORS[text].logpdf(peaks) - np.log((peaks - LOW) * (HIGH - peaks))) < 1e-3


def test_the_posterior_and_sensitivity_follow_it_too_and_another_prior_is_another_sweep(load, tmp_path):
    text, data = '"normal", mean = 0.12, sd = 0.05', toy_data(tmp_path)
    model = with_prior(load, text)
    result = hivjax.posterior(model, data.assign(n=1e-9 * data.n))
    assert stats.kstest(result["posterior"]["peak"][0], within_range(PRIORS[text])).pvalue > 0.001
    assert "moved no parameter" in result.attrs["moved"]

    indices = hivjax.sensitivity(model, output="prevalence", year=1995, vary="peak")
    spread = stats.truncnorm((LOW - 0.12) / 0.05, (HIGH - 0.12) / 0.05, 0.12, 0.05)
    assert indices.attrs["variance"] == pytest.approx(spread.var() / 4, rel=0.02)

    hivjax.sweep(model, data, samples=8, out=tmp_path / "sweep")
    with pytest.raises(hivjax.InputError, match=r"peak is 0.05 to 0.4 normal\(0.12, 0.05\) there"):
        hivjax.sweep(Logistic(), data, samples=8, out=tmp_path / "sweep")


def test_a_whole_number_takes_the_mass_within_half_of_it(load):
    gap = load('[priors]\nage_gap = { distribution = "normal", mean = 4, sd = 1 }').space["age_gap"]
    counts = np.bincount(gap.quantile((np.arange(10_000) + 0.5) / 10_000).astype(int))[2:]
    mass = np.diff(stats.norm(4, 1).cdf(np.arange(1.5, 8)))
    np.testing.assert_allclose(counts / 10_000, mass / mass.sum(), atol=2e-4)


def test_a_range_that_cuts_off_much_of_the_prior_is_pointed_out(load, notices):
    with_prior(load, '"normal", mean = 0.4, sd = 0.01')
    assert "keeps only 50% of its prior" in notices[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('peak = { distribution = "gaussian" }', "unknown distribution 'gaussian'"),
        ('peak = { distribution = "normal", mean = 0.1 }', "takes mean and sd"),
        ('peak = { distribution = "normal", mean = 0.1, sd = 0 }', "priors.peak.sd"),
        ('peak = { distribution = "log-uniform", range = [0, 1] }', "needs a range above 0"),
        ('limit = { distribution = "uniform" }', "has no range of its own"),
        ('peek = { distribution = "uniform" }', "Did you mean 'peak'"),
        ('peak = { distribution = "uniform" }\n[fixed]\npeak = 0.1', r"both \[fixed\] and \[priors\]"),
    ],
)
def test_bad_priors_are_refused(load, text, message):
    with pytest.raises(hivjax.InputError, match=message):
        load(f"[priors]\n{text}", Logistic())
