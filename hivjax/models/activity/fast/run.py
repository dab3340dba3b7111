"""Running a batch of parameter sets from seeding to the last reported time."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hivjax._xla.fusion import tiled
from hivjax.core.integrator import STABILITY_LIMIT, march, not_below_zero, plan_steps
from hivjax.core.model import Muted, Params, Request, Run, Status, share
from hivjax.models.activity import inputs, schedules
from hivjax.models.activity.fast import dynamics, funding, infection, outputs
from hivjax.models.activity.fast.layout import Layout
from hivjax.models.activity.fast.rates import Cells, Counts, Rates, Structure, build_rates
from hivjax.models.activity.fast.selection import groups_in, plan_counts
from hivjax.models.activity.fast.start import rescaled, starting_counts
from hivjax.models.activity.programmes import CATCHING_UP, FASTEST_START
from hivjax.models.activity.quantities import is_running_total
from hivjax.models.activity.setting import Setting
from hivjax.models.activity.spending import Eligible
from hivjax.models.activity.states import NEWLY_INFECTED, STATES, SUSCEPTIBLE, compartments

Carried = tuple[Counts, outputs.Tallies, funding.Lasting]
# What changes slowly enough to be worked out once a step: the partnerships on offer, births, and with spending, the
# people whom it could reach.
Totals = tuple[Cells, Array, list[Eligible]]


def run_batch(
    setting: Setting,
    params: Params,
    request: Request,
    structure: Structure,
    earliest: float,
    resumed: Carried | None = None,
) -> tuple[Run, Carried]:
    """Answer `request` for parameters with a member axis, none of which is seeded before `earliest`.

    It also returns the state at the last time, members first. Given one as `resumed`, it goes on from `earliest`.
    """
    plain = _with_muting(setting, build_rates(setting, params, structure), request.muted)
    rates = plain.packed(Layout.suiting(*plain.desired.shape[-2:]))
    contacts, exits = infection.contacts_of(rates), dynamics.exit_rates(rates)
    selections, places = plan_counts(setting, structure.children, request.series)
    eligible = {
        flow.source: flow.rate(params, setting) for flow in compartments(setting).flows if flow.starts_art
    }
    muting_start = None
    if request.muted:
        muting_start = params["art_year"] if request.muted.start is None else request.muted.start
    forcing_between = partial(schedules.forcing_between, setting, params, muting_start)

    spending = schedules.SPENDING in params

    def totals(carried: Carried) -> Totals:
        counts, _, lasting = carried
        reachable = funding.eligible_people(setting, rates, counts, lasting) if spending else []
        return infection.partnerships_offered(rates, counts), dynamics.births(rates, counts), reachable

    def field(totals: Totals, forcing: schedules.Forcing) -> Callable[[Carried], Carried]:
        offered, born, reachable = totals
        forcing, lasting_change = (
            funding.funded(setting, rates, forcing, reachable) if spending else (forcing, {})
        )
        infected = infection.infections(rates, contacts, forcing, offered)
        rate_of_change = dynamics.derivative(rates, exits, forcing, born, offered)
        # For a tPAF, running totals count from when the muting starts.
        counting = tiled(forcing.muting, offered) if request.muted else 1.0

        def right_hand_side(carried: Carried) -> Carried:
            counts, tallies, _ = carried
            new = infected(counts)
            tallied = {
                name: counting * outputs.tally_rate(name, setting, rates, forcing, new, counts)
                for name in tallies
            }
            change = rate_of_change(new, counts)
            if setting.art:
                change = dynamics.steered_art(setting, params, rates, forcing, counts, change)
            return change, tallied, lasting_change

        return right_hand_side

    def observe(carried: Carried, time: Array) -> dict[str, Array]:
        (counts, tallies, _), forcing = carried, forcing_between(time, time)
        if spending:
            forcing = funding.funded(setting, rates, forcing, totals(carried)[2])[0]
        found = outputs.count_people(setting, rates, contacts, forcing, eligible, counts, tallies, selections)
        if request.state:
            found["state"] = outputs.whole_state(setting, plain, _relaid(carried, rates.layout.unpack)[0])
        return found

    if resumed is None:
        seed = setting.seed_share * setting.share_aged(setting.seed_ages)[structure.children :, None]
        counts = starting_counts(plain, setting.growth, inputs.births_at_seeding(setting, params), seed)
        if setting.population:
            counts = rescaled(counts, inputs.population_scale(setting, params))
        first: Carried = (counts, {}, {})
        start = params["seed_year"]
    else:
        first = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), resumed)
        start = jnp.full_like(params["seed_year"], earliest)
    # A running total that the earlier span did not keep starts here.
    counts, tallies, lasting = first
    nothing = jnp.zeros_like(counts.people[SUSCEPTIBLE])
    tallies = {name: tallies.get(name, nothing) for name in selections if is_running_total(name)}
    first = counts, tallies, funding.starting_coverage(setting, params, start, lasting) if spending else {}
    steps = plan_steps(earliest, request.times, request.step)
    found, last = march(
        field, totals, forcing_between, _relaid(first, rates.layout.pack), steps, start, observe
    )

    finite = reduce(jnp.logical_and, (jnp.isfinite(x).all(tuple(range(x.ndim - 1))) for x in found.values()))
    found = _before_seeding(found, params["seed_year"] - np.array(request.times)[:, None], setting.growth)
    parts = [[found[name][:, place] for name, place in own] for own in places]
    values = jnp.stack([share(*own) if len(own) == 2 else own[0] for own in parts], axis=1)
    if request.state:
        values = jnp.concatenate([values, found["state"].reshape(len(values), -1, len(finite))], axis=1)
    art_rate = schedules.highest_art_rate(params) + (
        FASTEST_START + CATCHING_UP * spending if setting.art else 0
    )
    too_coarse = fastest_rate(plain, art_rate, bool(setting.art)) * request.step > STABILITY_LIMIT
    codes = [Status.STEP_TOO_COARSE.value, Status.NOT_FINITE.value]
    run = Run(jnp.moveaxis(values, -1, 0), jnp.select([too_coarse, ~finite], codes, Status.OK.value))
    return run, jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), _relaid(last, rates.layout.unpack))


def _relaid(carried: Carried, convert: Callable[[Array], Any]) -> Carried:
    """The state in another layout. Children have only one."""
    counts, tallies, lasting = carried
    return (
        counts._replace(people=jax.tree.map(convert, counts.people)),
        jax.tree.map(convert, tallies),
        lasting,
    )


def fastest_rate(rates: Rates, art_rate: Float[Array, " member"], steered: bool) -> Float[Array, " member"]:
    """A bound on how fast any count can decay (Gershgorin's): all its exits, plus the rate of ageing into it."""
    exits = dynamics.exit_rates(rates)
    starting = (
        dict.fromkeys(rates.hazard, 1.0)
        if steered
        else {source: x for (source, _), x in rates.art_flows.items()}
    )
    for source, eligible in starting.items():
        exits[source] += eligible * art_rate
    return (reduce(jnp.maximum, exits.values()) + rates.ageing).max((0, 1, 2))


def _before_seeding(found: dict[str, Array], years_early: Float[Array, "time member"], growth: float) -> dict:
    """Correct what was counted before HIV arrives, when the integrator is still waiting at the seeded state.

    The population was smaller then, and nobody was infected.
    """
    wait = not_below_zero(years_early)[:, None]
    smaller, arrived = jnp.exp(-growth * wait), wait == 0
    corrected = {
        name: count * (smaller if name in ("population", "uninfected") else arrived)
        for name, count in found.items()
        if name != "state"
    }
    if (state := found.get("state")) is not None:
        infected, susceptible = map([row.name for row in STATES].index, (NEWLY_INFECTED, SUSCEPTIBLE))
        seed = state[..., infected, :] * ~arrived[:, None, None]
        state = state.at[..., infected, :].add(-seed).at[..., susceptible, :].add(seed)
        corrected["state"] = state * smaller[:, None, None, None]
    return corrected


def _with_muting(setting: Setting, rates: Rates, muted: Muted | None) -> Rates:
    if muted is None or muted.nobody:
        return rates
    groups = groups_in(setting, muted.sex, muted.group)[:, :, None, None]
    return rates._replace(
        muted={name: jnp.asarray(groups * (muted.source in ("all", name))) for name in rates.hazard}
    )
