"""From a hazard to a probability."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hivjax._xla.fusion import stored
from hivjax.core.integrator import not_below_zero


@jax.custom_jvp
def risk_of(hazard: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """1 - exp(-x), as 2 tanh(x/2) / (1 + tanh(x/2)): as exact near 0 as expm1, and cheaper under XLA."""
    # An integrator's stage that overshoots can make the hazard negative.
    half = jnp.tanh(not_below_zero(hazard) / 2)
    return stored(2 * half / (1 + half))


risk_of.defjvps(lambda tangent, risk, hazard: tangent * jnp.where(hazard < 0, 0, 1 - risk))
