"""The population when HIV arrives: `equations.initial_state`, for a batch."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from hivjax._xla.fusion import total
from hivjax.models.activity.fast.dynamics import exit_rates, in_pool
from hivjax.models.activity.fast.rates import (
    CROSS_GENERATIONAL,
    MEN,
    NEAR_AGE,
    Cells,
    Counts,
    Input,
    Rates,
    by_pool,
)
from hivjax.models.activity.states import INACTIVE, NEWLY_INFECTED, SUSCEPTIBLE


def starting_counts(
    rates: Rates, growth: float, births: Float[Array, " member"], seed: Float[ArrayLike, "age 1"]
) -> Counts:
    """The stable population with `births` births a year, in which the share `seed` of active men is infected."""
    staying = 1 / (growth + rates.child_ageing + rates.child_mortality)
    reaching = jnp.concatenate([rates.sex_shares, rates.child_ageing * staying], axis=1).cumprod(axis=1)
    youngest = (jnp.arange(rates.desired.shape[-2]) == 0)[:, None]
    coming_of_age = youngest * by_pool(reaching[:, None, -1:]) * births * rates.born

    # The flows between active states begin with HIV.
    exits = exit_rates(rates._replace(flows={}))
    inactive = _steady(rates._replace(migration={}), growth + exits[INACTIVE], coming_of_age)
    active = _steady(rates, growth + exits[SUSCEPTIBLE], rates.debut * inactive * rates.levels)
    infected = in_pool(MEN, active[:1] * seed)
    people = dict.fromkeys(exits, jnp.zeros_like(active))
    people |= {INACTIVE: inactive, SUSCEPTIBLE: active - infected, NEWLY_INFECTED: infected}
    return Counts(reaching[:, :-1] * staying * births, people)


def _steady(rates: Rates, exits: Input, inflow: Cells) -> Cells:
    """Solve exits · x = inflow + ageing in + migration in, one age group after another."""
    # Levels that nobody moves between need no matrix.
    levels = inflow.shape[1] if rates.migration else 1
    system = jnp.eye(levels)[:, :, None, None] * exits[:, None]
    for partners, rate in rates.migration.items():
        system -= np.eye(levels)[partners, :, None, None] * rate[:, None]

    def next_age(ageing_in: Array, group: tuple[Array, ...]) -> tuple[Array, Array]:
        inverse, inflow, pool_exit, ageing = group

        def solve(x: Array) -> Array:
            return (
                total(inverse[:, :, j] * x[:, j : j + 1] for j in range(levels))
                if levels > 1
                else inverse[:, 0] * x
            )

        # Nobody moves into the cross-generational pool, so the first answer is already right for it.
        leaving = pool_exit * solve(ageing_in + inflow)[CROSS_GENERATIONAL:]
        counts = solve(ageing_in + inflow + in_pool(NEAR_AGE, leaving))
        return ageing * counts, counts

    ageing = jnp.broadcast_to(rates.ageing, (inflow.shape[-2], 1))
    by_age = tuple(
        jnp.moveaxis(x[..., None, :], -3, 0) for x in (_invert(system), inflow, rates.pool_exit, ageing)
    )
    return jnp.moveaxis(lax.scan(next_age, jnp.zeros_like(by_age[1][0]), by_age)[1][..., 0, :], 0, -2)


def _invert(matrix: Float[Array, "pool n n age member"]) -> Float[Array, "pool n n age member"]:
    """Gauss-Jordan elimination across members at once, where LAPACK would take them one by one.

    Exits outweigh migration in every column, so no pivoting is needed.
    """
    size = matrix.shape[1]
    identity = jnp.eye(size)[None, :, :, None, None]

    def eliminate(i: Array, both: Array) -> Array:
        row = both[:, i] / both[:, i, i][:, None]
        return both - (both[:, :, i] - identity[:, :, i])[:, :, None] * row[:, None]

    both = jnp.concatenate([matrix, jnp.broadcast_to(identity, matrix.shape)], axis=2)
    return lax.fori_loop(0, size, eliminate, both)[:, :, size:]


def rescaled(counts: Counts, scale: Float[Array, "sex age member"]) -> Counts:
    """Everyone multiplied by the factor for their sex and age."""
    young, older = jnp.split(scale, [counts.children.shape[1]], axis=1)
    return Counts(
        counts.children * young, {name: n * by_pool(older)[:, None] for name, n in counts.people.items()}
    )
