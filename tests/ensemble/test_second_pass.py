"""Choosing which draws to run in full, on invented runs whose true scores are all known."""

import numpy as np
import pytest
from scipy.special import expit, logit

from hivjax.core.columns import rows_of
from hivjax.data import measures
from hivjax.ensemble.second_pass import rough_variables, second_pass

COUNT, LEADERS = 60_000, 60
ROWS = measures.Rows(np.linspace(0.06, 0.1, 6), np.full(6, 4000), np.full(6, "household"), np.full(6, ""))


def scored(logits):
    predicted = expit(logits)
    return {
        "predicted": predicted,
        "status": np.isnan(predicted).any(1).astype(np.int8),
        "sum_of_squares": measures.sum_of_squares(predicted, ROWS),
        "chi_square": measures.chi_square(predicted, ROWS),
        "neg_log_likelihood": measures.binomial_excess(predicted, ROWS),
    }


def two_passes(errors):
    """The true leaders, each draw's place by its rough chi-square, and a function that makes the second pass."""
    rng = np.random.default_rng(0)
    truth = logit(ROWS.observed) + rng.normal(0, 0.5, (COUNT, 1)) + rng.normal(0, 0.2, (COUNT, 6))
    full, rough = scored(truth), scored(truth + errors(rng))
    rough |= rough_variables(rough) | {"draw": np.arange(COUNT)}
    pieces = [rows_of(rough, slice(first, first + 7000)) for first in range(0, COUNT, 7000)]

    def go_on():
        rerun = second_pass(lambda: iter(pieces), lambda rows: rows_of(full, rows["draw"]), ROWS, LEADERS)
        pieces[:] = rerun.amend(iter(pieces))
        return rerun.members

    leaders = np.unique([np.argsort(full[name])[:LEADERS] for name in measures.MEASURES])
    return leaders, np.argsort(np.argsort(rough["chi_square"])), go_on


@pytest.mark.parametrize(
    "errors",
    [
        lambda rng: 0,
        lambda rng: 0.3,
        lambda rng: rng.normal(0, 0.1, (COUNT, 6)),
        lambda rng: np.where(rng.random((COUNT, 1)) < 0.1, np.nan, 0),
        lambda rng: np.nan,
    ],
    ids=["exact", "biased", "noisy", "some fail", "all fail"],
)
def test_every_true_leader_is_run_in_full_and_only_once(errors):
    leaders, _, go_on = two_passes(errors)
    assert np.isin(leaders, go_on()).all()
    assert not go_on().size


def test_errors_that_shift_a_whole_curve_cost_few_runs():
    leaders, places, go_on = two_passes(lambda rng: 0.1 * rng.standard_t(3, (COUNT, 1)))
    members = go_on()
    assert np.isin(leaders, members).all()
    assert len(members) < places[leaders].max() / 2
