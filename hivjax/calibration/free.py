"""The parameters that a calibration varies, and the unbounded scale on which it moves them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from hivjax.core.errors import InputError, option
from hivjax.core.parameters import Parameter, Space

Names = str | Sequence[str] | None
Points = Float[np.ndarray, "*member free"]

# A start on or beyond an end of its range, where no gradient could move it, begins at this prior quantile.
INSIDE = 0.05


@dataclass(frozen=True)
class Free:
    """Each value is low + (high - low) · sigmoid(position), so any position lies within the ranges."""

    parameters: tuple[Parameter, ...]

    @classmethod
    def of(cls, space: Space, free: Names, whole: bool = False) -> "Free":
        """What the user named: a list, "all", or None for the model's choice. "all" can be one of a list.

        With `whole`, whole-number parameters can be free too, and None means all.
        """
        everything = [name for name in space.swept if whole or not space[name].whole]
        if free is None:
            marked = [name for name, p in space.items() if p.fitted and not whole]
            names = [name for name in marked if not space[name].fixed] if marked else everything
        else:
            typed = [name.strip() for name in (free.split(",") if isinstance(free, str) else free)]
            names = [one for name in typed if name for one in (everything if name == "all" else [name])]
        if not names:
            raise InputError(f"no parameter is free. Name some, or give {option('free', 'all')}.")
        for name in names:
            parameter = space.find(name, option("free"))
            if parameter.whole and not whole:
                raise InputError(
                    f"{option('free')}: {name} is a whole number, which has no gradient. It keeps each start's "
                    f"value: give one with {option('fixed')}, or let a sweep choose it and pass {option('start_from')}."
                )
            if parameter.fixed:
                where = option("fixed") if parameter.forced else "the config file"
                raise InputError(f"{option('free')}: {name} is also fixed by {where}; keep one of the two.")
            if parameter.range is None:
                raise InputError(
                    f"{option('free')}: {name} has no range. Give it one under [ranges] in a config file."
                )
        return cls(tuple(p for name, p in space.items() if name in names))

    def __len__(self) -> int:
        return len(self.parameters)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(p.name for p in self.parameters)

    @property
    def ends(self) -> Float[np.ndarray, "2 free"]:
        return np.array([p.range for p in self.parameters], float).T

    @property
    def prior_sd(self) -> Float[np.ndarray, " free"]:
        """The priors' standard deviations."""
        evenly = (np.arange(2000) + 0.5) / 2000
        return np.array([p.quantile(evenly).std() for p in self.parameters])

    def stacked(self, columns: Mapping[str, np.ndarray]) -> Points:
        return np.stack([columns[name] for name in self.names], axis=-1)

    def named(self, values: Float[np.ndarray | Array, "*member free"]) -> dict:
        return {name: values[..., place] for place, name in enumerate(self.names)}

    def values(self, position: Float[np.ndarray | Array, "*member free"]) -> Points:
        """Parameter values, in NumPy's float64 or in JAX as `position` is."""
        low, high = self.ends
        sigmoid = special.expit if isinstance(position, np.ndarray) else jax.nn.sigmoid
        return low + (high - low) * sigmoid(position)

    def position(self, values: Points) -> Points:
        low, high = self.ends
        return special.logit((self.inside(values) - low) / (high - low))

    def inside(self, values: Points) -> Points:
        """Bring in values that are not strictly within their range, such as an ART rate of 0."""
        low, high = self.ends
        lowest, highest = (self.quantile(np.full(len(self), share)) for share in (INSIDE, 1 - INSIDE))
        return np.where(values <= low, lowest, np.where(values >= high, highest, values))

    def quantile(self, shares: Points) -> Points:
        return np.stack([p.quantile(shares[..., i]) for i, p in enumerate(self.parameters)], axis=-1)

    def log_prior(self, position: Float[Array, "*member free"]) -> Float[Array, "*member"]:
        """The prior's log density over positions, up to a constant. The sigmoid's Jacobian adds 1 to Beta's powers."""
        (a, b), values = np.array([p.beta for p in self.parameters], float).T, self.values(position)
        terms = jax.nn.log_sigmoid(position) * a + jax.nn.log_sigmoid(-position) * b - special.betaln(a, b)
        others = (p.prior.log_density(values[..., at]) for at, p in enumerate(self.parameters) if p.prior)
        return sum(others, terms.sum(-1))
