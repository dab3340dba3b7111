"""Eq. 6, less the force of infection: births, ageing, deaths, migration and the flows between states."""

from collections.abc import Callable, Mapping

import jax.numpy as jnp
from jaxtyping import Array, Float

from hivjax._xla.fusion import broadcast, gradient_stored, padded, stored, summed, swapped, total
from hivjax.core.model import Params
from hivjax.models.activity import programmes
from hivjax.models.activity.fast.rates import (
    CROSS_GENERATIONAL,
    NEAR_AGE,
    Cells,
    Counts,
    Input,
    Rates,
    by_pool,
    on_cells,
)
from hivjax.models.activity.schedules import Forcing
from hivjax.models.activity.setting import Setting
from hivjax.models.activity.states import INACTIVE, NEWLY_INFECTED, SUSCEPTIBLE, compartments

LEVEL_AXIS = -3


def in_pool(pool: int, values: Float[Array, "1 level age member"]) -> Cells:
    """`values` in one of the three pools, and zeros in the others."""
    return padded(values, pool, 2 - pool, 0)


def exit_rates(rates: Rates) -> dict[str, Input]:
    """For each state, the yearly rate of leaving a compartment in every way but infection and starting ART."""
    everyone = rates.ageing + rates.mortality + in_pool(CROSS_GENERATIONAL, rates.pool_exit)
    exits = {INACTIVE: everyone + rates.debut}
    for name, deaths in rates.excess_mortality.items():
        onward = [rate for (source, _), rate in rates.flows.items() if source == name]
        exits[name] = total([everyone + deaths, *rates.migration.values()]) + sum(onward)
    return exits


def births(rates: Rates, counts: Counts) -> Float[Array, "1 member"]:
    """Births a year, to all women."""
    active = total(people[1:] for name, people in counts.people.items() if name != INACTIVE)
    women = total(jnp.unstack(counts.people[INACTIVE][1:] + summed(active, LEVEL_AXIS)))[0]
    return rates.layout.unpack(stored(women * rates.fertility)).sum(0, keepdims=True)


def derivative(
    rates: Rates, exits: Mapping[str, Input], forcing: Forcing, born: Float[Array, "1 member"], like: Cells
) -> Callable[[Mapping[str, Cells], Counts], Counts]:
    """One step's right-hand side, as a function of each uninfected state's yearly infections and of the counts.

    Args:
        exits: From `exit_rates`.
        born: From `births`.
        like: Any array of this step that has a value for every group. Rates are broadcast to its shape.
    """
    layout = rates.layout
    youngest = layout.take(jnp.ones(like.shape[-2:]), 0, 1)
    # The rate is moved up apart from the people. Moved together, LLVM leaves the loop scalar: 4 times as slow.
    ageing_up = stored(layout.older(rates.ageing)) if rates.ageing.size > 1 else rates.ageing
    levels = broadcast(rates.levels, like)
    leaving = {name: rate if name == INACTIVE else broadcast(rate, like) for name, rate in exits.items()}
    to_near_age = stored(in_pool(NEAR_AGE, rates.pool_exit))
    joining = {name: to_near_age if name == INACTIVE else broadcast(to_near_age, like) for name in exits}
    migration = {partners: broadcast(rate, like) for partners, rate in rates.migration.items()}
    art_rate = on_cells(forcing.art_rate, like)
    starting_art = {move: broadcast(eligible * art_rate, like) for move, eligible in rates.art_flows.items()}

    def rate_of_change(infections: Mapping[str, Cells], counts: Counts) -> Counts:
        # Line 1, for children. The last row that they age into is the inflow to the first older group.
        ageing_in = jnp.concatenate([rates.sex_shares * born, rates.child_ageing * counts.children], 1)
        children = ageing_in[:, :-1] - (rates.child_ageing + rates.child_mortality) * counts.children

        # Line 1: ageing and deaths, with every other exit.
        people = counts.people
        change = {name: ageing_up * layout.older(n) - leaving[name] * n for name, n in people.items()}
        entering = ageing_in[:, -1] if forcing.coming_of_age is None else forcing.coming_of_age
        coming_of_age = stored(by_pool(entering[:, None, None]) * rates.born * youngest)
        change[INACTIVE] += layout.pad(coming_of_age, 0, layout.count(like) - 1)
        # Line 2: arrivals from the other pool and from other levels.
        for name, n in people.items():
            change[name] += joining[name] * n[CROSS_GENERATIONAL:]
            for partners, rate in migration.items() if name != INACTIVE else ():
                change[name] += swapped(rate * n, partners, LEVEL_AXIS)
        # Line 3: debut.
        change[SUSCEPTIBLE] += broadcast(rates.debut * people[INACTIVE], infections[SUSCEPTIBLE]) * levels
        # Line 4: progression and treatment.
        for (source, target), flow in rates.flows.items():
            change[target] += flow * people[source]
        for (source, target), flow in starting_art.items():
            change[source] -= flow * people[source]
            change[target] += flow * people[source]
        # Line 5: infection.
        for name, infected in infections.items():
            change[name] -= infected
            change[NEWLY_INFECTED] += infected
        change[INACTIVE] = gradient_stored(change[INACTIVE])
        return Counts(children, change)

    return rate_of_change


def steered_art(
    setting: Setting, params: Params, rates: Rates, forcing: Forcing, counts: Counts, change: Counts
) -> Counts:
    """`change`, with the starts and stops that keep an ART programme's coverage on its path."""
    assert setting.art and forcing.coverage is not None and forcing.coverage_slope is not None
    at, people = setting.programmes.index(setting.art), counts.people

    changes = dict(change.people) | stored({name: change.people[name] for name in rates.hazard})
    growing = [
        total(changes[name] for name in names) for names in (rates.hazard, compartments(setting).on_art)
    ]
    # Everything is added up at once, over levels, then ages, then pools: small kernels cost more than their sums.
    by_age = [
        summed(rates.reach[at] * x, LEVEL_AXIS) for x in (*growing, *(people[name] for name in rates.hazard))
    ]
    together = rates.layout.unpack(stored(jnp.concatenate(stored(by_age), LEVEL_AXIS)))
    men, *women = stored(summed(together, -2))[:, :, 0]
    growth, growth_on_art, *measured = stored(jnp.stack([men, total(women)], axis=1))
    steered = programmes.steered_rates(
        setting,
        params,
        dict(zip(rates.hazard, measured, strict=True)),
        growth,
        growth_on_art,
        forcing.coverage[at],
        forcing.coverage_slope[at],
    )
    pooled = stored(by_pool(stored(jnp.stack(stored(list(steered.values())), axis=1))))
    for flow, rate in zip(steered, jnp.unstack(pooled, axis=1), strict=True):
        moving = broadcast(rate[:, None, None], people[flow.source]) * people[flow.source]
        changes[flow.source] -= moving
        changes[flow.target] += moving
    return change._replace(people=changes)
