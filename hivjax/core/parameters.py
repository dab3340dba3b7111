"""Parameters, their priors, and the space they span."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from hivjax.core.errors import InputError, option, unknown
from hivjax.core.priors import Prior

Interval = tuple[float, float]


@dataclass(frozen=True)
class Parameter:
    """One number that a model reads.

    Attributes:
        range: The prior's support, which sweeps draw from and fits stay in. It does not limit a set value.
        limits: The values that mean anything, ends included. Others are refused.
        whole: Takes whole numbers only, so it is swept but never fitted.
        swept: Whether sweeps and `free="all"` vary it. If not, its range is used only when it is named as free.
        fitted: Whether a fit varies it when the user names no free parameters.
        beta: Shapes of a Beta prior stretched over the range. (1, 1) is uniform.
        prior: Another shape of prior, from a config file, in place of `beta`.
        fixed: The user gave it a value, which `default` now holds.
        forced: That value is used even where a table of parameter sets has another.
    """

    name: str
    default: float
    range: Interval | None = None
    meaning: str = ""
    _: KW_ONLY
    units: str = "1"
    limits: Interval = (0.0, math.inf)
    whole: bool = False
    swept: bool = True
    fitted: bool = False
    beta: tuple[float, float] = (1.0, 1.0)
    prior: Prior | None = None
    fixed: bool = False
    forced: bool = False

    def allows(self, values: Float[np.ndarray, "*shape"]) -> np.ndarray:
        """Which of `values` are valid. Infinity, meaning "never", is valid only where it is the default."""
        inside = (values >= self.limits[0]) & (values <= self.limits[1])
        inside &= np.isfinite(values) | (values == self.default)
        return inside & (values == np.round(values)) if self.whole else inside

    def check(self, value: float, where: str) -> None:
        """Refuse a value that means nothing, naming `where` it came from."""
        if self.allows(np.asarray(value, float)):
            return
        low, high = self.limits
        span = f"from {low:g} to {high:g}" if math.isfinite(high) else f"of at least {low:g}"
        kind = "whole number" if self.whole else "number"
        raise InputError(f"{where}: {self.name} must be a {kind} {span}, not {value:g}.")

    def quantile(self, share: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        """The prior's inverse distribution function, which turns uniform draws into prior draws."""
        assert self.range is not None
        low, high = self.range
        if self.prior and self.whole:
            return np.clip(np.round(self.prior.quantile(share, (low - 0.5, high + 0.5))), low, high)
        if self.prior:
            return self.prior.quantile(share, self.range)
        if self.beta != (1.0, 1.0):
            from scipy.special import betaincinv

            share = betaincinv(*self.beta, share)
        if self.whole:
            return np.minimum(np.floor(low + share * (high - low + 1)), high)
        return low + share * (high - low)


def prior_name(parameter: Parameter) -> str:
    """Such as "uniform", "Beta(2, 8)" or "normal(0.05, 0.01)"."""
    if parameter.prior or parameter.beta == (1, 1):
        return str(parameter.prior or Prior())
    return "Beta({:g}, {:g})".format(*parameter.beta)


class Space(Mapping[str, Parameter]):
    """A model's parameters by name, in order. It never changes: `fix` and `with_ranges` give a new one."""

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self._parameters = {parameter.name: parameter for parameter in parameters}

    def __getitem__(self, name: str) -> Parameter:
        return self._parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parameters)

    def __len__(self) -> int:
        return len(self._parameters)

    @property
    def defaults(self) -> dict[str, float]:
        return {name: float(parameter.default) for name, parameter in self.items()}

    @property
    def swept(self) -> tuple[str, ...]:
        """The names that a sweep varies."""
        return tuple(name for name, p in self.items() if p.swept and p.range and not p.fixed)

    def find(self, name: str, where: str = "") -> Parameter:
        """Look up a name that a user typed."""
        if name not in self:
            raise unknown("parameter", name, self, where)
        return self[name]

    def fix(self, values: Mapping[str, float], where: str = "", forced: bool = True) -> "Space":
        """Hold parameters at `values`: no sweep or fit varies them."""
        where = where or option("fixed")
        for name, value in values.items():
            self.find(name, where).check(value, where)
        return self._updated(
            replace(self[name], default=float(v), fixed=True, forced=forced) for name, v in values.items()
        )

    def with_ranges(self, ranges: Mapping[str, Interval], where: str = "ranges") -> "Space":
        """Give parameters new ranges, which makes them swept."""
        for name, (low, high) in ranges.items():
            for end in (low, high):
                self.find(name, where).check(end, where)
            if not low < high < math.inf:
                raise InputError(
                    f"{where}: the range of {name} must rise, as [low, high], not [{low}, {high}]."
                )
        return self._updated(
            replace(self[name], range=(float(low), float(high)), swept=True, fixed=False, forced=False)
            for name, (low, high) in ranges.items()
        )

    def bounds(self, varied: Iterable[str]) -> dict[str, Interval]:
        """Where each parameter lies when `varied` move over their ranges and the rest keep their defaults."""
        held = {name: (value, value) for name, value in self.defaults.items()}
        return held | {name: self[name].range or held[name] for name in varied}

    def completed(self, params: Mapping[str, Any], besides: Collection[str] = ()) -> dict[str, Any]:
        """`params` as JAX arrays, with the defaults of all that it leaves out, in the same shape.

        Names that are neither parameters nor in `besides` are refused.
        """
        import jax.numpy as jnp

        given = {name: jnp.asarray(value, float) for name, value in params.items()}
        own = [self.find(name, "params").name for name in given if name not in besides]
        shape = np.broadcast_shapes(*(given[name].shape for name in own))
        return given | {
            name: jnp.broadcast_to(given.get(name, x), shape) for name, x in self.defaults.items()
        }

    def _updated(self, changed: Iterable[Parameter]) -> "Space":
        return Space([*self.values(), *changed])
