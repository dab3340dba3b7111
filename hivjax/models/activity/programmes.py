"""Treatment and prevention programmes, for both `equations` and the fast kernel.

A programme's coverage is a path through time, for each sex. Prevention lowers the force of infection on those it is
for. ART is steered: at each moment, just enough people start (or stop) to keep its coverage on the path.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any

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
    change: Mapping[str, BySex],
    coverage: BySex,
    slope: BySex,
) -> dict[Flow, BySex]:
    """The rates of starting and stopping ART that keep its coverage on the path.

    With A on ART out of P with HIV, we want A = coverage · P, and so A' = slope · P + coverage · P'.

    Args:
        people: For each infected state, the people among whom coverage is measured.
        change: How fast those numbers would change if nobody were steered on or off ART.
        slope: The yearly change in `coverage`.
    """
    table = compartments(setting)

    def added(counts: Mapping[str, BySex], names: Any) -> BySex:
        return reduce(jnp.add, (counts[name] for name in names))

    # Everything below is a share of those with HIV, of whom there may be none yet.
    infected = added(people, table.infected) + 1e-9
    on_art = added(people, table.on_art) / infected
    wanted = slope + (coverage * added(change, table.infected) - added(change, table.on_art)) / infected
    wanted += CATCHING_UP * (coverage - on_art)

    # Each state starts at effort · its weight, up to the limit. The starts then rise with effort along straight
    # lines, with a bend where each state reaches the limit, so that Newton's method ends exactly.
    starts = {flow: flow.rate(params, setting) for flow in table.flows if flow.steered > 0}
    effort = jnp.zeros_like(wanted)
    for _ in starts:
        rates = {flow: jnp.minimum(effort * weight, FASTEST_START) for flow, weight in starts.items()}
        started = sum(rate * people[flow.source] for flow, rate in rates.items()) / infected
        room = sum(
            (rates[flow] < FASTEST_START) * weight * people[flow.source] for flow, weight in starts.items()
        )
        effort = jnp.maximum(effort + (wanted - started) / jnp.maximum(room / infected, 1e-6), 0)
    stopping = jnp.clip(-wanted / jnp.maximum(on_art, 1e-6), 0, FASTEST_STOP)
    rates = {flow: jnp.minimum(effort * weight, FASTEST_START) for flow, weight in starts.items()}
    return rates | {flow: stopping for flow in table.flows if flow.steered < 0}
