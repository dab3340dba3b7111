"""What changes with time: behaviour, ART enrolment and muting.

Each is made of ramps, averaged exactly over a step. A jump or a kink inside a step then costs no order of
accuracy, and results stay differentiable in the year it happens.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from hivjax.core.model import Params

CHANGE_YEARS = 2.0

# Optional entries beside the parameters, for scenarios that vary over time. Values are joined by straight
# lines and held after the last year; before the first, nothing has changed.
YEARS = "schedule_years"  # (member, knot), not falling; a repeated year makes a jump
ART_RATE = "schedule_art_rate"  # (member, knot, sex), added to `art_rate`
PARTNER_FACTOR = "schedule_partner_factor"  # (member, knot), on top of the other changes
NAMES = (YEARS, ART_RATE, PARTNER_FACTOR)

PerMember = Float[Array, "*member"]


class Forcing(NamedTuple):
    """The inputs that change with time.

    Attributes:
        partner_factor: Multiplies everyone's desired partners.
        art_rate: ART starts a year among men and among women, in each eligible stage.
        muting: 1 once the group of a tPAF has stopped transmitting, and 0 before.
    """

    partner_factor: PerMember
    art_rate: Float[Array, " sex *member"]
    muting: PerMember | float = 0.0


def mean_ramp(
    t0: Float[ArrayLike, "*shape"],
    t1: Float[ArrayLike, "*shape"],
    year: Float[ArrayLike, "*shape"],
    duration: Float[ArrayLike, "*shape"],
) -> Float[Array, "*shape"]:
    """The mean from t0 to t1 of a line that rises from 0 at `year` to 1 `duration` later, and stays there."""
    a, b = jnp.subtract(t0, year), jnp.subtract(t1, year)
    low, high = jnp.clip(a, 0, duration), jnp.clip(b, 0, duration)
    slope = 1 / jnp.where(jnp.greater(duration, 0), duration, 1)
    area = (high - low) * (high + low) / 2 * slope + jnp.maximum(b, duration) - jnp.maximum(a, duration)
    instant = jnp.where(a >= duration, 1, low * slope)
    return jnp.where(b > a, area / jnp.where(b > a, b - a, 1), instant)


def _scheduled(
    t0: Array, t1: Array, years: Array, values: Float[Array, "member knot"], before: float
) -> Array:
    """The mean from t0 to t1 of the line through `values` at `years`, which is `before` until the first."""
    starts = jnp.concatenate([years[:, :1], years[:, :-1]], axis=1).T
    rises = jnp.diff(values, axis=1, prepend=before).T
    return before + (rises * mean_ramp(t0, t1, starts, years.T - starts)).sum(0)


def forcing_between(params: Params, muting_start: PerMember | float | None, t0: Array, t1: Array) -> Forcing:
    """The mean forcing over a step, or the forcing at an instant where t0 is t1."""
    factor = jnp.ones(())
    for year, rise in (
        (params["change1_year"], params["change1_factor"] - 1),
        (params["change2_year"], params["change2_factor"] - 1),
        (params["art_year"], params["art_partner_increase"]),
    ):
        factor = factor * (1 + rise * mean_ramp(t0, t1, year, CHANGE_YEARS))
    men = women = params["art_rate"] * mean_ramp(t0, t1, params["art_year"], 0.0)
    if YEARS in params:
        factor = factor * _scheduled(t0, t1, params[YEARS], params[PARTNER_FACTOR], 1.0)
        men = men + _scheduled(t0, t1, params[YEARS], params[ART_RATE][..., 0], 0.0)
        women = women + _scheduled(t0, t1, params[YEARS], params[ART_RATE][..., 1], 0.0)
    return Forcing(
        factor, jnp.stack([men, women]), 0.0 if muting_start is None else mean_ramp(t0, t1, muting_start, 0.0)
    )


def highest_art_rate(params: Params) -> PerMember:
    """The rate of starting ART at its peak, in either sex."""
    return params["art_rate"] + (params[ART_RATE].max((1, 2)) if YEARS in params else 0)
