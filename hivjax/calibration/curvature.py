"""The likelihood's slope and curvature, from one batch of runs on either side of each point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from hivjax.calibration.free import Points
from hivjax.calibration.problem import Scored
from hivjax.core.model import Status
from hivjax.data.measures import FLOOR, logit_normal
from hivjax.data.target import Target


class Curvature(NamedTuple):
    """Of the negative log-likelihood. `at_rule` marks parameters that cannot move without breaking a rule."""

    loss: Float[np.ndarray, " point"]
    gradient: Float[np.ndarray, "point free"]
    information: Float[np.ndarray, "point free free"]
    at_rule: Bool[np.ndarray, "point free"]


def curvature(
    target: Target, run: Callable[[Points], Scored], points: Points, below: Points, above: Points
) -> Curvature:
    """Fisher's information (the Gauss-Newton Hessian), by differences between `below` and `above`.

    Unlike the full Hessian it is never negative, and it needs nothing compiled but the forward run. Where a
    run on one side fails, the difference is taken on the other.
    """
    count, size = points.shape
    moved = np.eye(size, dtype=bool)
    sides = [np.where(moved, side[:, None], points[:, None]) for side in (below, above)]
    runs = run(np.concatenate([points[:, None], *sides], axis=1).reshape(-1, size))
    outputs = np.column_stack([runs.measures["neg_log_likelihood"], runs.predicted])
    outputs, status = outputs.reshape(count, 1 + 2 * size, -1), runs.status.reshape(count, -1)

    good = (status[:, 1:] == Status.OK).reshape(count, 2, size)
    ends = np.where(good[..., None], outputs[:, 1:].reshape(count, 2, size, -1), outputs[:, None, :1])
    width = np.where(good[:, 1], above, points) - np.where(good[:, 0], below, points)
    slopes = (ends[:, 1] - ends[:, 0]) / np.where(width > 0, width, np.inf)[..., None]
    standard = _standardised(target, outputs[:, 0, 1:], slopes[..., 1:])
    at_rule = (status[:, 1:] == Status.REJECTED).reshape(count, 2, size).any(1)
    return Curvature(outputs[:, 0, 0], slopes[..., 0], standard @ standard.mT, at_rule)


def _standardised(
    target: Target,
    predicted: Float[np.ndarray, "point observation"],
    slopes: Float[np.ndarray, "point free observation"],
) -> Float[np.ndarray, "point free observation"]:
    """Slopes of the predictions in standard errors of the data, less what a survey's bias would absorb."""
    rows = target.rows
    binomial = np.maximum(predicted * (1 - predicted), FLOOR)[:, None]
    if target.likelihood == "binomial":
        return slopes * np.sqrt(rows.n / binomial)
    fitted, antenatal = logit_normal(predicted, rows), rows.survey == "antenatal"
    slopes = slopes / binomial
    if antenatal.any():
        # A bias that is held at 0 absorbs nothing.
        absorbed = slopes[..., antenatal].mean(-1, keepdims=True) * (fitted.bias > 0)[:, None, None]
        slopes[..., antenatal] -= absorbed
    for indicator in np.unique(rows.indicator[rows.survey == "behaviour"]):
        among = (rows.survey == "behaviour") & (rows.indicator == indicator)
        slopes[..., among] -= slopes[..., among].mean(-1, keepdims=True)
    return slopes / np.sqrt(fitted.row_variance)[:, None]
