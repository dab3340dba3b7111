"""Impossible combinations of parameters. They are refused before a run where possible, and measured inside it."""

import itertools
import math
from collections.abc import Mapping
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hivjax.core.errors import InputError
from hivjax.core.model import Params
from hivjax.core.parameters import Interval
from hivjax.models.activity.inputs import level_shares, turnover_rates
from hivjax.models.activity.setting import Setting
from hivjax.models.activity.states import compartments

# The probabilities of transmission are linear in each of these, so their extremes lie at corners.
_TRANSMISSION = (
    "transmission",
    "female_to_male_ratio",
    "stage1_multiplier",
    "stage3_ratio",
    "stage4_position",
    "art_transmission",
)


def _probabilities(setting: Setting, params: Mapping) -> list:
    """Each infected state's probabilities of transmission, to the most susceptible of each sex."""
    factors = (1, 1) if setting.susceptibility is None else setting.susceptibility.max((1, 2))
    pairs = (state.transmission(params) for state in compartments(setting).states if state.transmission)
    return [probability * factor for pair in pairs for probability, factor in zip(pair, factors, strict=True)]


def violation(setting: Setting, params: Params, turnover: bool) -> Float[Array, "*member"]:
    """By how far probabilities or shares exceed 1, or a rate of turnover falls below 0, beyond rounding."""
    over = [
        reduce(jnp.maximum, _probabilities(setting, params)) - 1,
        -level_shares(setting, params)[0] - 1e-6,
    ]
    if turnover:
        over.append(-turnover_rates(setting, params).min((0, 1)) - 1e-7)
    return jnp.maximum(jnp.stack(over), 0).sum(0)


def check_bounds(setting: Setting, bounds: Mapping[str, Interval]) -> None:
    """Refuse `bounds` within which shares or probabilities can exceed 1, or no stays can hold together."""
    shares = [f"{level}_share" for level in setting.levels[1:]]
    if (most := sum(bounds[name][1] for name in shares)) > 1 + 1e-9:
        raise InputError(f"{' + '.join(shares)} can reach {most:g}; shares of births must not sum above 1.")
    corners = np.array(list(itertools.product(*(bounds[name] for name in _TRANSMISSION))))
    params = {name: ends[0] for name, ends in bounds.items()} | dict(
        zip(_TRANSMISSION, corners.T, strict=True)
    )
    probabilities = np.array(np.broadcast_arrays(*_probabilities(setting, params)))
    if probabilities.max() > 1:
        raise InputError(
            f"a probability of transmission can reach {probabilities.max():.3g}, which is over 1. "
            "Lower transmission, stage1_multiplier or the other factors on it."
        )
    if probabilities.min() < 0:
        raise InputError("stage4_position gives stage 4 a negative probability of transmission; lower it.")
    check_turnover(setting.levels, bounds)
    if setting.art and bounds["art_rate"][1] > 0:
        raise InputError(
            "art_rate must be 0 where ART follows a programme. Change the programme's coverage instead."
        )
    if setting.population and bounds["debut_age"][0] < (entry := setting.age_edges[setting.entry_group]):
        raise InputError(
            f"debut_age must be at least {entry:g}, the age from which the population table is followed."
        )


def check_turnover(levels: tuple[str, ...], bounds: Mapping[str, Interval]) -> list[str]:
    """Refuse durations that can never all hold, and name those that sometimes cannot.

    Each year, share / years of the population leaves a level. Enough of them move up to replace those who came
    down from the level above, and the rest, who must not be negative, move down.
    """
    least = most = 0.0
    names: list[str] = []
    doubts: list[str] = []
    for level in reversed(levels[1:]):
        share, years = bounds[f"{level}_share"], bounds[f"{level}_years"]
        if math.isinf(years[0]):
            least, most, names = 0.0, 0.0, []
            continue
        least, most = share[0] / years[1] - most, share[1] / years[0] - least
        names += [f"{level}_years", f"{level}_share"]
        if most < -1e-9:
            given = ", ".join(f"{name} = {_span(bounds[name])}" for name in names)
            raise InputError(
                f"{given} cannot all hold: more people would arrive at the {level} level from above than "
                f"leave it. Shorten {level}_years, or lengthen {names[-4]}."
            )
        if least < -1e-9:
            doubts, least = names[::2], 0.0
    return doubts


def _span(ends: Interval) -> str:
    return f"{ends[0]:g}" if ends[0] == ends[1] else "{:g} to {:g}".format(*ends)
