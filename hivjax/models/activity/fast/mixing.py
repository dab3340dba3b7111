"""Age preferences (eq. 3), as kernels that sum a value over the ages of a person's partners.

Balanced partnerships are (her demand)^θ · (his demand)^(1-θ). Where both sexes weigh age gaps by the same g,
g^θ · g^(1-θ) is g itself, and all that is left is a scaling by her age and one by his. A g that depends only on
the gap is a short sum of shifted arrays, which is much cheaper than a matrix product.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hivjax._xla.fusion import sparse_product, stored, total
from hivjax.core.model import Params
from hivjax.models.activity.demography import overlap
from hivjax.models.activity.fast.layout import PLAIN, ByAge, Layout
from hivjax.models.activity.inputs import may_have_partners, near_age_weights, power
from hivjax.models.activity.setting import Setting

# With no more age groups than this, a matrix over them is quicker than going through single years of age.
MOST_DENSE_AGES = 30


class Kernel(Protocol):
    """A matrix over (her age, his age). Calling it sums over his age."""

    def __call__(self, x: ByAge) -> ByAge: ...

    def transposed(self) -> "Kernel": ...

    @property
    def differentiable(self) -> bool:
        """Whether its own weights depend on continuous parameters."""
        return False

    def packed(self, layout: Layout) -> "Kernel":
        """The same kernel, for arrays in another layout."""
        return Unpacking(self, layout)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Band(Kernel):
    """Three weights, for partners who are younger, of the same age and older, out to each member's own widest gap.

    Each is an array of its own. A GPU would cut one array up again in every step, with a kernel for each part.

    Attributes:
        reached: For each gap from 2 age groups upward, 1 for the members that reach so far and 0 for the rest.
    """

    weights: tuple[Float[Array, "*age member"], ...]
    reached: tuple[Float[Array, "*age member"], ...]
    layout: Layout = field(default=PLAIN, metadata={"static": True})

    def __call__(self, x: ByAge) -> ByAge:
        widest, ages = len(self.reached) + 1, self.layout.count(x)
        x = stored(self.layout.pad(x, widest, widest))

        def at(gap: int) -> ByAge:
            return self.layout.take(x, widest + gap, ages)

        def side(sign: int) -> ByAge:
            return total([at(sign), *(own * at(sign * gap) for gap, own in enumerate(self.reached, 2))])

        younger, same, older = self.weights
        return same * at(0) + younger * side(-1) + older * side(1)

    def transposed(self) -> "Band":
        return replace(self, weights=self.weights[::-1])

    def packed(self, layout: Layout) -> "Band":
        return replace(jax.tree.map(lambda x: layout.pack(x[None]), self), layout=layout)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Window(Kernel):
    """A weight of 1 for `gaps` gaps in a row, from `first` upward.

    It adds up evenly spaced ages, and then short runs of those sums: 30 gaps take 11 terms.
    """

    gaps: int
    first: int
    layout: Layout = PLAIN

    def __call__(self, x: ByAge) -> ByAge:
        run = max(n for n in range(1, math.isqrt(self.gaps) + 1) if self.gaps % n == 0)
        ages = self.layout.count(x)
        x = stored(self.layout.pad(x, -self.first, self.first + self.gaps - 1))
        x = stored(total(self.layout.take(x, i, ages + run - 1) for i in range(0, self.gaps, run)))
        return total(self.layout.take(x, i, ages) for i in range(run))

    def transposed(self) -> "Window":
        return replace(self, first=1 - self.first - self.gaps)

    def packed(self, layout: Layout) -> "Window":
        return replace(self, layout=layout)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Regrouped(Kernel):
    """A kernel over single years of age, summed over age groups of other widths."""

    kernel: Kernel
    overlap: Float[np.ndarray, "age year"] = field(metadata={"static": True})

    def __call__(self, x: ByAge) -> ByAge:
        return sparse_product(self.overlap, self.kernel(sparse_product(self.overlap.T, x, -2)), -2)

    def transposed(self) -> "Regrouped":
        return Regrouped(self.kernel.transposed(), self.overlap)


@dataclass(frozen=True)
class Dense(Kernel):
    """Any matrix."""

    matrix: Float[Array, "age partner_age member"]

    def __call__(self, x: ByAge) -> ByAge:
        if x.shape[-2] > MOST_DENSE_AGES:
            return (self.matrix * x[..., None, :, :]).sum(-2)
        # Written out, the sum vectorises over members. As a reduction it does not, and takes 15 times as long.
        ages = jnp.split(stored(x), x.shape[-2], axis=-2)
        return total(column * own for column, own in zip(jnp.unstack(self.matrix, axis=1), ages, strict=True))

    def transposed(self) -> "Dense":
        return Dense(self.matrix.swapaxes(0, 1))

    @property
    def differentiable(self) -> bool:
        return True


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Diagonals(Kernel):
    """A matrix that is 0 but for a few diagonals in a row, from the one `first` places above the main one.

    Attributes:
        by_row: Each diagonal's entry in each row, and `by_column` in each column.
    """

    by_row: tuple[Float[Array, "age member"], ...]
    by_column: tuple[Float[Array, "age member"], ...]
    first: int = field(metadata={"static": True})

    @classmethod
    def of(cls, matrix: Float[Array, "age age member"], used: Bool[np.ndarray, "age age"]) -> "Diagonals":
        """`used` marks the entries that may be other than 0."""
        rows, columns = np.nonzero(used)
        offsets = range((columns - rows).min(initial=0), (columns - rows).max(initial=0) + 1)
        masked = [matrix * np.eye(len(used), k=offset)[..., None] for offset in offsets]
        return cls(tuple(x.sum(1) for x in masked), tuple(x.sum(0) for x in masked), offsets.start)

    def __call__(self, x: ByAge) -> ByAge:
        around = stored(PLAIN.pad(x, -self.first, self.first + len(self.by_row) - 1))
        return total(weight * PLAIN.take(around, i, x.shape[-2]) for i, weight in enumerate(self.by_row))

    def transposed(self) -> "Diagonals":
        return Diagonals(self.by_column[::-1], self.by_row[::-1], 1 - self.first - len(self.by_row))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Unpacking(Kernel):
    """Applies a kernel that knows only the plain layout to arrays in the packed one."""

    kernel: Kernel
    layout: Layout = field(metadata={"static": True})

    def __call__(self, x: ByAge) -> ByAge:
        return self.layout.pack(self.kernel(self.layout.unpack(x)))

    def transposed(self) -> "Unpacking":
        return Unpacking(self.kernel.transposed(), self.layout)

    @property
    def differentiable(self) -> bool:
        return self.kernel.differentiable


class AgeMixing(NamedTuple):
    """The age part of balanced partnerships in one pool: hers[j] · kernel[j, j'] · his[j']."""

    kernel: Kernel
    hers: Float[Array, "age member"]
    his: Float[Array, "age member"]


def age_mixing(setting: Setting, params: Params, children: int, widest_gap: int) -> tuple[AgeMixing, ...]:
    """The mixing of the near-age pool and of the cross-generational one, for the age groups after `children`."""
    edges, theta = setting.age_edges[children:], params["theta"]
    active = may_have_partners(setting, params)[children:]
    single_years = np.array_equal(edges, np.floor(edges[0]) + np.arange(len(edges)))
    years = overlap(edges)[:, math.floor(edges[0]) : math.ceil(edges[-1])]
    reached = tuple((params["age_gap"] >= gap).astype(theta.dtype) for gap in range(2, widest_gap + 1))
    near: Kernel = Band(jnp.unstack(near_age_weights(setting, params, np.arange(-1, 2))), reached)
    far: Kernel = Window(setting.cross_gen_gap, 1)
    if not single_years:
        near, far = Regrouped(near, years), Regrouped(far, years)
    if setting.age_patterns or len(active) <= MOST_DENSE_AGES:
        # How many pairs of single years in two age groups lie each gap apart.
        gaps = np.arange(1 - years.shape[1], years.shape[1])
        pairs = np.stack([years @ np.eye(years.shape[1], k=gap) @ years.T for gap in gaps.tolist()], axis=-1)
        matrix = jnp.matmul(pairs, near_age_weights(setting, params, gaps), precision="highest")
        near = (
            Dense(matrix)
            if setting.age_patterns
            else Diagonals.of(matrix, pairs @ (abs(gaps) <= widest_gap) > 0)
        )
        if len(active) <= MOST_DENSE_AGES:
            older = pairs @ ((gaps >= 1) & (gaps <= setting.cross_gen_gap))
            far = Diagonals.of(jnp.asarray(older[..., None]), older > 0)

    def scaled(kernel: Kernel, men: Kernel, women: Kernel, his_part: Array) -> AgeMixing:
        """Rescale each sex's preferences to sum to 1 over the ages that are active."""
        hers = active * power(women(active), -theta)
        return AgeMixing(kernel, hers, active * power(men(active), theta - 1) * power(his_part, 1 - theta))

    kernels = (near, near.transposed(), near)
    if setting.age_preference is not None:
        men, women = jnp.asarray(setting.age_preference[:, children:, children:, None])
        kernels = (
            Dense(power(women, theta) * power(men.swapaxes(0, 1), 1 - theta)),
            Dense(men),
            Dense(women),
        )
    cross = params["cross_gen_share"]
    return scaled(*kernels, 1 - cross), scaled(far, far.transposed(), far, cross)
