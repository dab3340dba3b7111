"""Treatment and prevention programmes, for both `equations` and the fast kernel.

A programme's coverage is a path through time, for each sex. Prevention lowers the force of infection on those it is
for. ART is steered: at each moment, just enough people start (or stop) to keep its coverage on the path.
"""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hivjax.core.model import Params
from hivjax.models.activity.setting import Programme, Setting
from hivjax.models.activity.states import Flow, compartments

# Nobody starts ART faster than this, a year, so a coverage very near 1 may be out of reach.
FASTEST_START = 4.0
# The same for being taken off it, when the path falls faster than people stop of their own accord.
FASTEST_STOP = 6.0
# A gap between ART's coverage and its path, as after a jump, closes at this rate a year.
CATCHING_UP = 3.0

BySex = Float[Array, " sex *member"]


def reach(setting: Setting, programme: Programme) -> Float[np.ndarray, "sex level age"]:
    """The share of each group that a programme is for."""
    sexes = np.array([programme.sex in (own, "both") for own in ("male", "female")])
    levels = np.array([programme.level in (own, "all") for own in setting.levels])
    return sexes[:, None, None] * levels[:, None] * setting.share_aged(programme.ages)


def efficacy(programme: Programme, params: Params) -> Array:
    """The share by which prevention lowers a user's risk. Users are taken as a random part of their group."""
    return params[f"{programme.name}_efficacy"]


def steered_rates(
    setting: Setting,
    params: Params,
    people: Mapping[str, BySex],
    growth: BySex,
    growth_on_art: BySex,
    coverage: BySex,
    slope: BySex,
) -> dict[Flow, BySex]:
    """The rates of starting and stopping ART that keep its coverage on the path.

    With A on ART out of P with HIV, we want A = coverage · P, and so A' = slope · P + coverage · P'.

    Args:
        people: For each infected state, the people among whom coverage is measured.
        growth: P', and `growth_on_art` what A' would be if nobody were steered on or off ART.
        slope: The yearly change in `coverage`.
    """
    table = compartments(setting)
    # Everything below is a share of those with HIV, of whom there may be none yet.
    infected = sum(people[name] for name in table.infected) + 1e-9
    on_art = sum(people[name] for name in table.on_art) / infected
    wanted = slope + (coverage * growth - growth_on_art) / infected + CATCHING_UP * (coverage - on_art)

    # Each state starts at effort · its weight, up to the limit. The starts then rise with effort along straight
    # lines, with a bend wherever a state reaches the limit. The effort needed is the most that any line needs.
    weights = {flow: flow.rate(params, setting) for flow in table.flows if flow.steered > 0}
    waiting = [(weight, people[flow.source] / infected) for flow, weight in weights.items()]
    effort = jnp.zeros_like(wanted)
    for heaviest in weights.values():
        at_limit = sum((weight > heaviest) * FASTEST_START * share for weight, share in waiting)
        rise = sum((weight <= heaviest) * weight * share for weight, share in waiting)
        effort = jnp.maximum(effort, (wanted - at_limit) / jnp.maximum(rise, 1e-6))
    stopping = jnp.clip(-wanted / jnp.maximum(on_art, 1e-6), 0, FASTEST_STOP)
    rates = {flow: jnp.minimum(effort * weight, FASTEST_START) for flow, weight in weights.items()}
    return rates | {flow: stopping for flow in table.flows if flow.steered < 0}
