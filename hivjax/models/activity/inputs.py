"""From Table S1's parameters to the inputs of Appendix I, for both `equations` and the fast kernel.

Parameters are scalars, or arrays with one value for each set. That `member` axis then comes last in each result.
"""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from hivjax.core.model import Params
from hivjax.models.activity.demography import OLDEST, stable_shape
from hivjax.models.activity.parameters import migration_parameters
from hivjax.models.activity.schedules import along
from hivjax.models.activity.setting import FIRST_YEAR, Setting
from hivjax.models.turnover.adjacent import adjacent_rates


def level_shares(setting: Setting, params: Params) -> Float[Array, " level *member"]:
    """b_k, the share of births into each activity level. The lowest level takes what the others leave."""
    upper = [params[f"{level}_share"] for level in setting.levels[1:]]
    return jnp.stack([1 - sum(upper, jnp.zeros_like(params["theta"])), *upper])


def desired_partners(setting: Setting, params: Params) -> Float[Array, "sex level *member"]:
    """Δ, the new partners a year that the young and uninfected want, before any change in behaviour."""
    lowest, *upper = setting.levels

    def of(sex: str) -> Array:
        rates = [params[f"{sex}_{level}_rate"] for level in upper or setting.levels]
        return jnp.stack([rates[0] * params[f"{sex}_{lowest}_ratio"], *rates] if upper else rates)

    return jnp.stack([of("male"), of("female")])


def epsilons(setting: Setting, params: Params) -> Float[Array, " #level *member"]:
    """ε of eq. 14: 0 where people choose their own activity level only, and 1 where they have no preference."""
    names = [f"epsilon_{level}" for level in setting.levels] if setting.epsilon_by_level else ["epsilon"]
    return jnp.stack([params[name] for name in names])


def debut_rates(setting: Setting, params: Params) -> Float[Array, "sex age *member"]:
    """ϑ, the yearly rate of becoming sexually active."""
    old_enough = 1.0 * (_by_member(np.arange(OLDEST), params) >= lax.stop_gradient(params["debut_age"]))
    rates = jnp.tensordot(setting.averaging * setting.debut[:, None], old_enough, 1, precision="highest")
    return rates * _by_sex(params, "{}_debut_factor")[:, None] if setting.age_patterns else rates


def desire_by_age(setting: Setting, params: Params) -> Float[Array | np.ndarray, "sex age *member"]:
    """The factor on desired partners in each age group."""
    years = np.maximum(np.arange(OLDEST) + 1 - setting.decline_age, 0)
    if not setting.age_patterns:
        return _by_member(np.tile(setting.grouped((1 - setting.desire_decline) ** years), (2, 1)), params)
    return _grouped_powers(setting, params, 1 - _by_sex(params, "{}_desire_decline"), years)


def susceptibility_by_age(setting: Setting, params: Params) -> Float[Array, "sex age *member"]:
    """With `age_patterns`, the factor on the force of infection. Its logarithm fades evenly from age 15 to 30."""
    youth = np.clip((29.5 - np.arange(OLDEST)) / 15, 0, 1)
    return _grouped_powers(setting, params, _by_sex(params, "young_{}_susceptibility"), youth)


def population_scale(setting: Setting, params: Params) -> Float[Array, "sex age *member"]:
    """The factor that takes the stable population at `seed_year` to the population table's.

    Age groups that the table does not cover take the factor of the nearest one that it does.
    """
    assert setting.population
    years, people, (youngest, oldest) = setting.population
    covered = np.flatnonzero((setting.age_edges[:-1] >= youngest) & (setting.age_edges[1:] <= oldest + 1))
    for_one_birth = stable_shape(setting.growth, setting.ageing, setting.grouped(setting.mortality))
    for_one_birth *= [[setting.male_births], [1 - setting.male_births]]
    births = (setting.grouped(people) / setting.ageing / for_one_birth)[
        ..., np.arange(len(setting.ageing)).clip(*covered[[0, -1]])
    ]
    year = params["seed_year"]
    return along(year, year, _by_member(years, params), _by_member(births, params))[0] / births_at_seeding(
        setting, params
    )


def may_have_partners(setting: Setting, params: Params) -> Float[Array, " age *member"]:
    """1 for the age groups in which anyone has reached `debut_age`."""
    return jnp.where(_by_member(setting.age_edges[1:], params) > params["debut_age"], 1.0, 0.0)


def near_age_weights(setting: Setting, params: Params, gaps: np.ndarray) -> Float[Array, "..."]:
    """How much near-age partners favour each of `gaps`, the man's age less the woman's in years."""
    if setting.age_patterns:
        return jnp.exp(
            -(((_by_member(gaps, params) - params["age_gap_mean"]) / params["age_gap_sd"]) ** 2) / 2
        )
    widest, gaps = lax.stop_gradient(params["age_gap"]), _by_member(gaps, params)
    older = setting.older_man_share
    return (jnp.abs(gaps) <= widest) * jnp.where(gaps > 0, older / widest, (1 - older) / (widest + 1))


def turnover_rates(setting: Setting, params: Params) -> Float[Array, "old new *member"]:
    """The rates between levels that give the mean stays `high_years` and so on, and keep each level's size.

    Stays that cannot all hold give a negative rate.
    """
    years = jnp.stack([params[f"{level}_years"] for level in setting.levels[1:]])
    solve = jax.vmap(adjacent_rates, -1, -1) if years.ndim > 1 else adjacent_rates
    return solve(level_shares(setting, params), years)


def migration_rates(
    setting: Setting, params: Params, names: Iterable[str], turnover: bool
) -> dict[tuple[int, int], Any]:
    """The part of B that parameters set, by the level left and the level joined. `setting.migration` is the rest.

    Args:
        names: The rates to include, such as `mid_to_high_rate`.
        turnover: Whether to add `turnover_rates`.
    """
    moves = migration_parameters(setting.levels)
    rates: dict[tuple[int, int], Any] = {moves[name]: params[name] for name in names}
    if turnover and moves:
        solved = jnp.maximum(turnover_rates(setting, params), 0)
        rates = {move: rates.get(move, 0.0) + solved[move] for move in moves.values()}
    return rates


def births_at_seeding(setting: Setting, params: Params) -> Float[Array, "*member"]:
    """Births a year in the stable population, at `seed_year`."""
    return setting.first_births * jnp.exp(setting.growth * (params["seed_year"] - FIRST_YEAR))


def power(base: Any, exponent: Any) -> Array:
    """base^exponent, but 0 at a base of 0 for any exponent: where one side wants no partners, none are formed."""
    # The base is made safe before the logarithm, or the gradient would be NaN where the result is 0.
    positive = jnp.asarray(base) > 0
    return jnp.where(positive, jnp.exp(exponent * jnp.log(jnp.where(positive, base, 1))), 0)


def _by_member(values: np.ndarray, params: Params) -> np.ndarray:
    """`values` with room for the member axis, if the parameters have one."""
    return values.reshape(values.shape + (1,) * jnp.ndim(params["theta"]))


def _by_sex(params: Params, name: str) -> Float[Array, " sex *member"]:
    return jnp.stack([params[name.format(sex)] for sex in ("male", "female")])


def _grouped_powers(
    setting: Setting, params: Params, base: Array, exponents: np.ndarray
) -> Float[Array, "sex age *member"]:
    """Each sex's `base` to the power given for each year of age, averaged over each age group."""
    by_year = jnp.exp(jnp.log(base)[:, None] * _by_member(exponents, params))
    return jnp.einsum("ay,sy...->sa...", setting.averaging, by_year, precision="highest")
