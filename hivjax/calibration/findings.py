"""What the data leave undecided at an optimum, in words that a modeller can act on."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from scipy.sparse.csgraph import connected_components

from hivjax.calibration.curvature import curvature
from hivjax.calibration.free import Free, Points
from hivjax.calibration.problem import Problem
from hivjax.core.errors import listed, option

# In prior standard deviations: the step of the differences, and how near an end counts as on it.
PROBE, NEAR = 0.01, 0.02


def findings(problem: Problem, values: Float[np.ndarray, " free"], row: int) -> tuple[str, list[str]]:
    """A sentence on what the data moved, and any on what they leave undecided, at the optimum `values`.

    Its other parameters are those of `row` of the problem's sets.
    """
    free = problem.free
    below, above = (np.clip(values + side * PROBE * free.prior_sd, *free.ends)[None] for side in (-1, 1))
    found = curvature(
        problem.target,
        lambda points: problem.run(problem.columns(points, row), problem.fine_step),
        values[None],
        below,
        above,
    )
    # In these units, an information of 1 is as much as the prior holds.
    information = found.information[0] * np.outer(free.prior_sd, free.prior_sd)
    names = np.array(free.names)
    # The model's own error changes no prediction, so it has no such information, although the data decide it.
    felt = (np.diag(information) >= 1) | (names == problem.target.model.error_parameter)
    moved = ""
    if felt.any():
        moved = f"The data moved {listed(names[felt])}: a change in any one of these alone worsens the fit."
    sentences = list(_tangles(names[felt], information[np.ix_(felt, felt)]))
    if not felt.all():
        sentences.append(
            f"The data say next to nothing about {listed(names[~felt])}: the fit barely changes over "
            f"{'its range' if (~felt).sum() == 1 else 'their ranges'}. Take such values from other "
            f"evidence, with {option('fixed')}, and do not report them as estimates."
        )
    sentences += _bounds(free, values, felt)
    if found.at_rule.any():
        sentences.append(
            "The best fit lies at the edge of the model's rules, which hold back "
            f"{listed(names[found.at_rule[0]])}. Check that the rules suit this setting."
        )
    return moved, sentences


def _tangles(names: np.ndarray, information: Float[np.ndarray, "free free"]) -> Iterator[str]:
    """Groups of parameters that each move the fit, but can move together and leave it as it is."""
    strengths, directions = np.linalg.eigh(information)
    parts = directions / np.sqrt(1 + np.maximum(strengths, 0))
    flat = parts[:, strengths < 1]
    covariance = flat @ flat.T
    # A parameter is caught up in the flat directions if they make up most of its uncertainty.
    caught = np.diag(covariance) > 0.5 * (parts**2).sum(1)
    names, covariance = names[caught], covariance[np.ix_(caught, caught)]
    deviation = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(deviation, deviation) - np.eye(len(names))
    count, labels = connected_components(np.abs(correlation) > 0.05, directed=False)
    for group in (np.flatnonzero(labels == label) for label in range(count)):
        if len(group) < 2:
            continue
        among, within = np.flatnonzero(caught)[group], correlation[np.ix_(group, group)]
        loose = max(int((np.linalg.eigvalsh(information[np.ix_(among, among)]) < 1).sum()), 1)
        one, other = sorted(np.unravel_index(np.abs(within).argmax(), within.shape))
        yield (
            f"The data cannot tell apart {listed(names[group])}: they settle only {len(group) - loose} "
            f"combination(s) of these {len(group)}. Most of all, a higher {names[group[one]]} fits as well "
            f"with a {'higher' if within[one, other] > 0 else 'lower'} {names[group[other]]}. Fix {loose} "
            f"of them with {option('fixed')}, add other kinds of data, or report a posterior instead of one fit."
        )


def _bounds(free: Free, values: Points, felt: np.ndarray) -> Iterator[str]:
    """Parameters on an end of their range. Where the data do not feel one, its place means nothing."""
    near = (np.abs(values - free.ends) < NEAR * free.prior_sd) & felt
    hard = free.ends == np.array([p.limits for p in free.parameters]).T
    for which, advice in (
        (near & ~hard, "If values beyond are plausible, widen [ranges] in a config file."),
        (near & hard, f"No value lies beyond, so consider fixing it there with {option('fixed')}."),
    ):
        ends = [
            f"{free.names[place]} ({('lower', 'upper')[side]}, {free.ends[side, place]:g})"
            for place, side in np.argwhere(which.T)
        ]
        if ends:
            sit = "sits on an end of its range" if len(ends) == 1 else "each sit on an end of their range"
            yield f"{listed(ends)} {sit}. {advice}"
