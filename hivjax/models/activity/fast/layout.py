"""How ages and members lie in the arrays that the steps work on.

A loop vectorises along the last axis, which in the plain layout holds the members. A fit's batch of 8 is too few
for a CPU's vectors. The packed layout therefore merges ages and members into the last axis, one age after
another, and leaves an age axis of length 1. That makes a fit's gradients over twice as fast.
"""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from hivjax._xla import fusion

WIDE_BATCH = 32

ByAge = Float[Array, "*group age member"]


@dataclass(frozen=True)
class Layout:
    """The plain layout or, given the numbers of `ages` and `members`, the packed one."""

    ages: int = 0
    members: int = 0

    @classmethod
    def suiting(cls, ages: int, members: int) -> "Layout":
        return cls(ages, members) if fusion.for_cpu() and members < WIDE_BATCH else cls()

    def pack(self, x: fusion.Factor) -> fusion.Factor | Array:
        """Convert from the plain layout. What varies by age alone, or by member alone, is written out over both."""
        shape = jnp.shape(x)
        if not self.members or math.prod(shape[-2:]) == 1:
            return x
        whole = jnp.broadcast_to(x, (*shape[:-2], self.ages, self.members))
        return whole.reshape(*shape[:-2], 1, -1)

    def unpack(self, x: ByAge) -> ByAge:
        return x.reshape(*x.shape[:-2], -1, self.members) if self.members else x

    def count(self, x: ByAge) -> int:
        """The number of ages in `x`."""
        axis, stride = self._along(x)
        return x.shape[axis] // stride

    def take(self, x: ByAge, first: int, count: int) -> ByAge:
        """`count` ages of `x`, from the age at position `first`."""
        axis, stride = self._along(x)
        return lax.slice_in_dim(x, first * stride, (first + count) * stride, axis=axis)

    def pad(self, x: ByAge, before: int, after: int) -> ByAge:
        """Add ages of zeros at either end; a negative count cuts."""
        axis, stride = self._along(x)
        return fusion.padded(x, before * stride, after * stride, axis)

    def older(self, x: ByAge) -> ByAge:
        """Every value moved up one age."""
        return self.pad(x, 1, -1)

    def _along(self, x: ByAge) -> tuple[int, int]:
        """The axis on which ages lie, and how far apart."""
        return (x.ndim - 1, self.members) if self.members else (x.ndim - 2, 1)


PLAIN = Layout()
