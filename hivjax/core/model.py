"""The model contract: a parameter space, and a pure function from one parameter set to observables.

Sweeps, fits, posteriors, sensitivity and reports are written against this and name no model.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from hivjax.core.errors import InputError, option, unknown
from hivjax.core.parameters import Interval, Space

SEXES = ("male", "female", "both")
# The endings of the quantities that a model with programmes has for each one, after its name.
PERSON_YEARS, ELIGIBLE, REACHED, SPENDING = "_person_years", "_eligible", "_reached", "_spending"
# A programme's spending where none would be enough.
UNAFFORDABLE = 1e30

Params = Mapping[str, Array]


class Status(IntEnum):
    """How a run ended. Anything but OK keeps it out of every ranking."""

    OK = 0
    NOT_FINITE = 1
    STEP_TOO_COARSE = 2
    REJECTED = 3

    @property
    def explanation(self) -> str:
        return (
            "good",
            f"a value was not finite; try {option('x64')} or less extreme parameters",
            f"its rates are too fast for the step; try a smaller {option('step')}",
            "its parameters break one of the model's rules",
        )[self]


@dataclass(frozen=True)
class Quantity:
    """Something a model can report.

    Attributes:
        by: What trajectories split it by, if anything: "sex", "group" or "source".
        labels: The values that `by` takes, such as "male" and "female".
        routine: Whether `simulate` reports it without being asked.
    """

    long_name: str
    units: str = "1"
    by: str | None = None
    labels: tuple[str, ...] = ()
    routine: bool = True


@dataclass(frozen=True)
class Series:
    """One quantity among some people, over time. `ages` are inclusive; None is the model's usual range."""

    quantity: str
    sex: str = "both"
    ages: Interval | None = None
    group: str = "all"
    source: str = "all"


@dataclass(frozen=True)
class Muted:
    """The people who transmit to no one, in a run for a tPAF. A model's `run` finds it in `request.muted`.

    Attributes:
        start: When they stop transmitting, and when cumulative counts begin. None is the model's `muting_start`.
        nobody: True in the run to compare with, where counting begins at `start` but everyone still transmits.
    """

    sex: str = "both"
    group: str = "all"
    source: str = "all"
    start: float | None = None
    nobody: bool = False


@dataclass(frozen=True)
class Request:
    """What to compute. It is static: each distinct request is compiled once.

    Attributes:
        times: Rising times at which every series is reported.
        step: The longest integrator step, in years.
        bounds: The caller's promise that a parameter stays within (name, low, high). A model may then leave out
            what cannot happen, such as the ART states at an ART rate of 0.
        muted: For a tPAF, who stops transmitting.
        state: Whether to follow the series with the model's whole state, flattened from its `state_axes`.
    """

    times: tuple[float, ...]
    series: tuple[Series, ...]
    step: float
    bounds: tuple[tuple[str, float, float], ...] = ()
    muted: Muted | None = None
    state: bool = False


class Run(NamedTuple):
    """A model's answer to a `Request`. In a batch, both arrays gain a leading member axis."""

    values: Float[Array, "*member time series"]
    status: Int[ArrayLike, "*member"] = Status.OK.value


class Model(ABC):
    """Subclass this, give `name`, `space`, `quantities` and `times`, and write `run`.

    Attributes:
        times: When trajectories begin, and when they end by default.
        last_time: The latest time that the model can reach.
        step: The longest integrator step for everything that is reported, by default.
        screening_step: A longer step for a sweep's first pass, and for searches. None is `step`.
        ages: The youngest and oldest age that a series can ask for; None if the model has no ages.
        data: The observations that it is fitted to by default: a built-in cohort's name, or files.
        fit_before: Rows from this time on are held out unless the user says otherwise.
        likelihood: "binomial" or "logit-normal".
        assumptions: Sentences that a report shows its reader.
        mutable_by: Who can be `Muted`: the values that `run` accepts for each of "sex", "group" and "source".
        muting_start: When muting starts by default: a time, or the name of the parameter that holds one.
        state_axes: The labels along each axis of its state, if `run` can report that (`Request.state`).
        error_parameter: The parameter, if any, that holds the standard deviation of the model's own error in the
            logit of each observation. Likelihoods and forecast intervals then allow for it.
        block: How many parameter sets one CPU core runs at once.
        gradient_block: The same when gradients are taken; None is `block`.
        config: The text of the config file it was made from, stored with results.
    """

    name: str
    space: Space
    quantities: Mapping[str, Quantity]
    times: Interval
    last_time: float = math.inf
    step: float = 0.125
    screening_step: float | None = None
    ages: Interval | None = None
    data: str | Sequence[str | Mapping[str, Any]] | None = None
    fit_before: float = math.inf
    likelihood: str = "binomial"
    assumptions: tuple[str, ...] = ()
    mutable_by: Mapping[str, tuple[str, ...]] = {}
    muting_start: float | str = 0.0
    state_axes: Mapping[str, tuple[Any, ...]] = {}
    error_parameter: str | None = None
    block: int = 32
    gradient_block: int | None = None
    config: str = ""

    @abstractmethod
    def run(self, params: Params, request: Request) -> Run:
        """Run one set of scalar parameters. Pure JAX: it is jitted, batched and differentiated."""

    def run_batch(self, params: Params, request: Request) -> Run:
        """Run parameters with a leading member axis. Members never affect each other."""

        def run(one: Params) -> Run:
            values, status = self.run(one, request)
            if isinstance(status, int):
                # The model did not judge the run. Some values may be NaN in a good one, as shares of nobody are.
                lost = jnp.isinf(values).any() | jnp.isnan(values[-1]).all()
                status = jnp.where(lost & (status == Status.OK), Status.NOT_FINITE.value, int(status))
            return Run(values, status)

        return jax.vmap(run)(params)

    def check_series(self, series: Series) -> None:
        """Raise InputError for a series that `run` cannot give."""
        if series.quantity not in self.quantities:
            raise unknown(f"quantity of the {self.name} model", series.quantity, self.quantities)
        for field, everyone in (("sex", "both"), ("group", "all"), ("source", "all")):
            known = dict.fromkeys(x for q in self.quantities.values() if q.by == field for x in q.labels)
            if getattr(series, field) not in (everyone, *known):
                raise unknown(
                    f"{field} of the {self.name} model", getattr(series, field), known or [everyone]
                )
        if series.ages is None:
            return
        if self.ages is None:
            raise InputError(f"the {self.name} model has no ages; leave them out.")
        (low, high), (youngest, oldest) = series.ages, self.ages
        if not (youngest <= low <= min(high, oldest) and (high <= oldest or high == math.inf)):
            raise InputError(f"ages {low:g}-{high:g} are outside the model's {youngest:g}-{oldest:g}.")

    def check_time(self, time: float) -> None:
        """Raise InputError for a time that `run` cannot report."""
        if not self.times[0] <= time <= self.last_time:
            end = f"to {self.last_time:g}" if math.isfinite(self.last_time) else "on"
            raise InputError(f"year {time:g} is outside the model, which runs from {self.times[0]:g} {end}.")

    def violation(self, params: Params) -> Float[ArrayLike, ""]:
        """By how far one parameter set breaks the model's rules, or 0. A fit uses it to stay within them."""
        return 0.0

    def check_bounds(self, bounds: Mapping[str, Interval]) -> None:  # noqa: B027
        """Raise InputError if parameters anywhere within `bounds` combine into something impossible."""

    def bounds_needed(self, bounds: Mapping[str, Interval]) -> tuple[tuple[str, float, float], ...]:
        """What to put in `Request.bounds`, for parameters that stay within `bounds`.

        Each different answer is compiled separately, so give only what `run` uses, rounded outward.
        """
        return ()

    def inputs(self) -> Any:
        """Everything besides the parameters that `run` reads, as a tree of arrays, numbers and strings.

        When it changes, the model is compiled again, and a folder's earlier results are not continued.
        """
        return ()

    def rough(self) -> "Model | None":
        """A much quicker version that ranks parameter sets about as this does, for a sweep of the best sets only."""
        return None

    def with_space(self, space: Space) -> Self:
        """A copy with other ranges or fixed values."""
        changed = copy.copy(self)
        changed.space = space
        return changed


def share(part: Float[Array, "*shape"], whole: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """part / whole, NaN for a share of nobody. A safe denominator keeps gradients finite."""
    anyone = whole > 0
    return jnp.where(anyone, part / jnp.where(anyone, whole, 1), jnp.nan)
