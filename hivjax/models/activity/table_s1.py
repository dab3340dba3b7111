"""From a setting and Table S1's scalars to the general inputs of Appendix I."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from hivjax.core.model import SEXES, Params
from hivjax.models.activity.demography import OLDEST, overlap
from hivjax.models.activity.mixing import AgeMixing, Band, Kernel, Regrouped, Window, age_mixing
from hivjax.models.activity.parameters import migration_parameters
from hivjax.models.activity.rates import (
    ART_NEW,
    ART_NEW_AIDS,
    ART_STABLE,
    FEMALE,
    MALE,
    STAGE1,
    STAGE4,
    Input,
    Move,
    Rate,
    Rates,
)
from hivjax.models.activity.setting import Setting
from hivjax.models.turnover.adjacent import adjacent_rates

MEN, NEAR_AGE, CROSS_GENERATIONAL = range(3)
STRAND_SEXES = (MALE, FEMALE, FEMALE)
_YEARS = np.arange(OLDEST)


class Structure(NamedTuple):
    """What a batch can leave out. It sets the arrays' shapes, and changes no result beyond rounding.

    Attributes:
        children: How many of the first age groups hold only children.
    """

    children: int
    widest_gap: int
    art: bool
    turnover: bool
    moves: tuple[str, ...] = ()


def level_shares(setting: Setting, params: Params) -> Float[Array, "level member"]:
    upper = [params[f"{level}_share"] for level in setting.levels[1:]]
    return jnp.stack([1 - sum(upper, jnp.zeros_like(params["theta"])), *upper])


def turnover_rates(setting: Setting, params: Params) -> Float[Array, "old new member"]:
    """B from the years spent at each level. Durations that cannot both hold give a negative rate."""
    years = jnp.stack([params[f"{level}_years"] for level in setting.levels[1:]])
    return jax.vmap(adjacent_rates, -1, -1)(level_shares(setting, params), years)


def transmission(params: Mapping[str, Any]) -> Float[Array, "sex source member"]:
    """φ by the sex at risk and the partner's state. NumPy in gives NumPy out, for checks outside `jit`."""
    stage1 = params["stage1_multiplier"]
    stage3 = stage1 * params["stage3_ratio"]
    stage4 = stage3 + params["stage4_position"] * (stage1 - stage3)
    to_women = [params["transmission"] * factor for factor in (stage1, 1, stage3, stage4)]
    to_men = [params["female_to_male_ratio"] * p for p in to_women]
    on_art = params["art_transmission"]
    return on_art.__array_namespace__().asarray([[*to_men, *[on_art] * 3], [*to_women, *[2 * on_art] * 3]])


def eligibility(params: Params) -> list[Rate]:
    """1 for each of the four stages from which ART can be started."""
    return [jnp.where(params["art_first_stage"] <= stage, 1.0, 0.0) for stage in (1, 2, 3, 4)]


def build_rates(setting: Setting, params: Params, structure: Structure) -> Rates:
    """The general inputs for a batch of parameter sets."""
    adults, young = slice(structure.children, None), slice(structure.children)
    sources = 7 if structure.art else 4

    def by_age(values: Float[np.ndarray, "*batch year_of_age"]) -> Float[np.ndarray, "*batch age 1"]:
        return setting.grouped(values)[..., adults, None]

    def by_strand(values: Float[np.ndarray, "sex *level year_of_age"]) -> Input:
        grouped = by_age(values)[list(STRAND_SEXES)]
        return jnp.asarray(grouped if values.ndim == 3 else grouped[:, None])

    transitions: dict[tuple[int, int], Rate] = {
        (STAGE1 + i, STAGE1 + i + 1): 1 / years for i, years in enumerate(setting.stage_years)
    }
    treatment = {}
    if structure.art:
        transitions |= {(new, ART_STABLE): setting.art_settling_rate for new in (ART_NEW, ART_NEW_AIDS)}
        for stage, eligible in enumerate(eligibility(params), STAGE1):
            treatment[stage, ART_NEW_AIDS if stage == STAGE4 else ART_NEW] = eligible
    for move, rate in setting.transitions.items():
        if max(move) < STAGE1 + sources:
            transitions[move] = transitions.get(move, 0.0) + by_strand(rate)

    probability = transmission(params)[:, :sources, None, None].swapaxes(0, 1)
    if setting.susceptibility is not None:
        probability = probability * by_age(setting.susceptibility)
    hiv, aids, cross = params["hiv_mortality"], params["aids_mortality"], params["cross_gen_share"]
    debut = setting.averaging[adults] * setting.debut[list(STRAND_SEXES), None, None]
    old_enough = jnp.where(_YEARS[:, None] >= lax.stop_gradient(params["debut_age"]), 1.0, 0.0)
    decline = (1 - setting.desire_decline) ** np.maximum(_YEARS + 1 - setting.decline_age, 0)
    desired = jnp.stack([_desired(setting, params, SEXES[sex]) for sex in STRAND_SEXES])
    may_leave = np.eye(3)[CROSS_GENERATIONAL, :, None, None, None] * by_age(
        1.0 * (setting.cross_gen_exit_age <= _YEARS)
    )
    between_pools = Move(
        NEAR_AGE - CROSS_GENERATIONAL, 0, params["cross_gen_exit"] * may_leave, CROSS_GENERATIONAL
    )
    epsilons = [f"epsilon_{level}" for level in setting.levels] if setting.epsilon_by_level else ["epsilon"]
    ageing = setting.ageing[adults, None]
    return Rates(
        fertility=jnp.asarray(by_age(setting.fertility)),
        sex_shares=jnp.array([setting.male_births, 1 - setting.male_births])[:, None, None],
        child_ageing=jnp.asarray(setting.ageing[young, None]),
        child_mortality=jnp.asarray(setting.grouped(setting.mortality)[:, young, None]),
        ageing=jnp.asarray(ageing[:1] if np.ptp(ageing) == 0 else ageing),
        born=jnp.stack([jnp.ones_like(cross), 1 - cross, cross])[:, None, None],
        levels=jnp.maximum(level_shares(setting, params), 0)[None, :, None],
        debut=jnp.matmul(debut, old_enough, precision="highest"),
        mortality=by_strand(setting.mortality),
        excess_mortality=(hiv, hiv, hiv, aids, hiv, aids, 0.0)[:sources],
        migration=(between_pools, *_between_levels(setting, params, structure)),
        inactive_migration=(between_pools,),
        transitions=transitions,
        treatment=treatment,
        desired=desired[:, :, None] * by_age(decline),
        relative_desire=(1.0, 1.0, 1.0, params["aids_partner_ratio"], 1.0, 1.0, 1.0)[:sources],
        mixing=_age_mixing(setting, params, structure),
        epsilon=jnp.stack([params[name] for name in epsilons])[:, None],
        theta=params["theta"],
        # A probability over 1 gets a status; the clip keeps its numbers finite until then.
        hazard=-jnp.log1p(-jnp.minimum(probability, 1 - 1e-7)),
        acts=1.0 if setting.acts is None else by_strand(setting.acts),
    )


def _desired(setting: Setting, params: Params, sex: str) -> Float[Array, "level member"]:
    lowest, *upper = setting.levels
    rates = [params[f"{sex}_{level}_rate"] for level in upper or setting.levels]
    return jnp.stack([rates[0] * params[f"{sex}_{lowest}_ratio"], *rates] if upper else rates)


def _between_levels(setting: Setting, params: Params, structure: Structure) -> list[Move]:
    """The moves between levels from all three sources, added up so that each diagonal of B is one move."""
    count = len(setting.levels)
    rates: dict[tuple[int, int], list] = {}
    for name in structure.moves:
        rates.setdefault(migration_parameters(setting.levels)[name], []).append(params[name])
    solved = jnp.maximum(turnover_rates(setting, params), 0) if structure.turnover else None
    for old, new in np.ndindex(count, count):
        if solved is not None and abs(old - new) == 1:
            rates.setdefault((old, new), []).append(solved[old, new])
        if setting.migration is not None and setting.migration[:, old, new].any():
            given = setting.grouped(setting.migration[:, old, new])[list(STRAND_SEXES), structure.children :]
            rates.setdefault((old, new), []).append(given[:, None, :, None] if np.ptp(given) else given[0, 0])
    moves = []
    for by in sorted({new - old for old, new in rates}):
        leaving = (
            np.eye(count)[None, old, :, None, None] * sum(terms)
            for (old, new), terms in rates.items()
            if new - old == by
        )
        moves.append(Move(0, by, jnp.asarray(sum(leaving))))
    return moves


def _age_mixing(setting: Setting, params: Params, structure: Structure) -> tuple[AgeMixing, ...]:
    edges = setting.age_edges[structure.children :]
    widest, width, older = structure.widest_gap, lax.stop_gradient(params["age_gap"]), setting.older_man_share
    gaps = np.arange(-widest, widest + 1)[:, None]
    weights = (jnp.abs(gaps) <= width) * jnp.where(gaps > 0, older / width, (1 - older) / (width + 1))
    near: Kernel = Band(weights, -widest)
    far: Kernel = Window(setting.cross_gen_gap, 1)
    if not np.array_equal(edges, np.floor(edges[0]) + np.arange(len(edges))):
        years = overlap(edges)[:, math.floor(edges[0]) : math.ceil(edges[-1])]
        near, far = Regrouped(near, years), Regrouped(far, years)

    active = jnp.where(edges[1:, None] > params["debut_age"], 1.0, 0.0)
    cross, theta = params["cross_gen_share"], params["theta"]
    given = setting.age_preference
    first = near if given is None else tuple(jnp.asarray(given[:, -len(active) :, -len(active) :, None]))
    return age_mixing(first, active, 1 - cross, theta), age_mixing(far, active, cross, theta)
