"""Small array operations that the parts of the model share."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from hivjax._xla.fusion import sparse_product, stored, summed, total
from hivjax.core.model import Params

Tree = TypeVar("Tree")

# A denominator below this counts as nobody. Its square, which a gradient divides by, still fits in float32.
NOBODY = 1e-12


def fresh(constant: Tree) -> Tree:
    """A copy of long-lived NumPy arrays, to be handed to JAX in their place.

    JAX 0.10 remembers the precision at which it first met an array object, so without this a float64 run
    after a float32 one would use rounded constants.
    """
    return jax.tree.map(lambda leaf: leaf.copy() if isinstance(leaf, np.ndarray) else leaf, constant)


def ratio(part: ArrayLike, whole: ArrayLike, otherwise: float = 0.0) -> Array:
    """part / whole, and `otherwise` where the whole is nobody, with finite gradients either way."""
    nobody = jnp.asarray(whole) < NOBODY
    return jnp.where(nobody, otherwise, part / jnp.where(nobody, 1, whole))


def at_most(values: Array, ceiling: ArrayLike) -> Array:
    """Unlike `minimum` on a CPU, this lets a NaN through to be noticed."""
    return jnp.where(values > ceiling, ceiling, values)


def einsum(pattern: str, *operands: ArrayLike) -> Array:
    return jnp.einsum(pattern, *fresh(operands), precision=lax.Precision.HIGHEST)


def tally(
    weights: Float[np.ndarray, "*kind state"], counts: Float[Array, "state age"]
) -> Float[Array, "*kind age"]:
    """Weighted sums over the states."""
    return sparse_product(weights.reshape(-1, len(counts)), counts).reshape(*weights.shape[:-1], -1)


def spread(
    weights: Float[np.ndarray, "*kind row"], values: Float[Array, "*kind age"]
) -> Float[Array, "row age"]:
    """The other way from `tally`: each row's weighted sum over the kinds."""
    return sparse_product(weights.reshape(-1, weights.shape[-1]).T, values.reshape(-1, values.shape[-1]))


def by_sex(params: Params, name: str) -> Float[Array, " sex"]:
    return jnp.stack([params[f"{name}_male"], params[f"{name}_female"]])


def over_partners_ages(
    shares: Float[np.ndarray, "sex age partner_age"],
    values: Float[Array, "*kind sex risk partner partner_age"],
) -> Float[Array, "*kind sex risk partner age"]:
    """The mean of `values` over each person's partners. Written out, it is several times as fast as a product."""
    columns = np.moveaxis(shares, -1, 0)[:, :, None, None]
    each_age = jnp.split(stored(values), len(columns), axis=-1)
    return stored(total(column * own for column, own in zip(columns, each_age, strict=True)))


def overall(counts: Float[Array, "state age"]) -> Float[Array, ""]:
    """The sum of all, over states first, which vectorises."""
    return stored(summed(counts, 0)).sum()
