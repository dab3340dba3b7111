"""Linear maps that bring their own transpose, where the one that JAX derives would compile to slower kernels.

`jax.custom_vjp` would rule out forward mode, and `jax.custom_derivatives.linear_call` cannot be batched.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

Map = Callable[..., Array]
Shape = tuple[int, ...]

_linear = Primitive("hivjax_linear")


def in_shard_map() -> bool:
    return bool(jax.sharding.get_abstract_mesh().manual_axes)


def linear(forward: Map, transposed: Map, x: Array, *constants: Array, shape: Shape | None = None) -> Array:
    """`forward(x, *constants)`, which is linear in `x`. Reverse mode calls `transposed` in the same way.

    Args:
        constants: Any traced values that the maps need, as they must close over none. They get no gradient.
        shape: That of the result, if it is not that of `x`.
    """
    if in_shard_map():
        # The primitive does not track which devices a value varies over, as JAX's own operations do.
        return forward(x, *jax.lax.stop_gradient(constants))
    shape = x.shape if shape is None else shape
    return _linear.bind(x, *jax.lax.stop_gradient(constants), maps=(forward, transposed), shape=shape)


def _apply(*operands: Array, maps: tuple[Map, Map], shape: Shape) -> Array:
    return maps[0](*operands)


def _push(primals: Sequence[Array], tangents: Sequence[Any], **params: Any) -> tuple[Array, Array]:
    tangent = ad.instantiate_zeros(tangents[0])
    return _linear.bind(*primals, **params), _linear.bind(tangent, *primals[1:], **params)


def _pull(
    cotangent: Any, x: Any, *constants: Array, maps: tuple[Map, Map], shape: Shape
) -> list[Array | None]:
    pulled = linear(maps[1], maps[0], ad.instantiate_zeros(cotangent), *constants, shape=x.aval.shape)
    return [pulled, *(None for _ in constants)]


def _batch(
    operands: Sequence[Array], axes: Sequence[int | None], maps: tuple[Map, Map], shape: Shape
) -> tuple[Array, int]:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    leading = jax.vmap(lambda x: x, axes[0], axis_size=size)(operands[0])
    forward, transposed = (jax.vmap(one, (0, *axes[1:])) for one in maps)
    return linear(forward, transposed, leading, *operands[1:], shape=(size, *shape)), 0


_linear.def_impl(_apply)
_linear.def_abstract_eval(
    lambda x, *constants, maps, shape: jax.core.ShapedArray(shape, x.dtype, x.weak_type)
)
mlir.register_lowering(_linear, mlir.lower_fun(_apply, multiple_results=False))
ad.primitive_jvps[_linear] = _push
ad.primitive_transposes[_linear] = _pull
batching.primitive_batchers[_linear] = _batch
