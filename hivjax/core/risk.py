"""From a hazard to a probability."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hivjax._xla.fusion import stored
from hivjax.core.integrator import not_below_zero

# From this hazard on, the risk rounds to 1 in float32.
CERTAIN = 18
DOUBLINGS = 4


@jax.custom_jvp
def risk_of(hazard: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """1 - exp(-x), to within rounding at any x.

    In float32 it is a short series for the risk p over a small part of the time, which is then doubled: two such
    parts give p (2 - p). That takes no division, and a CPU does it faster than `expm1`.
    """
    # An integrator's stage that overshoots can make the hazard negative.
    hazard = not_below_zero(hazard)
    if hazard.dtype != jnp.float32:
        return stored(-jnp.expm1(-hazard))
    x = jnp.where(hazard > CERTAIN, CERTAIN, hazard)
    a, b, c, d, e, f = (-((-1 / 2**DOUBLINGS) ** n) / math.factorial(n) for n in range(1, 7))
    square = x * x
    risk = a * x + square * (b + c * x + square * (d + e * x + square * f))
    for _ in range(DOUBLINGS):
        risk *= 2 - risk
    return stored(risk)


risk_of.defjvps(lambda tangent, risk, hazard: tangent * jnp.where(hazard < 0, 0, 1 - risk))
