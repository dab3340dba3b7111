"""The [priors] of a config file."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, StrictStr, model_validator

from hivjax.config.toml import Number, Section
from hivjax.core.errors import InputError, log, unknown
from hivjax.core.parameters import Space
from hivjax.core.priors import Prior

Positive = Annotated[Number, Field(gt=0)]
# The keys that each distribution needs.
DISTRIBUTIONS = {
    "uniform": (),
    "log-uniform": (),
    "normal": ("mean", "sd"),
    "log-normal": ("median", "sdlog"),
    "beta": ("a", "b"),
}
# A range that keeps less of a prior than this is pointed out.
MOSTLY_KEPT = 0.9


class PriorEntry(Section):
    """One parameter's prior. It is cut off at `range`, which by default is the range that the parameter has."""

    distribution: StrictStr
    range: tuple[Number, Number] | None = None
    mean: Number = 0
    sd: Positive = 1
    median: Positive = 1
    sdlog: Positive = 1
    a: Positive = 1
    b: Positive = 1

    @model_validator(mode="after")
    def _has_its_keys(self) -> Self:
        if self.distribution not in DISTRIBUTIONS:
            raise unknown("distribution", self.distribution, DISTRIBUTIONS)
        needed = DISTRIBUTIONS[self.distribution]
        if self.model_fields_set - {"distribution", "range"} != set(needed):
            raise ValueError(
                f"a {self.distribution} prior takes {' and '.join(needed) or 'no keys'} besides a range."
            )
        return self

    def shape(self) -> Prior | None:
        return {
            "log-uniform": Prior(log=True),
            "normal": Prior(normal=(self.mean, self.sd)),
            "log-normal": Prior(log=True, normal=(math.log(self.median), self.sdlog)),
        }.get(self.distribution)


def with_priors(space: Space, priors: Mapping[str, PriorEntry], where: str) -> Space:
    """Give parameters these priors, which makes them swept."""
    for name, entry in priors.items():
        if not (ends := entry.range or space.find(name, where).range):
            raise InputError(
                f"{where}: {name} has no range of its own; add range = [low, high] to its prior."
            )
        space, prior = space.with_ranges({name: ends}, where), entry.shape()
        if (
            prior
            and prior.log
            and (ends[0] < 0 or (ends[0] == 0 and (space[name].whole or not prior.normal)))
        ):
            raise InputError(f"{where}: a {entry.distribution} prior needs a range above 0; give {name} one.")
        if prior and prior.normal:
            whole_line = (0.0 if prior.log else -math.inf, math.inf)
            if (kept := np.ptp(prior.share_below(np.array(ends, float), whole_line))) < MOSTLY_KEPT:
                log.warning(
                    f"{where}: the range of {name}, {ends[0]:g} to {ends[1]:g}, keeps only {kept:.0%} of its prior. "
                    "Add a wider range to the prior if that is not what you meant."
                )
        space = Space([*space.values(), replace(space[name], prior=prior, beta=(entry.a, entry.b))])
    return space
