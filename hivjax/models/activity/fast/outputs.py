"""Counting people and events at one instant."""

from collections.abc import Mapping
from functools import cache

import jax.numpy as jnp
from jaxtyping import Array, Float

from hivjax._xla.fusion import total
from hivjax.core.model import PERSON_YEARS
from hivjax.models.activity.fast import funding, infection
from hivjax.models.activity.fast.rates import SEX_OF_POOL, Cells, Counts, Rate, Rates, by_pool, on_cells
from hivjax.models.activity.fast.selection import Weights
from hivjax.models.activity.quantities import is_programme_total
from hivjax.models.activity.schedules import Forcing
from hivjax.models.activity.setting import Setting
from hivjax.models.activity.states import INACTIVE, SUSCEPTIBLE, compartments

# The running totals that are integrated beside the people, by their quantity's name.
Tallies = dict[str, Cells]


def tally_rate(
    name: str,
    setting: Setting,
    rates: Rates,
    forcing: Forcing,
    infections: Mapping[str, Cells],
    counts: Counts,
) -> Cells:
    """The yearly flow that a running total adds up."""
    people, table = counts.people, compartments(setting)
    if name == "cumulative_infections":
        return total(infections.values())
    if name in ("cumulative_hiv_deaths", "cumulative_dalys"):
        deaths = total(rates.excess_mortality[state] * people[state] for state in rates.hazard)
        if name == "cumulative_hiv_deaths":
            return deaths
        years_left = jnp.asarray(setting.years_left[SEX_OF_POOL, None, counts.children.shape[1] :, None])
        disabled = (
            state.disability * people[state.name] for state in table.states if state.name in rates.hazard
        )
        return total([deaths * rates.layout.pack(years_left), *disabled])

    if name == "cumulative_cost":
        return funding.cost_rate(setting, rates, forcing, counts)
    at = [programme.name + PERSON_YEARS for programme in setting.programmes].index(name)
    return funding.person_years(setting, rates, forcing, counts, at)


def count_people(
    setting: Setting,
    rates: Rates,
    contacts: infection.Contacts,
    forcing: Forcing,
    eligible: Mapping[str, Rate],
    counts: Counts,
    tallies: Tallies,
    wanted: Mapping[str, Weights],
) -> dict[str, Float[Array, "n member"]]:
    """Each `wanted` count, for each of its selections of people. `eligible` is 1 for states that can start ART."""
    people, table = counts.people, compartments(setting)
    nobody = jnp.zeros_like(people[SUSCEPTIBLE])

    @cache
    def infections() -> dict[str, Cells]:
        """New infections a year: in all, and by the partner's state."""
        offered = infection.partnerships_offered(rates, counts)
        new = total(infection.infections(rates, contacts, forcing, offered)(counts).values())
        terms = infection.hazard_by_source(
            rates, forcing, infection.balance(contacts, forcing, offered), counts
        )
        # The sum is kept well above 0, or its square in a gradient would underflow in float32.
        by_source = terms * (new / jnp.maximum(terms.sum(0), 1e-18))
        return {"infections": new, **dict(zip(rates.hazard, by_source, strict=True))}

    def cells(name: str) -> Cells:
        if name in tallies:
            return tallies[name]
        if name in ("infections", *table.infected):
            return infections().get(name, nobody)
        if name == "population":
            return cells("uninfected") + cells("infected")
        if name == "uninfected":
            return total(
                [people[INACTIVE] * rates.levels, *(people[state] for state in rates.susceptibility)]
            )
        if name == "short_of_art" and setting.art and forcing.coverage is not None:
            wanted = on_cells(forcing.coverage[setting.programmes.index(setting.art)], nobody)
            return wanted * cells("infected") - cells("on_art")
        if name == "in_need_of_art" and setting.art:
            return cells("infected")
        if name == "in_need_of_art":
            waiting = (
                people[state] * rates.layout.pack(x) for state, x in eligible.items() if state in people
            )
            return total([cells("on_art"), *waiting])
        states = {"infected": table.infected, "on_art": table.on_art}[name]
        return total([nobody, *(people[state] for state in states if state in people)])

    found, programme_totals = {}, cache(lambda: funding.programme_totals(setting, rates, forcing, counts))
    for name, (adults, children) in wanted.items():
        if is_programme_total(name):
            found[name] = programme_totals()[name]
            continue
        found[name] = jnp.einsum(
            "ngka,gkam->nm", adults, rates.layout.unpack(cells(name)), precision="highest"
        )
        if name in ("population", "uninfected") and children.any():
            found[name] += jnp.einsum("nsa,sam->nm", children, counts.children, precision="highest")
    return found


def whole_state(
    setting: Setting, rates: Rates, counts: Counts
) -> Float[Array, "sex age activity stage member"]:
    """Everyone, laid out as in `equations`. Both arguments must be in the plain layout."""
    inactive = jnp.concatenate(
        [by_pool(counts.children)[:, None] * rates.born, counts.people[INACTIVE]], axis=-2
    )
    inactive *= rates.levels
    no_children = [(0, 0), (0, 0), (counts.children.shape[1], 0), (0, 0)]
    states = {name: jnp.pad(n, no_children) for name, n in counts.people.items()} | {INACTIVE: inactive}
    men, *women = jnp.stack(
        [states.get(name, jnp.zeros_like(inactive)) for name in compartments(setting).names], axis=-2
    )
    return jnp.stack([jnp.concatenate([men, jnp.zeros_like(men)]), jnp.concatenate(women)]).swapaxes(1, 2)
