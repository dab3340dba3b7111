"""The force of infection, eqs. 7-17, with no array over pairs of groups.

Let P be the partnerships that a group offers, T their total over the levels at its age, and p the power θ
for men and 1 - θ for women. After balancing, a woman's and a man's group form

    P_f · P_m · (age mixing) · across_f · across_m    partnerships a year at different levels,
    P_f · P_m · (age mixing) · within_f · within_m    at the same level,

with across = ε^(1-p) / T^p and within = ((1 - ε)/P + ε/T)^p. Each factor belongs to one side alone, so the
sum over partners is: scale by their factors, apply the age kernel, scale by one's own.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hivjax._xla.fusion import broadcast, gradient_stored, stored, summed, tiled, total, value_stored
from hivjax._xla.linear import linear
from hivjax.core.risk import risk_of
from hivjax.models.activity.fast.dynamics import LEVEL_AXIS
from hivjax.models.activity.fast.mixing import Kernel
from hivjax.models.activity.fast.rates import Cells, Counts, Input, Rate, Rates, by_pool, on_cells
from hivjax.models.activity.inputs import power
from hivjax.models.activity.schedules import Forcing

# Added to what a group offers, against a population of about a million, so that an empty group divides
# safely. Any smaller, and its square in a gradient would underflow in float32.
NOBODY = 1e-9

Factors = Float[Array, "*source 2 level age member"]


class Market(NamedTuple):
    """The factors of the men and of one pool of women: a person's desired rate times `across`, and times `within`."""

    men: Factors
    women: Factors


class Contacts(NamedTuple):
    """What the force of infection reads at every step, worked out once for a run.

    Attributes:
        exponent: The power p: θ for men, and 1 - θ for women.
        scales: For each pool of women, the part of its `Market` that does not change with time.
        weights: How much a partner in each infected state adds to the hazard. None where that also depends on
            the level or age of the person at risk.
    """

    exponent: Input
    epsilon: Input
    scales: tuple[Market, ...]
    weights: Mapping[str, Input] | None


def contacts_of(rates: Rates) -> Contacts:
    exponent = by_pool(jnp.stack([rates.theta, 1 - rates.theta]))
    exponent = exponent.reshape(len(exponent), 1, 1, -1)
    men, *women = jnp.stack([rates.desired * power(rates.epsilon, 1 - exponent), rates.desired], axis=1)
    scales = tuple(
        Market(men * pool.his, hers * pool.hers) for pool, hers in zip(rates.mixing, women, strict=True)
    )
    weights = None
    if all(hazard.shape[1:3] == (1, 1) for hazard in rates.hazard.values()):
        # Hazards are by the sex at risk, and the weights by the partner's.
        weights = {
            name: rates.layout.pack(by_pool(hazard[::-1])) * rates.desire[name]
            for name, hazard in rates.hazard.items()
        }
    return Contacts(*stored((exponent, rates.epsilon, scales, weights)))


def partnerships_offered(rates: Rates, counts: Counts) -> Cells:
    """Eq. 12, summed over the states. Behaviour change scales both sides alike, so `balance` applies it."""
    by_state = (counts.people[name] * broadcast(x, counts.people[name]) for name, x in rates.desire.items())
    return stored(rates.desired * gradient_stored(total(by_state)) + NOBODY)


def balance(contacts: Contacts, forcing: Forcing, offered: Cells) -> tuple[Market, ...]:
    """The factors of eqs. 14, 16 and 17 in each pool."""
    offered = stored(offered)
    scarcity = stored(1 / summed(offered, LEVEL_AXIS))
    epsilon = broadcast(contacts.epsilon, offered)
    across = _raised(scarcity, broadcast(contacts.exponent, scarcity))
    within = _raised(
        (1 - epsilon) / offered + epsilon * broadcast(scarcity, offered),
        broadcast(contacts.exponent, offered),
    )
    across = jnp.broadcast_to(broadcast(across, offered), offered.shape)
    men, *women = (jnp.stack(pair) for pair in zip(jnp.unstack(across), jnp.unstack(within), strict=True))
    men = men * broadcast(forcing.partner_factor, men)
    return stored(
        tuple(
            Market(men * scale.men, hers * scale.women)
            for scale, hers in zip(contacts.scales, women, strict=True)
        )
    )


def _raised(base: Cells, exponent: Cells) -> Cells:
    # As one kernel, the two make so long a chain of operations that a CPU spends its time waiting.
    return stored(jnp.exp(value_stored(exponent * jnp.log(base))))


def _reached(kernel: Kernel, others: Factors) -> Factors:
    """Sum the other sex's factors over their ages. The `across` factor is also summed over all other levels."""

    def sums(kernel: Kernel, x: Factors) -> Factors:
        x = stored(kernel(x))
        return jnp.where(jnp.arange(2)[:, None, None, None] == 0, summed(x, LEVEL_AXIS) - x, x)

    if kernel.differentiable:
        return sums(kernel, others)
    # With no gradient to find for the kernel, the transpose of the sums can be as fast as the sums themselves.
    weights, layout = jax.tree.flatten(kernel)
    return linear(
        lambda x, *weights: sums(jax.tree.unflatten(layout, weights), x),
        lambda x, *weights: sums(jax.tree.unflatten(layout, weights).transposed(), x),
        others,
        *weights,
    )


def partners_met(
    rates: Rates, markets: Sequence[Market], carriers: Float[Array, "*source pool level age member"]
) -> Float[Array, "*source pool level age member"]:
    """Eq. 13: an uninfected person's new partners a year among `carriers`.

    These are counts of people, weighted by their relative desire and by anything else.
    """

    def meet(own: Factors, kernel: Kernel, others: Factors) -> Float[Array, "*source 1 level age member"]:
        return summed(own * _reached(kernel, others), -4)

    men, *women = jnp.split(stored(carriers), carriers.shape[-4], axis=-4)
    by_men, by_women = [], []
    for pool, market, hers in zip(rates.mixing, markets, women, strict=True):
        by_men.append(meet(market.men, pool.kernel.transposed(), market.women * hers))
        by_women.append(meet(market.women, pool.kernel, market.men * men))
    return stored(jnp.concatenate([total(by_men), *by_women], axis=-4))


def _unmuted(rates: Rates, forcing: Forcing, weights: Mapping[str, Rate]) -> Mapping[str, Rate]:
    """Weights for the infected states, which fall to 0 for those whom a tPAF stops from transmitting."""
    if not rates.muted:
        return weights
    muting = tiled(forcing.muting, rates.desired)
    return {name: weights[name] * (1 - muting * muted) for name, muted in rates.muted.items()}


def hazard_by_source(
    rates: Rates, forcing: Forcing, markets: Sequence[Market], counts: Counts
) -> Float[Array, "source pool level age member"]:
    """The terms of eqs. 9 and 11, -Δ_s' · ln(1 - β_s'), for each state s' of the partner in `rates.hazard`."""
    desire = _unmuted(rates, forcing, rates.desire)
    carriers = jnp.stack([counts.people[name] * desire[name] for name in rates.hazard])
    hazard = rates.layout.pack(jnp.stack([by_pool(hazard) for hazard in rates.hazard.values()]))
    return rates.acts * hazard * partners_met(rates, markets, carriers)


def infections(
    rates: Rates, contacts: Contacts, forcing: Forcing, offered: Cells
) -> Callable[[Counts], dict[str, Cells]]:
    """The function from counts to each uninfected state's new infections a year, given the partnerships `offered`."""
    markets = balance(contacts, forcing, offered)
    weights = {
        name: broadcast(weight, offered)
        for name, weight in (_unmuted(rates, forcing, contacts.weights) if contacts.weights else {}).items()
    }

    at_risk = rates.at_risk
    for at, efficacy in rates.efficacy.items():
        assert forcing.coverage is not None
        at_risk = at_risk * (1 - efficacy * on_cells(forcing.coverage[at], offered) * rates.reach[at])
    at_risk = at_risk if isinstance(at_risk, float) else broadcast(stored(at_risk), offered)

    def infected(counts: Counts) -> dict[str, Cells]:
        if weights:
            # Where the risk depends on the partner alone, states are summed before mixing and not after.
            carriers = total(counts.people[name] * weight for name, weight in weights.items())
            force = risk_of(rates.acts * partners_met(rates, markets, carriers))
        else:
            force = risk_of(hazard_by_source(rates, forcing, markets, counts).sum(0))
        return {
            name: force * at_risk * counts.people[name] * factor
            for name, factor in rates.susceptibility.items()
        }

    return infected
