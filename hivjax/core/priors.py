"""The shapes of prior that a parameter can have, besides the uniform and the Beta. Each is cut off at its range."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

Interval = tuple[float, float]
Values = Float[np.ndarray, "*shape"]


@dataclass(frozen=True)
class Prior:
    """A uniform or normal distribution, of a value or of its logarithm.

    Attributes:
        log: Whether it is the logarithm's distribution.
        normal: The mean and standard deviation, of the logarithm if `log`. None is uniform.
    """

    log: bool = False
    normal: tuple[float, float] | None = None

    def __str__(self) -> str:
        if self.normal is None:
            return "log-uniform" if self.log else "uniform"
        centre, sd = self.normal
        return (
            f"log-normal(median {np.exp(centre):g}, sdlog {sd:g})"
            if self.log
            else f"normal({centre:g}, {sd:g})"
        )

    def _scipy(self, ends: Interval) -> Any:
        # Imported here, since worker processes hold priors but never draw from them.
        from scipy import stats

        low, high = self._scaled(np.array(ends, float))
        if self.normal is None:
            return stats.uniform(low, high - low)
        centre, sd = self.normal
        # An end at 0 has no logarithm, and truncnorm takes that as no end.
        return stats.truncnorm((low - centre) / sd, (high - centre) / sd, centre, sd)

    def _scaled(self, values: Values) -> Values:
        with np.errstate(divide="ignore"):
            return np.log(values) if self.log else values

    def quantile(self, share: Values, ends: Interval) -> Values:
        values = self._scipy(ends).ppf(share)
        return np.clip(np.exp(values) if self.log else values, *ends)

    def share_below(self, values: Values, ends: Interval) -> Values:
        return self._scipy(ends).cdf(self._scaled(np.clip(values, *ends)))

    def log_density(self, values: Any) -> Any:
        """Up to a constant, for NumPy or JAX values within the range."""
        scaled = values.__array_namespace__().log(values) if self.log else values
        shape = (
            0 * values if self.normal is None else -(((scaled - self.normal[0]) / self.normal[1]) ** 2) / 2
        )
        return shape - scaled if self.log else shape
