"""The posterior and the log density, against quadrature on a grid."""

from dataclasses import replace

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import hivjax
from hivjax import InputError, Run, Space
from hivjax.calibration import checkpoints
from hivjax.calibration.curvature import curvature
from hivjax.calibration.diagnostics import disagreement, effective_size
from hivjax.calibration.groups import _likelihood_and_surveys
from hivjax.calibration.problem import Problem
from hivjax.calibration.smc import Sampler
from hivjax.data.target import Target
from tests.toy import Logistic, logistic, toy_data

GRID = {"peak": np.linspace(0.05, 0.4, 401), "rate": np.linspace(0.1, 1, 401)}
PEAK, RATE = np.meshgrid(*GRID.values(), indexing="ij")


class Skewed(Logistic):
    """With a Beta prior on `peak`, and an error at the search step of about one posterior deviation."""

    space = Space([*Logistic.space.values(), replace(Logistic.space["peak"], beta=(2, 8))])
    screening_step = 1.0

    def run(self, params, request):
        values, status = super().run(params, request)
        return Run(values * (1 if request.step == self.step else 1.08), status)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return toy_data(tmp_path_factory.mktemp("toy"), n=60, peak=0.3, rate=0.7)


def log_posterior(data, peak, rate):
    p, observed = logistic(data.year.values, peak[..., None], rate[..., None]), data.observed.values
    likelihood = (data.n.values * (observed * np.log(p) + (1 - observed) * np.log1p(-p))).sum(-1)
    return likelihood + stats.beta.logpdf(peak, 2, 8, 0.05, 0.35)


def assert_matches_quadrature(draws, mass, size):
    """To four standard errors of a mean, and to the Kolmogorov-Smirnov distance at a level of 0.1%."""
    for axis, (name, grid) in enumerate(GRID.items()):
        marginal = mass.sum(1 - axis)
        mean = marginal @ grid
        deviation = np.sqrt(marginal @ (grid - mean) ** 2)
        assert np.mean(draws[name]) == pytest.approx(mean, abs=4 * deviation / np.sqrt(size))
        below = np.searchsorted(np.sort(draws[name]), grid) / len(draws[name])
        assert np.abs(below - (np.cumsum(marginal) - marginal / 2)).max() < 1.95 / np.sqrt(size)
    covariance = np.cov(PEAK.ravel(), RATE.ravel(), aweights=mass.ravel())
    correlation = covariance[0, 1] / np.sqrt(covariance.diagonal().prod())
    assert np.corrcoef(draws["peak"], draws["rate"])[0, 1] == pytest.approx(
        correlation, abs=4 / np.sqrt(size)
    )


@pytest.mark.parametrize("limit", [10, 0.6])
def test_the_posterior_matches_quadrature(data, limit):
    result = hivjax.posterior(Skewed(), data, free=list(GRID), draws=4000, start_from={"limit": [limit, 10]})
    size = result.attrs["effective_sample_size"]
    draws = {name: result["posterior"][name].values[0] for name in GRID}
    repeats = np.unique(draws["peak"], return_counts=True)[1]
    assert 2000 < size <= 1.01 * 4000**2 / (repeats**2).sum()
    mass = special.softmax(np.where(limit >= RATE, log_posterior(data, PEAK, RATE), -np.inf))
    assert_matches_quadrature(draws, mass, size)


@pytest.mark.slow
def test_both_of_two_modes_get_their_share(tmp_path):
    class Mirrored(Logistic):
        def run(self, params, request):
            # A rate of 0.25 or 0.9 gives 0.7. The slope is twice as steep below, which halves that mode.
            rate = jax.numpy.maximum(2 * (0.6 - params["rate"]), params["rate"] - 0.2)
            return super().run({**params, "rate": rate}, request)

    result = hivjax.posterior(
        Mirrored(), toy_data(tmp_path, n=20000, peak=0.3, rate=0.7), free=list(GRID), draws=4000
    )
    assert float((result["posterior"]["rate"] < 0.5).mean()) == pytest.approx(1 / 3, abs=0.05)


def test_the_files_open_in_arviz_and_feed_a_simulation(data, tmp_path):
    result = hivjax.posterior(model := Logistic(), data, draws=400, out=tmp_path)
    root = xr.load_dataset(tmp_path / "posterior.nc")
    assert root.attrs["free"] == "peak rate midpoint" and root.attrs["format_version"] == 1
    assessment = xr.load_dataset(tmp_path / "posterior.nc", group="assessment")
    assert assessment.sizes["member"] == 200 and "curve" in assessment
    draws = result["posterior"].dataset.isel(chain=0)
    np.testing.assert_array_equal(assessment.peak, draws.peak.values[assessment.member])
    runs = hivjax.simulate(model, tmp_path / "posterior.csv", times=[2000])
    np.testing.assert_allclose(
        runs.prevalence.squeeze(), logistic(2000, draws.peak, draws.rate, draws.midpoint), rtol=1e-5
    )

    arviz = pytest.importorskip("arviz")
    opened = arviz.from_netcdf(tmp_path / "posterior.nc")
    assert opened.observed_data.observed.size == 8 and "neg_log_likelihood" in opened.sample_stats
    summary = arviz.summary(opened, kind="stats")
    assert float(summary["mean"]["peak"]) == pytest.approx(float(draws.peak.mean()), abs=0.01)

    expected = logistic(
        data.year.values, *(draws[name].values[:, None] for name in ("peak", "rate", "midpoint"))
    )
    whole = data.assign(observed=(data.observed * 60).round() / 60)
    pointwise = _likelihood_and_surveys(Target.of(model, whole), expected, np.random.default_rng(0))[0]
    np.testing.assert_allclose(
        pointwise, stats.binom.logpmf((60 * whole.observed.values).round(), 60, expected)
    )
    total = opened.log_likelihood.observed.sum("observation") + opened.sample_stats.neg_log_likelihood
    assert np.ptp(total.values) < 1e-6 and np.isfinite(arviz.loo(opened).se)
    surveys = opened.posterior_predictive.observed[0].values
    assert np.std((surveys - expected) / np.sqrt(expected * (1 - expected) / 60)) == pytest.approx(1, abs=0.1)
    assert stats.kstest(opened.prior.peak[0], stats.uniform(0.05, 0.35).cdf).pvalue > 0.001
    if arviz.__version__.startswith("0."):
        arviz.plot_ppc(opened, num_pp_samples=5)
        arviz.plot_dist_comparison(opened, var_names="peak")
    else:
        arviz.plot_ppc_dist(opened, num_samples=5)
        arviz.plot_prior_posterior(opened, var_names="peak")
    plt.close("all")


def test_whole_numbers_are_sampled_and_held_parameters_are_named(data, tmp_path, notices):
    midpoint = replace(Logistic.space["midpoint"], range=(1993, 1997), whole=True)
    model = Logistic().with_space(Space([*Logistic.space.values(), midpoint]))
    result = hivjax.posterior(model, data, free="peak,midpoint", start_from={"rate": 0.7}, out=tmp_path)
    years, observed = np.arange(1993, 1998), data.observed.values
    p = logistic(data.year.values, GRID["peak"][:, None], 0.7, years[:, None, None])
    mass = special.softmax((60 * (observed * np.log(p) + (1 - observed) * np.log1p(-p))).sum(-1)).sum(1)
    found = (years == result["posterior"]["midpoint"].values.T).mean(0)
    np.testing.assert_allclose(found, mass, atol=4 * 0.5 / np.sqrt(result.attrs["effective_sample_size"]))

    held = (
        "conditional on 1 parameter(s) held at one value, whose own uncertainty they leave out: rate = 0.7."
    )
    assert held in result.attrs["findings"] and any(held in notice for notice in notices)
    assert "peak (up)" in result.attrs["moved"]
    hivjax.scenarios(
        model, tmp_path / "posterior.csv", {"late": {"set": {"midpoint": 1999}}}, out=tmp_path / "on"
    )
    for folder in (tmp_path, tmp_path / "on"):
        assert held in hivjax.write_report(folder).read_text(encoding="utf-8")


def test_what_it_returns_stands_for_its_draws(data, tmp_path):
    model, late = Logistic(), {"late": {"set": {"midpoint": 1999}}}
    options = {"free": "peak,midpoint", "start_from": {"rate": 0.7}, "draws": 300, "out": tmp_path}
    result = hivjax.posterior(model, data, **options)
    stored = hivjax.posterior(model, data, **options, reuse=True)
    xr.testing.assert_equal(stored, result)

    runs = hivjax.simulate(model, tmp_path / "posterior.csv")
    assert runs.sizes["member"] == 300 and (runs["rate"] == 0.7).all()
    for tree in (result, stored, result["posterior"]):
        xr.testing.assert_equal(hivjax.simulate(model, tree), runs)
    some = hivjax.simulate(model, result["assessment"])
    np.testing.assert_array_equal(some["peak"], runs["peak"][result["assessment"]["member"].values])

    projected = hivjax.scenarios(model, result, late, out=tmp_path)
    xr.testing.assert_equal(projected, hivjax.scenarios(model, tmp_path / "posterior.csv", late))
    assert projected.attrs["held"] == '{"rate": 0.7}' and projected.attrs["data"] == "toy.csv"
    for tree in (result["prior"], xr.DataTree()):
        with pytest.raises(InputError, match="give the whole of what `posterior` returns"):
            hivjax.simulate(model, tree)
    with pytest.raises(InputError, match="of the logistic model, not the turnover"):
        hivjax.simulate("turnover", result)


def test_a_job_that_is_cut_short_goes_on_to_the_same_draws(data, tmp_path, monkeypatch, notices):
    whole = hivjax.posterior(model := Skewed(), data, draws=400)
    save = checkpoints.save

    def save_and_stop(path, state):
        save(path, state)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoints, "save", save_and_stop)
        hivjax.posterior(model, data, draws=400, out=tmp_path)
    monkeypatch.setattr(Sampler, "from_prior", None)
    resumed = hivjax.posterior(model, data, draws=400, out=tmp_path)
    xr.testing.assert_equal(resumed["posterior"].dataset, whole["posterior"].dataset)
    assert resumed.attrs["runs"] == whole.attrs["runs"] and not list(tmp_path.glob("*.npz"))


def test_the_effective_size_sees_through_copies_that_have_hardly_moved():
    rng = np.random.default_rng(0)
    parents = np.repeat(np.arange(400), 10)
    fresh, inherited = rng.standard_normal((4000, 1)), rng.standard_normal((400, 1))[parents]
    # The latest resampling made no copies, so only the one before it shows the families.
    ancestors = np.stack([np.arange(4000), parents])
    for kept in (0, 0.5, 0.99):
        values = np.sqrt(kept) * inherited + np.sqrt(1 - kept) * fresh
        assert effective_size(values, ancestors) == pytest.approx(4000 / (1 + 9 * kept), rel=0.2)


def test_groups_that_disagree_are_found_and_lower_the_size():
    values = np.random.default_rng(0).standard_normal((2000, 20))
    assert disagreement(values, 2000)[1] == 2000
    values[:500, 3] += 0.5
    which, size = disagreement(values, 2000)
    assert np.flatnonzero(which).tolist() == [3] and size < 150


def test_a_sampler_with_no_runs_to_spare_says_that_it_cannot_be_trusted(tmp_path):
    result = hivjax.posterior(Logistic(), toy_data(tmp_path, n=20000), max_runs=100)
    assert result.attrs["effective_sample_size"] < 10 and "Raise max_runs" in result.attrs["findings"]


def test_a_sample_too_small_to_trust_says_so(data, caplog):
    result = hivjax.posterior(Logistic(), data, draws=50)
    assert "too low to trust the intervals. Raise draws." in caplog.text
    assert result.attrs["findings"] in caplog.text


def test_a_job_that_cannot_be_sampled_is_refused(data):
    with pytest.raises(InputError, match="no set could be run"):
        hivjax.posterior(hivjax.load_model(Logistic(), fixed={"limit": 0.01}), data)
    with pytest.raises(InputError, match="draws"):
        hivjax.posterior(Logistic(), data, draws=10**9)


@pytest.mark.parametrize("survey", ["binomial", "household", "antenatal"])
def test_the_information_is_the_hessian_at_a_perfect_fit(tmp_path, survey):
    data = toy_data(tmp_path)
    if survey == "antenatal":
        biased = special.expit(special.logit(data.observed) + 0.3)
        data = data.assign(observed=biased).assign_coords(survey=("observation", ["antenatal"] * 8))
    likelihood = "binomial" if survey == "binomial" else "logit-normal"
    problem = Problem.of(
        Logistic(), data, None, None, most=1, fit_before=None, likelihood=likelihood, step=None
    )
    at = np.array([[0.2, 0.5]])
    found = curvature(
        problem.target, lambda x: problem.run(problem.columns(x), 0.125), at, at - 1e-3, at + 1e-3
    )

    def loss(*moves):
        return problem.target.loss(logistic(data.year.values, *(at[0] + sum(moves))))

    steps = 1e-4 * np.eye(2)
    hessian = [[(loss(a, b) - loss(a, -b) - loss(-a, b) + loss(-a, -b)) / 4e-8 for a in steps] for b in steps]
    np.testing.assert_allclose(found.information[0], hessian, rtol=0.01)


def test_the_log_density_is_the_posterior_with_its_jacobian(data):
    density = hivjax.log_density(Skewed(), data, start_from={"limit": 0.9})
    peak, rate = np.array([0.1, 0.2, 0.35, 0.3]), np.array([0.2, 0.8, 0.5, 0.95])
    positions = np.stack([density.position({"peak": p, "rate": r}) for p, r in zip(peak, rate, strict=True)])
    assert density.names == ("peak", "rate")
    np.testing.assert_allclose(density.values(positions)["rate"], rate, rtol=1e-5)
    jacobian = np.log((peak - 0.05) * (0.4 - peak) * (rate - 0.1) * (1 - rate))
    gap = jax.jit(jax.vmap(density))(positions) - (log_posterior(data, peak, rate) + jacobian)
    assert np.ptp(gap[:3]) < 1e-3 and gap[3] == -np.inf


@pytest.mark.slow
def test_nuts_from_blackjax_matches_quadrature(data):
    blackjax = pytest.importorskip("blackjax")
    density = hivjax.log_density(Skewed(), data)

    # As in docs/calibration.md.
    warm_up, sample = jax.random.split(jax.random.key(0))
    (state, tuned), _ = blackjax.window_adaptation(blackjax.nuts, density).run(
        warm_up, density.position(), 300
    )

    def step(state, key):
        state, _ = blackjax.nuts(density, **tuned).step(key, state)
        return state, state.position

    _, positions = jax.lax.scan(step, state, jax.random.split(sample, 2000))
    draws = density.values(positions)

    assert_matches_quadrature(draws, special.softmax(log_posterior(data, PEAK, RATE)), size=500)
