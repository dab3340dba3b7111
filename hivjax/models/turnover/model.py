"""The SIR model of Knight et al.: three risk groups, proportionate mixing, growth and turnover.

The state is in shares of the population, which stay of order 1 however much it grows. Dividing
eq. A.1-A.3 by N turns the exit rate μ into μ + growth, which is the entry rate.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hivjax._xla.fusion import total
from hivjax.core.errors import InputError
from hivjax.core.integrator import STABILITY_LIMIT, integrate
from hivjax.core.model import Model, Params, Quantity, Request, Run, Series, Status, share
from hivjax.core.parameters import Interval
from hivjax.models.turnover.constraints import ROUNDING
from hivjax.models.turnover.parameters import GROUPS, SEED, SHARES, SPACE, by_group, shortfall, turnover_rates

EQUILIBRIUM = 500.0
LABELS = (*GROUPS, "all")

QUANTITIES = {
    "prevalence": Quantity("share who are infectious", "1", "group", LABELS),
    "ever_infected": Quantity("share who are infectious or treated", "1", "group", LABELS),
    "incidence": Quantity("infections per susceptible person-year", "1/year", "group", LABELS),
    "cumulative_infections": Quantity(
        "infections so far, per person in the population when the count began", "1", "group", LABELS, False
    ),
    "turnover_share": Quantity(
        "share of the newly infectious in a group who came by turnover", "1", "group", LABELS, False
    ),
    "infectious_contact_rate": Quantity("mean contact rate of the infectious", "1/year", routine=False),
    "infectious_contact_share": Quantity("share of contacts offered by the infectious", routine=False),
}


class State(NamedTuple):
    """Group sizes are constant, so the susceptible are the rest. `infections` is None unless asked for."""

    infectious: Float[Array, "*time group"]
    treated: Float[Array, "*time group"]
    infections: Float[Array, "*time group"] | None


class TurnoverModel(Model):
    """An illustrative infection, not HIV in any one place. Time is in years since it was seeded."""

    name = "turnover"
    space = SPACE
    quantities = QUANTITIES
    times = (0.0, EQUILIBRIUM)
    # The force of infection can approach 25 a year within the ranges, which a longer step cannot follow.
    step = 0.1
    data = "knight"
    mutable_by: Mapping[str, tuple[str, ...]] = {"group": GROUPS}
    muting_start = EQUILIBRIUM
    block = 128
    assumptions = (
        "The infection is illustrative: one sex, no ages, no deaths from it, and no reinfection.",
        "The high, medium and low risk groups hold 5%, 20% and 75% of the population and of its entrants.",
        "Any two groups exchange equal numbers of people, whatever their state of infection.",
        "Contacts are chosen in proportion to the contacts that each group offers.",
        "Year 500 is taken as equilibrium.",
    )

    def run(self, params: Params, request: Request) -> Run:
        params = self.space.completed(params)
        sizes, solved = jnp.array(SHARES), turnover_rates(params)
        rates = jnp.where(solved < 0, 0, solved)
        contacts, leaving = by_group(params, "contact"), rates.sum(axis=1)
        entry, treatment = params["entry_rate"], params["treatment_rate"]
        # Eq. 17-18 as in A.5: the force of infection is `exposure` × the contacts that the infectious offer.
        offered = (contacts * sizes).sum()
        exposure = params["transmission"] * contacts / jnp.where(offered > 0, offered, 1)
        origin, heard = self._muting(request)
        counted = any(series.quantity == "cumulative_infections" for series in request.series)

        def force(infectious: Float[Array, " group"], begun: Array) -> Float[Array, " group"]:
            weights = contacts if heard.all() else jnp.where(begun, contacts * heard, contacts)
            return exposure * total(weights * infectious)

        def arriving(people: Float[Array, " group"]) -> Float[Array, " group"]:
            return total(people[:, None] * rates)

        def derivative(state: State, t0: Array, t1: Array) -> State:
            infectious, treated, _ = state
            since = (t0 + t1) / 2 - origin
            new = force(infectious, since > 0) * (sizes - infectious - treated)
            population = jnp.exp((entry - params["exit_rate"]) * jnp.maximum(since, 0))
            return State(
                new + arriving(infectious) - (leaving + entry + treatment) * infectious,
                treatment * infectious + arriving(treated) - (leaving + entry) * treated,
                jnp.where(since > 0, new * population, 0) if counted else None,
            )

        # With a step ending on the origin, no step is partly muted.
        stops = sorted({*request.times, min(origin, request.times[-1])})
        nobody = jnp.zeros(len(GROUPS))
        seeded = State(nobody + SEED, nobody, nobody if counted else None)
        states: State = integrate(derivative, seeded, stops, request.step, start=0.0)

        def report(state: State, begun: Array) -> Float[Array, " series"]:
            flows = force(state.infectious, begun), arriving(state.infectious)
            return jnp.stack([_observe(series, state, contacts, *flows) for series in request.series])

        values = jax.vmap(report)(states, jnp.asarray(np.array(stops) >= origin))

        # No eigenvalue is larger (Gershgorin), even if every contact were with an infectious person.
        fastest = (params["transmission"] * contacts + 2 * leaving).max() + entry + treatment
        longest = min(request.step, np.diff([0.0, *stops]).max())
        finite = jnp.stack([jnp.isfinite(part).all() for part in jax.tree.leaves(states)]).all()
        status = jnp.select(
            [shortfall(solved) > 0, fastest * longest > STABILITY_LIMIT, ~finite],
            [Status.REJECTED.value, Status.STEP_TOO_COARSE.value, Status.NOT_FINITE.value],
            Status.OK.value,
        )
        return Run(values[np.searchsorted(stops, request.times)], status)

    def violation(self, params: Params) -> Float[Array, ""]:
        return shortfall(turnover_rates(params))

    def check_bounds(self, bounds: Mapping[str, Interval]) -> None:
        """Refuse durations that are all fixed and impossible. Where any varies, each run has a status."""
        names = ["exit_rate", *(f"duration_{group}" for group in GROUPS)]
        if any(name not in bounds or bounds[name][0] != bounds[name][1] for name in names):
            return
        given = {name: float(bounds[name][0]) for name in names}
        rates = np.asarray(jax.jit(turnover_rates)(given))
        if rates.min() >= 0 or jax.jit(shortfall)(rates) == 0:
            return
        for name in names[1:]:
            if given[name] * given["exit_rate"] > 1 + ROUNDING:
                raise InputError(
                    f"{name} = {given[name]:g} is longer than the {1 / given['exit_rate']:.4g} years "
                    "that people stay in the population (1/exit_rate)."
                )
        source, to = np.unravel_index(np.argmin(rates), rates.shape)
        listed = ", ".join(f"{name} = {value:g}" for name, value in given.items())
        raise InputError(
            f"{listed} force the rate from {GROUPS[source]} to {GROUPS[to]} to be negative "
            f"({rates[source, to]:.3g}). With balanced flows, no group can send out more people than the "
            "other two together; for no turnover, set all three durations to 1/exit_rate."
        )

    def _muting(self, request: Request) -> tuple[float, Float[np.ndarray, " group"]]:
        """When the count of infections begins, and 1 for each group that still transmits from then on."""
        muted = request.muted
        if muted is None:
            return 0.0, np.ones(len(GROUPS))
        start = EQUILIBRIUM if muted.start is None else max(float(muted.start), 0.0)
        return start, np.array([muted.nobody or muted.group not in (group, "all") for group in GROUPS], float)


def _observe(
    series: Series,
    state: State,
    contacts: Float[Array, " group"],
    force: Float[Array, " group"],
    arrivals: Float[Array, " group"],
) -> Float[Array, ""]:
    among = np.array([series.group in (group, "all") for group in GROUPS], float)
    sizes, (infectious, treated, infections) = jnp.array(SHARES), state
    if series.quantity == "cumulative_infections":
        return total(among * infections)
    susceptible = sizes - infectious - treated
    part, whole = {
        "prevalence": (infectious, sizes),
        "ever_infected": (infectious + treated, sizes),
        "incidence": (force * susceptible, susceptible),
        "turnover_share": (arrivals, arrivals + force * susceptible),
        "infectious_contact_rate": (contacts * infectious, infectious),
        "infectious_contact_share": (contacts * infectious, contacts * sizes),
    }[series.quantity]
    return share(total(among * part), total(among * whole))
