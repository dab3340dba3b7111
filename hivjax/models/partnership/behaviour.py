"""Forming and ending partnerships, sex work and debut: Appendix A of Johnson et al. 2009."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy.special import roots_sh_legendre

from hivjax._xla.fusion import gradient_stored, stored, total
from hivjax.core.model import Params
from hivjax.core.risk import risk_of
from hivjax.models.partnership.arrays import (
    at_most,
    by_sex,
    fresh,
    over_partners_ages,
    overall,
    ratio,
    spread,
    tally,
)
from hivjax.models.partnership.setting import Setting, age_curve
from hivjax.models.partnership.states import (
    FEMALE,
    GROUP,
    HELD,
    HELD_BY_PARTNERS,
    HIGH,
    LOW,
    MALE,
    MARITAL,
    MARRIED,
    MOVES,
    RECRUITABLE,
    SEX,
    SEX_WORKER,
    SHORT,
    People,
    each,
)

HIGH_RISK_SHARE = np.array([0.35, 0.25])
RISK_SHARES = np.stack([HIGH_RISK_SHARE, 1 - HIGH_RISK_SHARE], -1)
DEBUT_BY_RISK = np.array([1.0, 0.5])
# New partners a year that a high-risk man or woman with none would like, by age.
DESIRED_PARTNERS = np.stack([7.3 * age_curve(26.8, 13.43), 14.6 * age_curve(18.2, 8.95)])
SHORT_TERM_YEARS = 0.5
ACTS_PER_SEX_WORKER = 1000

# What each HIV stage does to the probability of an event. As in the author's program, and unlike the printed
# A3, it is the probability that is scaled and not the rate.
ACTIVITY = np.array([1, 1, 1, 0.65, 0.25, 0.8])
BY_STAGE = {
    "new_partner": ACTIVITY,
    "start_sex_work": ACTIVITY,
    "stop_sex_work": np.array([1, 1, 1, 1.5, 3, 2]),
}

Pairs = Float[Array, "sex risk partner"]
Hazard = Float[Array, "sex risk partner age"]


class Baseline(NamedTuple):
    """What is fixed by the population of 1985.

    Attributes:
        spouses: The shares of spouses in each risk group, which later marriages aim to keep.
        contacts: Visits to sex workers per man-year, w of A7.
        recruitment: The age pattern of entry to sex work, W of A8.
    """

    spouses: Pairs
    contacts: Float[Array, "state age"]
    recruitment: Float[Array, " age"]


def preferences(wanted: Float[Array, "sex risk"], epsilon: Array) -> Pairs:
    """A1: the share of new partners that each group would like from each risk group."""
    on_offer = ratio(wanted, wanted.sum(-1, keepdims=True))[::-1]
    return (1 - epsilon) * np.eye(2) + epsilon * on_offer[:, None]


def balanced(wanted: Pairs, equality: Array) -> Pairs:
    """The numerator of A2 and A4: the partnerships that form, as each sex counts them."""
    agreed = equality * wanted[FEMALE].T + (1 - equality) * wanted[MALE]
    return jnp.stack([agreed, agreed.T])


def low_risk_ratio(params: Params) -> Float[Array, "sex risk"]:
    return jnp.stack([jnp.ones(2), by_sex(params, "rr_low")], -1)


def second_partner_ratio(params: Params) -> Float[Array, " state"]:
    """The rate at which someone with a partner seeks another, relative to someone with none."""
    return jnp.where(MARRIED > 0, by_sex(params, "rr_married")[SEX], by_sex(params, "rr_one_short")[SEX])


def seeking(params: Params, concurrency: ArrayLike) -> Float[Array, " state"]:
    """How keenly each state seeks a new partner. `concurrency` is 1 until second partners end, then 0."""
    partnered = each(lambda s: s.partners) > 0
    return each(lambda s: s.seeking) * jnp.where(partnered, concurrency * second_partner_ratio(params), 1)


def new_partner_hazard(
    people: People, keenness: Float[Array, " state"], params: Params
) -> tuple[Hazard, Pairs]:
    """A1-A3: c·B·ρ for someone with no partner, and ρ."""
    active = (people * ACTIVITY[:, None]).sum(1) * keenness[:, None]
    at_full_rate = (tally(GROUP, active) * DESIRED_PARTNERS[:, None]).sum(-1)
    wanted = at_full_rate * low_risk_ratio(params)
    shares = preferences(wanted, params["epsilon"])
    formed = balanced(wanted[..., None] * shares, params["gender_equality"])
    # B's denominator cancels ρ and the low-risk ratio, so either may be 0.
    return ratio(formed, at_full_rate[..., None])[..., None] * DESIRED_PARTNERS[:, None, None], shares


def marriage_hazard(
    counts: Float[Array, "state age"], spouses: Pairs, params: Params, setting: Setting
) -> Hazard:
    """A4-A5: m·B, for each short-term partnership of an unmarried person."""
    men = tally(HELD[SHORT, MALE], counts).sum(-1)
    current = jnp.stack([men, men.T])
    # Weighting high-risk partners by this odds ratio keeps the mix of new spouses as it was in 1985.
    odds_ratio = ratio(current[..., LOW] * spouses[..., HIGH], current[..., HIGH] * spouses[..., LOW], 1.0)
    weight = jnp.stack([odds_ratio, jnp.ones_like(odds_ratio)], -1)[..., None]

    eligible = tally(HELD[SHORT] * (1 - MARRIED), counts)
    weddings = setting.marriage[:, None] * tally(GROUP * (1 - MARRIED), counts)
    desired = weight * ratio(weddings, (weight * eligible).sum(2))[:, :, None]
    wanted = (desired * eligible).sum(-1)
    return desired * ratio(balanced(wanted, params["gender_equality"]), wanted)[..., None]


def ending_hazard(
    counts: Float[Array, "state age"],
    aids_deaths: Float[Array, "state age"],
    mortality: Float[Array, "sex age"],
    setting: Setting,
    cycles: int,
) -> Float[Array, "type sex risk partner age"]:
    """A6: break-up or divorce, plus the partner's force of mortality."""
    dying = at_most(ratio(tally(HELD_BY_PARTNERS, aids_deaths), tally(HELD_BY_PARTNERS, counts)), 0.999)
    force = mortality[::-1, None, None] - cycles * jnp.log1p(-dying)
    parting = np.stack([np.full_like(setting.divorce, 1 / SHORT_TERM_YEARS), setting.divorce])
    return parting[:, :, None, None] + over_partners_ages(setting.partner_age, force)


def recruitment(
    people: People, counts: Float[Array, "state age"], baseline: Baseline
) -> Float[Array, " age"]:
    """A7-A8: the probability of starting sex work. It is negative while there are more than clients need."""
    needed = overall(counts * baseline.contacts) / ACTS_PER_SEX_WORKER - counts[SEX_WORKER].sum()
    candidates = (people[RECRUITABLE] * ACTIVITY[:, None] * baseline.recruitment).sum()
    return ratio(needed, candidates) * baseline.recruitment


def exit_probabilities(
    people: People,
    aids_deaths: Float[Array, "state age"],
    mortality: Float[Array, "sex age"],
    keenness: Float[Array, " state"],
    baseline: Baseline,
    params: Params,
    setting: Setting,
    cycles: int,
) -> Float[Array, "move age"]:
    """The probability of each of `MOVES` in one cycle, without HIV and if it were the only one (A3, A5, A6, A8, A9)."""
    counts = people.sum(1)
    new_partner, shares = new_partner_hazard(people, keenness, params)
    ending = ending_hazard(counts, aids_deaths, mortality, setting, cycles)
    hazards = {
        "debut": setting.debut[:, None, None] * DEBUT_BY_RISK[:, None, None] * shares[..., None],
        "new_partner": new_partner,
        "marriage": marriage_hazard(counts, baseline.spouses, params, setting),
        "break_up": ending[SHORT],
        "end_of_marriage": ending[MARITAL],
        "stop_sex_work": setting.sex_work_exit,
        "start_sex_work": 0.0,  # A8 gives a probability, which is put in below.
    }
    table = jnp.stack([jnp.broadcast_to(hazard, new_partner.shape) for hazard in hazards.values()])
    event = np.array(list(hazards))[:, None] == MOVES.event
    picks = np.einsum(
        "vm,gim,mj,m->vgijm", event, GROUP[..., MOVES.source], np.eye(2)[MOVES.partner], MOVES.ways
    )
    hazard = spread(picks / cycles, table)
    hazard *= stored(jnp.where(MOVES.event == "new_partner", keenness[fresh(MOVES.source)], 1))[:, None]
    recruited = (MOVES.event == "start_sex_work")[:, None]
    chance = jnp.where(recruited, recruitment(people, counts, baseline), risk_of(hazard))
    # Left to itself, XLA would work out the long gradient of `competing` again for each hazard that it leads to.
    return gradient_stored(chance)


def competing(alone: Sequence[Array]) -> tuple[list[Array], Array]:
    """A10-A11 without mortality: the probabilities of taking each exit, and of staying.

    A10's series is q_u ∫ Π (1 - t q_v) dt over the cycle, v running over the exits other than u. The
    integrand is a polynomial, so Gauss-Legendre quadrature gives it exactly.
    """
    nodes, weights = (values.tolist() for values in roots_sh_legendre((len(alone) + 1) // 2))

    def none_by(time: float, but: int | None = None) -> Array:
        return reduce(jnp.multiply, (1 - time * q for v, q in enumerate(alone) if v != but), jnp.ones(()))

    taken = [
        q * sum(w * none_by(t, u) for t, w in zip(nodes, weights, strict=True)) for u, q in enumerate(alone)
    ]
    return taken, none_by(1.0)


def move(people: People, alone: Float[Array, "move age"], surviving: Float[Array, "sex age"]) -> People:
    """Everyone who survives, in their behavioural state one cycle on. `alone` is from `exit_probabilities`."""
    chances = [
        at_most(chance * BY_STAGE[event][:, None], 1.0) if event in BY_STAGE else chance
        for chance, event in zip(jnp.unstack(alone), MOVES.event, strict=True)
    ]
    arriving: list[list[Array]] = [[] for _ in SEX]
    for state, own in enumerate(jnp.unstack(stored(people))):
        exits = np.flatnonzero(MOVES.source == state)
        taken, staying = competing([chances[one] for one in exits])
        for to, share in zip((*MOVES.to[exits], state), (*taken, staying), strict=True):
            arriving[to].append(own * share)
    return jnp.concatenate(
        [total(flows)[None] * surviving[sex] for flows, sex in zip(arriving, SEX, strict=True)]
    )
