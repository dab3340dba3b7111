"""The best split of a total within limits, by sequential quadratic programming (Kraft 1988, in SciPy)."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import optimize

from hivjax.analysis.outlook import Split

# The search ends once the marginal returns that should be equal are within this share of each other.
EQUAL_RETURNS = 0.005
# An amount within this share of the total from a limit is at the limit.
AT_LIMIT = 1e-7
# A search starts afresh after this many splits in a row that are no better, up to so many times.
PATIENCE, MOST_TRIES = 8, 3
MOST_STEPS = 200

ByProgramme = Float[np.ndarray, " programme"]


class Limits(NamedTuple):
    """In each period, the amounts lie from `least` to `most` and add up to `total`, or to all that `most` allows."""

    least: ByProgramme
    most: ByProgramme
    total: float

    @property
    def spent(self) -> float:
        return float(min(self.total, self.most.sum()))

    def nearest(self, shares: Split) -> Split:
        """The split that is as nearly in proportion to `shares` as the limits allow."""

        def one(own: ByProgramme) -> ByProgramme:
            # A programme with no share still takes what the others cannot.
            own = own / max(own.sum(), 1e-300) + 1e-12

            def amounts(log_scale: float) -> ByProgramme:
                return np.clip(self.spent * np.exp(log_scale) * own, self.least, self.most)

            ends = [amounts(end).sum() - self.spent for end in (-60, 60)]
            if ends[0] >= 0 or ends[1] <= 0:
                return amounts(-60 if ends[0] >= 0 else 60)
            return amounts(optimize.brentq(lambda x: amounts(x).sum() - self.spent, -60, 60, xtol=1e-14))

        return np.array([one(own) for own in shares])

    def reached(self, split: Split) -> tuple[np.ndarray, np.ndarray]:
        """Which amounts are at their least, and which at their most."""
        return split <= self.least + AT_LIMIT * self.total, split >= self.most - AT_LIMIT * self.total

    def imbalance(self, split: Split, returns: Split) -> float:
        """By what share the best return that could get more is above the worst that could get less. 0 at an optimum."""
        at_least, at_most = self.reached(split)
        best, worst = np.where(at_most, -np.inf, returns).max(1), np.where(at_least, np.inf, returns).min(1)
        movable = best > worst
        # Returns that are all next to nothing, as with more money than can be used, need not be equal.
        size = np.maximum(np.maximum(abs(best), abs(worst)), 1e-4 * abs(returns).max() + 1e-300)
        return float(((best - worst)[movable] / size[movable]).max(initial=0))


class Best(NamedTuple):
    """`returns` are the outcome averted by each extra unit of money a year."""

    split: Split
    outcome: float
    returns: Split
    imbalance: float


class _Finished(Exception):
    """Ends SciPy's search, whose own test is on the outcome and so is at the mercy of its rounding."""


def best_split(
    objective: Callable[[Split], tuple[float, Split]], start: Split, limits: Limits, sizes: ByProgramme
) -> Best:
    """Minimise `objective`, which gives a split's outcome and gradient.

    Args:
        sizes: Roughly the spending at which each programme's returns have dwindled. The search is scaled by them.
    """

    def tried(split: Split) -> Best:
        outcome, gradient = objective(split)
        return Best(split, outcome, -gradient, limits.imbalance(split, -gradient))

    best, in_vain = tried(limits.nearest(start)), 0
    if best.imbalance < EQUAL_RETURNS:
        return best
    # In these units each programme's curvature is about 1, which is what the search takes it to be at first.
    unit = np.broadcast_to(np.sqrt(np.maximum(sizes, 1e-6 * limits.total) * limits.total), start.shape)
    bounds = optimize.Bounds((limits.least / unit).ravel(), (limits.most / unit).ravel())

    def scaled(x: np.ndarray, origin: Best, scale: float) -> tuple[float, np.ndarray]:
        nonlocal best, in_vain
        split = np.clip(x.reshape(start.shape) * unit, limits.least, limits.most)
        found = origin if np.allclose(split, origin.split, rtol=1e-13, atol=0) else tried(split)
        # Near the optimum outcomes differ only by rounding, and the returns are the better guide.
        rounding = 1e-6 * abs(best.outcome)
        if found.outcome < best.outcome - rounding or (
            found.outcome < best.outcome + rounding and found.imbalance < best.imbalance
        ):
            best = found
        in_vain = 0 if best is found else in_vain + 1
        if best.imbalance < EQUAL_RETURNS or in_vain == PATIENCE:
            raise _Finished
        return (found.outcome - origin.outcome) / scale, (-found.returns * unit / scale).ravel()

    for _ in range(MOST_TRIES):
        if best.imbalance < EQUAL_RETURNS:
            break
        sums = np.kron(np.eye(len(start)), unit[0]) / limits.spent
        with contextlib.suppress(_Finished):
            optimize.minimize(
                scaled,
                (best.split / unit).ravel(),
                (best, _typical_return(best, limits) * limits.total),
                "SLSQP",
                jac=True,
                bounds=bounds,
                constraints=optimize.LinearConstraint(sums, 1, 1),
                options={"maxiter": MOST_STEPS, "ftol": 1e-12},
            )
    at_least, at_most = limits.reached(best.split)
    return best._replace(split=np.where(at_least, limits.least, np.where(at_most, limits.most, best.split)))


def _typical_return(point: Best, limits: Limits) -> float:
    """A guess at the return that the optimum will have, from those of the amounts that can grow."""
    return float(np.median(abs(point.returns[~limits.reached(point.split)[1]]))) or float(
        abs(point.returns).max()
    )
