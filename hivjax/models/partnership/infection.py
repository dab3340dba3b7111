"""Transmission per act, condom use, and the course of HIV in adults."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hivjax.core.model import Params
from hivjax.models.partnership.arrays import (
    at_most,
    einsum,
    fresh,
    over_partners_ages,
    overall,
    ratio,
    spread,
    tally,
)
from hivjax.models.partnership.behaviour import ACTS_PER_SEX_WORKER
from hivjax.models.partnership.setting import Setting
from hivjax.models.partnership.states import (
    ACUTE,
    AIDS,
    BANDS,
    FEMALE,
    HAART,
    HELD,
    HELD_BY_PARTNERS,
    MALE,
    SEX_WORKER,
    STAGE_3,
    STAGES,
    People,
    each,
)

SOURCES = ("short-term", "marital", "commercial")

STAGE_YEARS = np.array([np.inf, 13, 268, 215, 102, 675]) / 52
INFECTIOUSNESS = np.array([0, 10, 1, 2.5, 5, 5])
# Scaled so that a risk per act is the mean over an untreated infection.
INFECTIOUSNESS /= np.average(INFECTIOUSNESS[ACUTE:HAART], weights=STAGE_YEARS[ACUTE:HAART])

COUPLE_FACTOR = np.array([[2, 1], [1, 0.5]])  # By the two partners' risk groups.
SUSCEPTIBILITY = np.stack([np.ones(len(BANDS)), np.select([BANDS < 20, BANDS < 25], [2.5, 1.5], 1)])
COMMERCIAL_RISK = np.array([0.03, 0.003])  # Per act, to the client and to the sex worker.
CONDOM_EFFICACY = 0.9
CONDOM_ANCHOR = 13  # Years from 1985 to the survey of 1998.


class Exposure(NamedTuple):
    """One year's risk per act with a partner of mean infectiousness, as the uninfected meet it."""

    partners: Float[Array, "type sex risk partner age"]
    commercial: Float[Array, "sex age"]


def condom_use(scaling: Array, elapsed: ArrayLike) -> Float[Array, "source age"]:
    """The share of women's acts that are protected, `elapsed` years after 1985."""
    in_1998 = (0.08 + 0.12 * scaling) / (0.92 - 0.12 * scaling) * np.array([1, 0.46, 6])
    # Log odds relative to 1998, which move from `initial` to `ultimate` along a Weibull curve.
    initial = np.log([0.07, 0.07, 0.17])
    ultimate = jnp.log(np.array([3, 1.5, 6]) + scaling * np.array([12, 5.5, 0]))
    halvings_by_1998 = jnp.log2(1 - initial / ultimate)
    # For commercial sex it is the median, 13.02 years, that is given, and the shape follows.
    commercial = math.log(math.log2(1 - initial[2] / math.log(6))) / math.log(CONDOM_ANCHOR / 13.02)
    shape = np.array([3.8, 3.6, commercial]) - scaling * np.array([1, 1.8, 0])
    started = jnp.asarray(elapsed) > 0  # 0 to a power has no gradient in the power.
    halvings = started * halvings_by_1998 * (jnp.where(started, elapsed, 1) / CONDOM_ANCHOR) ** shape
    odds = in_1998 * jnp.exp(ultimate + (initial - ultimate) * 0.5**halvings)
    odds = odds[:, None] * np.exp(np.outer([-0.025, -0.025, 0], BANDS - 15))
    return odds / (1 + odds)


def _for_both_sexes(women: Float[ArrayLike, "kind age"], setting: Setting) -> Float[Array, "kind sex age"]:
    """Men take the mean over their partners' ages."""
    return jnp.stack([einsum("xy,ky->kx", setting.partner_age[MALE], women), women], 1)


def exposure(params: Params, setting: Setting, elapsed: ArrayLike) -> Exposure:
    condoms = _for_both_sexes(condom_use(params["condom_scaling"], elapsed), setting)
    unprotected = fresh(SUSCEPTIBILITY) * (1 - CONDOM_EFFICACY * condoms)
    beta = jnp.array(
        [[params[f"beta_{kind}_{way}"] for way in ("f_to_m", "m_to_f")] for kind in ("short", "marital")]
    )
    partners = (beta[..., None] * unprotected[:2])[:, :, None, None] * COUPLE_FACTOR[..., None]
    return Exposure(partners, COMMERCIAL_RISK[:, None] * unprotected[2])


def _per_act(risk: Array) -> Array:
    """The hazard of one act. Far out in the priors' tails, the factors of a risk multiply to over 1."""
    return -jnp.log1p(-at_most(risk, 1 - 1e-6))


def infection_hazard(
    people: People, risk: Exposure, contacts: Float[Array, "state age"], params: Params, setting: Setting
) -> Float[Array, "source state age"]:
    """Per year, from each kind of sex. Every act meets a fresh draw from the pool of partners."""
    treated = jnp.where(np.array(STAGES) == HAART, params["haart_infectiousness_vs_aids"], 1)
    counts, infectious = people.sum(1), (people * (fresh(INFECTIOUSNESS) * treated)[:, None]).sum(1)

    pools = ratio(tally(HELD_BY_PARTNERS, infectious), tally(HELD_BY_PARTNERS, counts))
    met = over_partners_ages(setting.partner_age, pools)
    acts = 12 * _for_both_sexes(setting.monthly_acts, setting)[:, :, None, None]
    each_partner = acts * _per_act(risk.partners * met)
    partners = jnp.stack([spread(held, own) for held, own in zip(HELD, each_partner, strict=True)])

    sex_workers = ratio(infectious[SEX_WORKER].sum(), counts[SEX_WORKER].sum())
    clients = ratio(overall(infectious * contacts), overall(counts * contacts))
    commercial = contacts * _per_act(risk.commercial[MALE] * sex_workers) + (
        ACTS_PER_SEX_WORKER
        * each(lambda s: s.sex_worker)[:, None]
        * _per_act(risk.commercial[FEMALE] * clients)
    )
    return jnp.concatenate([partners, commercial[None]])


def progress(
    people: People, infections: Float[Array, "state age"], haart_share: Array, cycles: int
) -> tuple[People, Float[Array, "state age"]]:
    """Move people through the HIV stages for one cycle. Returns the survivors and the AIDS deaths."""
    exits = -np.expm1(-1 / (cycles * STAGE_YEARS))
    leaving = [infections, *(people[:, stage] * exits[stage] for stage in STAGES[ACUTE:])]
    arriving = [0, *leaving[:STAGE_3], (1 - haart_share) * leaving[STAGE_3], haart_share * leaving[STAGE_3]]
    after = [people[:, stage] - leaving[stage] + arriving[stage] for stage in STAGES]
    return jnp.stack(after, 1), leaving[AIDS] + leaving[HAART]
