"""Hints that steer how XLA fuses array operations. None changes a result; each was kept for a measured gain."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, reduce
from operator import add
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, Float, Int

from hivjax._xla.linear import linear

Tree = TypeVar("Tree")
Factor = TypeVar("Factor", bound=Array | float)

LONGEST_WRITTEN_SUM = 64
# LLVM leaves a kernel scalar if it adds up more long expressions than the first; fewer than the second cost less
# to work out again than to store.
MOST_TERMS_FUSED = 9
FEWEST_TERMS_STORED = 4

_barriers_kept = ContextVar("barriers_kept", default=False)
_called = jax.jit(jax.lax.optimization_barrier)


def total(terms: Iterable[Array]) -> Array:
    """A sum written out term by term, which fuses with its neighbours as a reduction does not."""
    return reduce(add, terms)


def for_cpu() -> bool:
    return jax.default_backend() == "cpu"


@contextmanager
def barriers_kept() -> Iterator[None]:
    """What is compiled within the block has the options that keep a CPU's compiler from removing barriers."""
    token = _barriers_kept.set(True)
    try:
        yield
    finally:
        _barriers_kept.reset(token)


def barrier(x: Tree) -> Tree:
    """`x` unchanged. Nothing that leads up to it is fused with what follows."""
    if _barriers_kept.get() or not for_cpu():
        return jax.lax.optimization_barrier(x)
    # Under a user's own `jit`, a call that stays a call does the same: a fifth slower, but 6 times as fast as none.
    with set_xla_metadata(inlineable="false"):
        return _called(x)


def stored(x: Tree) -> Tree:
    """On a CPU, have `x` computed once and kept, and not again in each kernel that reads it.

    A GPU is short of memory bandwidth rather than arithmetic, so there it is better computed again.
    """
    return barrier(x) if for_cpu() else x


def gradient_stored(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`x` unchanged. In the backward pass, its gradient is computed once and kept."""
    return linear(lambda x: x, stored, x)


def value_stored(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`x`, computed once and kept. Its gradient is left for the compiler to fuse."""
    return linear(stored, lambda x: x, x)


def summed(x: Float[Array, "..."], axis: int) -> Float[Array, "..."]:
    """`x.sum(axis, keepdims=True)` for a short axis, written out term by term so that it fuses."""
    shape = list(x.shape)
    size, shape[axis] = shape[axis], 1
    if size > LONGEST_WRITTEN_SUM or size == 0:
        return x.sum(axis, keepdims=True)
    return linear(
        lambda x: total(jnp.split(x, size, axis)),
        partial(jnp.broadcast_to, shape=x.shape),
        x,
        shape=tuple(shape),
    )


def broadcast(x: Factor, like: Float[Array, "..."]) -> Factor | Array:
    """Broadcast `x`, such as one rate for each member, over `like`, the shape of all that it will multiply.

    Its gradient is then `summed` one axis at a time. As one reduction, XLA would fuse into it all that leads up
    to it, and vectorise none of that.
    """
    shape = like.shape
    row = tiled(x, like)
    own = (1,) * (len(shape) - jnp.ndim(row)) + jnp.shape(row)
    if not isinstance(row, jax.Array) or own == shape or not for_cpu():
        return row

    def gather(gradient: Array, _: Array) -> Array:
        terms = 1
        for axis, size in enumerate(shape):
            if own[axis] != size:
                if (terms := terms * size) > MOST_TERMS_FUSED:
                    gradient, terms = stored(gradient), size
                gradient = summed(gradient, axis)
        return stored(gradient) if terms >= FEWEST_TERMS_STORED else gradient

    # Passing `like` on keeps JAX from lifting the broadcast out of a loop, where it would be written out in full.
    return linear(lambda x, _: jnp.broadcast_to(x, shape), gather, row.reshape(own), like, shape=shape)


def tiled(x: Factor, like: Float[Array, "..."]) -> Factor | Array:
    """`x` repeated along its last axis, until that is as long as the last axis of `like`."""
    if jnp.shape(x)[-1:] in ((), (1,), like.shape[-1:]):
        return x
    *rest, size = jnp.shape(x)
    rows = broadcast(jnp.reshape(x, (*rest, 1, size)), jnp.zeros((*rest, like.shape[-1] // size, size)))
    return stored(gradient_stored(rows.reshape(*rest, -1)))


def padded(x: Float[Array, "..."], before: int, after: int, axis: int) -> Float[Array, "..."]:
    """Add zeros at either end of one axis of a finite `x`. A negative count cuts.

    Along any axis but the last, XLA pads with masked loads, and some CPUs then take twice as long over a whole run.
    So the nearest row is read in place of each zero, and multiplied by 0.
    """
    axis %= x.ndim

    def pad(before: int, after: int, x: Array) -> Array:
        size = x.shape[axis]
        rows = np.arange(-before, size + after, dtype=np.int32)
        inside = (rows >= 0) & (rows < size)
        if not for_cpu() or axis == x.ndim - 1 or inside.all() or not inside.any():
            widths = [(before, after, 0) if i == axis else (0, 0, 0) for i in range(x.ndim)]
            return jax.lax.pad(x, jnp.zeros((), x.dtype), widths)
        nearest = x if size == 1 else _picked(x, rows.clip(0, size - 1), axis)
        return nearest * inside.astype(x.dtype).reshape(-1, *(1,) * (x.ndim - axis - 1))

    shape = (*x.shape[:axis], before + x.shape[axis] + after, *x.shape[axis + 1 :])
    return linear(partial(pad, before, after), partial(pad, -before, -after), x, shape=shape)


def swapped(x: Float[Array, "..."], partners: tuple[int, ...], axis: int) -> Float[Array, "..."]:
    """`x` with each row along one axis in its partner's place. A row that stays is its own partner."""
    swap = partial(_picked, rows=np.array(partners, np.int32), axis=axis % x.ndim)
    return linear(swap, swap, x)


def _picked(x: Float[Array, "..."], rows: Int[np.ndarray, " row"], axis: int) -> Float[Array, "..."]:
    return x.at[(slice(None),) * axis + (rows,)].get(mode="promise_in_bounds")


def sparse_product(matrix: Float[np.ndarray, "new old"], x: Float[Array, "..."], axis: int = 0) -> Array:
    """`matrix @ x` along one axis, for a fixed matrix that is mostly zeros, as a short sum of picked rows.

    A CPU does that several times as fast as it multiplies small matrices, or scatters a gradient.
    """
    axis %= x.ndim

    def product(matrix: np.ndarray, x: Array) -> Array:
        terms = max(np.count_nonzero(matrix, axis=1).max(), 1)
        picks = np.argsort(matrix == 0, axis=1, kind="stable")[:, :terms]
        weights = np.take_along_axis(matrix, picks, axis=1).T.reshape(terms, -1, *(1,) * (x.ndim - axis - 1))
        x = stored(x)
        picked = (_picked(x, rows, axis) for rows in picks.T.astype(np.int32))
        return stored(total(weight * rows for weight, rows in zip(weights, picked, strict=True)))

    shape = (*x.shape[:axis], len(matrix), *x.shape[axis + 1 :])
    return linear(partial(product, matrix), partial(product, matrix.T), x, shape=shape)
