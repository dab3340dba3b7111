"""Running a batch of parameter sets from seeding to the last reported time."""

from collections.abc import Callable
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hivjax._xla.fusion import tiled
from hivjax.core.integrator import STABILITY_LIMIT, march, not_below_zero, plan_steps
from hivjax.core.model import Muted, Params, Request, Run, Status, share
from hivjax.models.activity import inputs, schedules
from hivjax.models.activity.fast import dynamics, infection, outputs
from hivjax.models.activity.fast.layout import Layout
from hivjax.models.activity.fast.rates import Cells, Counts, Rates, Structure, build_rates
from hivjax.models.activity.fast.selection import groups_in, plan_counts
from hivjax.models.activity.fast.start import starting_counts
from hivjax.models.activity.quantities import CUMULATIVE
from hivjax.models.activity.setting import Setting
from hivjax.models.activity.states import FLOWS, NAMES, NEWLY_INFECTED, SUSCEPTIBLE

Carried = tuple[Counts, outputs.Tallies]
# What changes slowly enough to be worked out once a step: the partnerships on offer, and births.
Totals = tuple[Cells, Array]


def run_batch(
    setting: Setting, params: Params, request: Request, structure: Structure, earliest: float
) -> Run:
    """Answer `request` for parameters with a member axis, none of which is seeded before `earliest`."""
    plain = _with_muting(setting, build_rates(setting, params, structure), request.muted)
    rates = plain.packed(Layout.suiting(*plain.desired.shape[-2:]))
    contacts, exits = infection.contacts_of(rates), dynamics.exit_rates(rates)
    selections, places = plan_counts(setting, structure.children, request.series)
    eligible = {flow.source: flow.rate(params, setting) for flow in FLOWS if flow.starts_art}
    muting_start = None
    if request.muted:
        muting_start = params["art_year"] if request.muted.start is None else request.muted.start
    forcing_between = partial(schedules.forcing_between, params, muting_start)

    def totals(carried: Carried) -> Totals:
        return infection.partnerships_offered(rates, carried[0]), dynamics.births(rates, carried[0])

    def field(totals: Totals, forcing: schedules.Forcing) -> Callable[[Carried], Carried]:
        offered, born = totals
        infected = infection.infections(rates, contacts, forcing, offered)
        rate_of_change = dynamics.derivative(rates, exits, forcing, born, offered)
        # For a tPAF, running totals count from when the muting starts.
        counting = tiled(forcing.muting, offered) if request.muted else 1.0

        def right_hand_side(carried: Carried) -> Carried:
            counts, tallies = carried
            new = infected(counts)
            tallied = {name: counting * outputs.tally_rate(name, rates, new, counts) for name in tallies}
            return rate_of_change(new, counts), tallied

        return right_hand_side

    def observe(carried: Carried, time: Array) -> dict[str, Array]:
        counts, tallies = carried
        forcing = forcing_between(time, time)
        found = outputs.count_people(rates, contacts, forcing, eligible, counts, tallies, selections)
        if request.state:
            unpacked = counts._replace(people=jax.tree.map(rates.layout.unpack, counts.people))
            found["state"] = outputs.whole_state(plain, unpacked)
        return found

    seed = setting.seed_share * setting.share_aged(setting.seed_ages)[structure.children :, None]
    counts = starting_counts(plain, setting.growth, inputs.births_at_seeding(setting, params), seed)
    counts = counts._replace(people=jax.tree.map(rates.layout.pack, counts.people))
    tallies = {name: jnp.zeros_like(counts.people[SUSCEPTIBLE]) for name in CUMULATIVE if name in selections}
    steps = plan_steps(earliest, request.times, request.step)
    found = march(field, totals, forcing_between, (counts, tallies), steps, params["seed_year"], observe)

    finite = reduce(jnp.logical_and, (jnp.isfinite(x).all(tuple(range(x.ndim - 1))) for x in found.values()))
    found = _before_seeding(found, params["seed_year"] - np.array(request.times)[:, None], setting.growth)
    parts = [[found[name][:, place] for name, place in own] for own in places]
    values = jnp.stack([share(*own) if len(own) == 2 else own[0] for own in parts], axis=1)
    if request.state:
        values = jnp.concatenate([values, found["state"].reshape(len(values), -1, len(finite))], axis=1)
    too_coarse = fastest_rate(plain, schedules.highest_art_rate(params)) * request.step > STABILITY_LIMIT
    codes = [Status.STEP_TOO_COARSE.value, Status.NOT_FINITE.value]
    return Run(jnp.moveaxis(values, -1, 0), jnp.select([too_coarse, ~finite], codes, Status.OK.value))


def fastest_rate(rates: Rates, art_rate: Float[Array, " member"]) -> Float[Array, " member"]:
    """A bound on how fast any count can decay (Gershgorin's): all its exits, plus the rate of ageing into it."""
    exits = dynamics.exit_rates(rates)
    for (source, _), eligible in rates.art_flows.items():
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
        infected, susceptible = NAMES.index(NEWLY_INFECTED), NAMES.index(SUSCEPTIBLE)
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
