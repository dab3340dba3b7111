"""What spending buys, and the spending that buys a given coverage.

A programme reaches s · tanh(spend / (unit cost · people eligible · s)) of those eligible, where s is its saturation.
The first people therefore cost the unit cost, and later ones more. Circumcision is bought once: the same curve then
gives the men circumcised each year, out of those who can still be reached.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from hivjax.models.activity.setting import Programme

PerMember = Float[Array, " member"]
# Keeps a division by nobody finite, in the value and in its gradient.
NOBODY = 1e-6


class Eligible(NamedTuple):
    """Whom a programme could reach at one moment.

    Attributes:
        entering: How many a year age into that number. For circumcision only, as is the next.
        circumcised: The share of them who are circumcised already.
    """

    people: PerMember
    entering: PerMember | float = 0.0
    circumcised: PerMember | float = 0.0


def coverage_bought(programme: Programme, spend: PerMember, eligible: Eligible) -> tuple[Array, Array]:
    """The coverage that `spend` a year gives, and the yearly change in a coverage that lasts."""
    room = _room(programme, eligible)
    reached = room * jnp.tanh(spend / (programme.unit_cost * room)) if programme.unit_cost else room
    people = eligible.people + NOBODY
    if not programme.lasts:
        return reached / people, jnp.zeros_like(spend)
    # Those who age in are not yet circumcised, and so dilute the coverage.
    return jnp.asarray(eligible.circumcised), (reached - eligible.circumcised * eligible.entering) / people


def spending_needed(programme: Programme, coverage: PerMember, eligible: Eligible) -> Array:
    """The yearly spending that holds `coverage` steady. It is infinite from the saturation up."""
    if programme.lasts:
        eligible = eligible._replace(circumcised=coverage)
    room = _room(programme, eligible)
    share = coverage * (eligible.entering if programme.lasts else eligible.people) / room
    return jnp.where(
        share < 1, programme.unit_cost * room * jnp.arctanh(jnp.where(share < 1, share, 0)), jnp.inf
    )


def _room(programme: Programme, eligible: Eligible) -> Array:
    """The most people that any spending could reach."""
    return jnp.maximum(programme.saturation - eligible.circumcised, 0) * eligible.people + NOBODY
