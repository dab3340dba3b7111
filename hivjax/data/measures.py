"""Goodness of fit: the three measures of Shafer et al. 2014, and Appendix B of Johnson et al. 2009.

Every function takes predictions as a NumPy or a JAX array, observations on the last axis, and answers in
kind. Sweeps thus score in float64 on the host, and fits differentiate the same code.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Shaped
from scipy.special import xlogy

MEASURES = {
    "sum_of_squares": "sum of squared differences from the data",
    "chi_square": "chi-square distance from the data",
    "neg_log_likelihood": "negative log-likelihood of the data",
}
LIKELIHOODS = ("binomial", "logit-normal")
FLOOR = 1e-9

Predicted = Float[Array | np.ndarray, "*member observation"]
Score = Float[Array | np.ndarray, "*member"]


class Rows(NamedTuple):
    """The fitted observations.

    Attributes:
        indicator: Tells apart the behaviour rows that share one reporting bias.
        model_error: The standard deviation of the model's own error in each logit, over (*member, 1).
    """

    observed: Float[np.ndarray, " observation"]
    n: Float[np.ndarray, " observation"]
    survey: Shaped[np.ndarray, " observation"]
    indicator: Shaped[np.ndarray, " observation"]
    model_error: Any = 0.0

    @property
    def inflation(self) -> Any:
        """The factor by which the model's error adds to each row's sampling variance."""
        return 1 + self.model_error**2 * (self.n * self.observed * np.maximum(1 - self.observed, 0))

    @classmethod
    def of(cls, observations: Any) -> "Rows":
        """From a Dataset of observations."""
        observed, n, survey, quantity, sex = (
            observations[name].values for name in ("observed", "n", "survey", "quantity", "sex")
        )
        return cls(observed, n, survey, np.array([f"{q} {s}" for q, s in zip(quantity, sex, strict=True)]))


class LogitNormal(NamedTuple):
    """Appendix B: each row's log-likelihood (B4), and the antenatal bias (B2) and model variance (B3).

    Attributes:
        error: Each row's logit less the model's, after any bias. `row_variance` is its variance.
    """

    log_likelihood: Predicted
    bias: Score
    variance: Score
    error: Predicted
    row_variance: Predicted


def _both_shares(predicted: Predicted) -> tuple[Predicted, Predicted]:
    # The complement is clipped on its own, because 1 - FLOOR is 1 in float32.
    xp = predicted.__array_namespace__()
    return xp.clip(predicted, FLOOR, 1 - FLOOR), xp.clip(1 - predicted, FLOOR, 1 - FLOOR)


def sum_of_squares(predicted: Predicted, rows: Rows) -> Score:
    return ((_both_shares(predicted)[0] - rows.observed) ** 2).sum(-1)


def chi_square(predicted: Predicted, rows: Rows) -> Score:
    p, q = _both_shares(predicted)
    return ((p - rows.observed) ** 2 * rows.n / (p * q)).sum(-1)


def binomial_excess(predicted: Predicted, rows: Rows) -> Score:
    """The binomial negative log-likelihood less `binomial_floor`, which would swamp it in float32."""
    xp = predicted.__array_namespace__()
    p, q = _both_shares(predicted)
    yes, no = rows.observed, 1 - rows.observed
    terms = xp.log(p / np.maximum(yes, FLOOR)) * yes + xp.log(q / np.maximum(no, FLOOR)) * no
    # With an error of the model's own, each row counts as a smaller survey, and pays for that width.
    inflation = xp.asarray(rows.inflation)
    return (xp.log(inflation) / 2 - terms * rows.n / inflation).sum(-1)


def binomial_floor(rows: Rows) -> float:
    """The binomial negative log-likelihood of a perfect fit."""
    yes, no = rows.observed, 1 - rows.observed
    return float(-(rows.n * (xlogy(yes, yes) + xlogy(no, no))).sum())


def logit_normal(predicted: Predicted, rows: Rows) -> LogitNormal:
    """Normal errors on the logit scale. Observed values must lie strictly between 0 and 1.

    Antenatal rows share a bias and a model-error variance, both floored at 0 as in the author's program.
    Reported behaviour has one bias of either sign for each indicator and sex. Household rows have neither.
    """
    xp = predicted.__array_namespace__()
    p, q = _both_shares(predicted)
    error = -xp.log(p / q) + np.log(rows.observed / (1 - rows.observed))
    survey_variance = 1 / (rows.n * rows.observed * (1 - rows.observed)) + rows.model_error**2

    def mean(values: Predicted, among: np.ndarray) -> Predicted:
        return (values * (among / max(among.sum(), 1))).sum(-1, keepdims=True)

    antenatal = rows.survey == "antenatal"
    bias = xp.maximum(mean(error, antenatal), 0)
    error = error - bias * antenatal
    model_variance = xp.maximum(mean(error**2 - survey_variance, antenatal), 0)
    for indicator in np.unique(rows.indicator[rows.survey == "behaviour"]):
        among = (rows.survey == "behaviour") & (rows.indicator == indicator)
        error = error - mean(error, among) * among

    variance = model_variance * antenatal + survey_variance
    terms = -0.5 * (xp.log(2 * np.pi * variance) + error**2 / variance)
    return LogitNormal(terms, bias[..., 0], model_variance[..., 0], error, variance)
