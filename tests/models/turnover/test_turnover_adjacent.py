"""Rates between neighbouring activity levels, against a walk down from the highest level."""

import jax
import numpy as np
import pytest

from hivjax.models.turnover.adjacent import adjacent_rates

INF = np.inf
SHARES = np.array([0.7, 0.25, 0.05])
rates_of = jax.jit(adjacent_rates)
gradient = jax.jit(jax.grad(lambda shares, years: adjacent_rates(shares, years).sum(), (0, 1)))


def literal(shares, years):
    rates = np.zeros((len(shares), len(shares)))
    for level in range(len(shares) - 1, 0, -1):
        if np.isfinite(years[level - 1]):
            rates[level, level - 1] = 1 / years[level - 1] - rates[level].sum()
            rates[level - 1, level] = rates[level, level - 1] * shares[level] / shares[level - 1]
    return rates


@pytest.mark.parametrize(
    ("shares", "years"),
    [
        *((SHARES, years) for years in ([20, 5], [INF, 5], [20, INF], [INF, INF], [60, 2])),
        ([0.98, 0.0199, 0.0001], [10, 2]),
        ([0.9, 0.1, 0], [INF, INF]),
        ([0.9, 0.1], [4]),
        ([0.4, 0.3, 0.15, 0.1, 0.05], [20, INF, 6, 8]),
        ([1], []),
    ],
)
def test_rates_and_exact_zeros(shares, years):
    shares, years = np.array(shares, float), np.array(years, float)
    np.testing.assert_allclose(rates_of(shares, years), literal(shares, years), rtol=1e-5, atol=0)


def test_too_long_a_stay_gives_a_negative_rate():
    assert rates_of(SHARES, np.array([60.0, 2.0]))[1, 0] < 0


@pytest.mark.parametrize("years", [[20, 5], [INF, 5], [20, INF], [INF, INF]])
def test_gradients_match_differences(years):
    years = np.array(years, float)
    by_shares, by_years = gradient(SHARES, years)
    slopes = [
        (literal(SHARES, years + h) - literal(SHARES, years - h)).sum() / 2e-6 for h in 1e-6 * np.eye(2)
    ]
    np.testing.assert_allclose(by_years, slopes, rtol=1e-4, atol=1e-8)
    assert np.isfinite(by_shares).all()


def test_it_lowers_for_cuda_at_full_precision():
    traced = jax.jit(jax.vmap(gradient)).trace(np.tile(SHARES, (2, 1)), np.full((2, 2), 9.0))
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text
    assert all("HIGHEST" in line for line in text.splitlines() if "dot_general" in line)
