"""What any spending would lead to, for each parameter set. The sets' history is run once, and kept."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from hivjax.analysis.branches import Span
from hivjax.analysis.impact import Discounting
from hivjax.config.budget import Budget
from hivjax.core.errors import InputError, log, option
from hivjax.core.model import ELIGIBLE, REACHED, SPENDING, Model, Request, Run, Series, Status
from hivjax.ensemble.members import Columns, bounds_of, describe_failures, tally
from hivjax.execution.batches import Task, take
from hivjax.execution.pools import Outcome, local_pool, run_task
from hivjax.models.registry import family_of

# The running total behind each thing that a budget can minimise.
AIMS = {"dalys": "cumulative_dalys", "infections": "cumulative_infections", "deaths": "cumulative_hiv_deaths"}

Split = Float[np.ndarray, "period programme"]


class Slopes(NamedTuple):
    outcome: Any
    gradient: Any
    status: Any


@dataclass(frozen=True)
class Funded:
    """A task that goes on from the history, with so much a year on each of `names` in each period between `edges`.

    With `weights`, on each time's value of each series, it gives the weighted sum and its gradient in the amounts.
    """

    names: tuple[str, ...]
    edges: tuple[float, ...]
    weights: tuple[tuple[float, ...], ...] | None = None

    def __call__(self, model: Model, request: Request, inputs: tuple[Any, Any, Any]) -> Run | Slopes:
        (params, state, amounts), family = inputs, family_of(model)

        def run(amounts: Any) -> Run:
            named = dict(zip(self.names, jnp.unstack(amounts, axis=-1), strict=True))
            given = {**params, **family.spending_inputs(model, self.edges, named)}
            return family.run_span(model, given, request, self.edges[-1], (self.edges[0], state))[0]

        def summed(amounts: Any) -> tuple[Any, tuple[Any, Any]]:
            values, status = run(amounts)
            outcomes = (values * jnp.array(self.weights)).sum((1, 2))
            return outcomes.sum(), (outcomes, status)

        if self.weights is None:
            return run(amounts)
        gradient, (outcomes, status) = jax.grad(summed, has_aux=True)(amounts)
        return Slopes(outcomes, gradient, status)


class Projection(NamedTuple):
    """For each split and set: the total of each of `AIMS`, and each programme's mean coverage in each period."""

    totals: Mapping[str, Float[np.ndarray, "split member"]]
    coverage: Float[np.ndarray, "split member period programme"]


class Outlook:
    """
    Attributes:
        members: The rows of the parameter table whose history could be run. All else is of these alone.
        today: When the budget begins, each programme's `SPENDING`, `REACHED` and `ELIGIBLE`, as means over the sets.
    """

    def __init__(
        self, model: Model, columns: Columns, budget: Budget, discounting: Discounting, step: float
    ) -> None:
        self.model, self.budget, self.step = model, budget, step
        self.names = budget.names(family_of(model).prices(model))
        self.edges = (budget.start, *budget.changes, budget.until)
        years = np.arange(np.floor(budget.start) + 1, budget.until)
        # Coverage is averaged over the times in each period, so the first period must have one before its end.
        early = [] if years.size and years[0] < self.edges[1] else [(self.edges[0] + self.edges[1]) / 2]
        self.times = np.union1d(years, [*early, *self.edges[1:]])
        self.discount = discounting.weights([budget.start, *self.times])[1:]

        endings = (SPENDING, REACHED, ELIGIBLE)
        series = tuple(Series(name + ending) for ending in endings for name in self.names)
        self._request = Request((budget.start,), series, step, model.bounds_needed(bounds_of(columns)))
        task = Task(model, self._request, Span(None, budget.until))
        history = run_task(task, (columns, None), f"Running the history to {budget.start:g}").outputs
        self.members = np.flatnonzero(history.status == Status.OK)
        if failures := describe_failures(tally(history.status)):
            if not self.members.size:
                raise InputError(failures)
            log.warning(f"{failures} Their sets are left out.")
        self._history = take((columns, history.state), self.members)
        means = history.values[self.members, 0].astype(float).mean(0).reshape(len(endings), -1)
        self.today = dict(zip(endings, means, strict=True))

    def weights(self, aim: str) -> Float[np.ndarray, " time"]:
        """What to multiply a running total by at each time, and add up. Only DALYs are discounted."""
        each_rise = self.discount if aim == "dalys" else np.ones_like(self.discount)
        return each_rise - np.append(each_rise[1:], 0)

    def cost(self, splits: Float[np.ndarray, "split period programme"]) -> Float[np.ndarray, " split"]:
        """All that each split spends, discounted."""
        years = np.diff(self.times, prepend=self.edges[0]) * self.discount
        return splits.sum(-1)[:, np.searchsorted(self.edges, self.times) - 1] @ years

    def project(self, splits: Float[np.ndarray, "split period programme"]) -> Projection:
        series = (*map(Series, AIMS.values()), *(Series(name + REACHED) for name in self.names))
        request = replace(self._request, times=tuple(self.times.tolist()), series=series)
        task, count = Task(self.model, request, Funded(self.names, self.edges)), len(self.members)
        with local_pool(task, self._inputs(splits[0], slice(1)), count) as pool:
            outcomes = [Outcome.of(pool.run(self._inputs(split, slice(None))), request) for split in splits]
        _check(np.array([outcome.status for outcome in outcomes]))
        values = np.array([outcome.values for outcome in outcomes], float)
        totals = {aim: values[..., at] @ self.weights(aim) for at, aim in enumerate(AIMS)}
        periods = np.searchsorted(self.edges, self.times, side="right") - 1
        coverage = [values[:, :, periods == at, len(AIMS) :].mean(2) for at in range(len(self.edges) - 1)]
        return Projection(totals, np.stack(coverage, axis=2))

    @contextmanager
    def objective(self, step: float, gradient: bool = True) -> Iterator["Objective"]:
        """The weighted sum of what the budget minimises, at a search's `step`."""
        aims = {aim: weight for aim, weight in self.budget.minimise.items() if weight}
        weights = np.stack([weight * self.weights(aim) for aim, weight in aims.items()], axis=1)
        series = tuple(Series(AIMS[aim]) for aim in aims)
        request = replace(self._request, times=tuple(self.times.tolist()), series=series, step=step)
        function = Funded(self.names, self.edges, tuple(map(tuple, weights.tolist())) if gradient else None)
        task = Task(self.model, request, function, self.model.gradient_block if gradient else None)
        sample = self._inputs(np.zeros((len(self.edges) - 1, len(self.names))), slice(1))
        with local_pool(task, sample, len(self.members)) as pool:
            yield Objective(lambda split, rows: pool.run(self._inputs(split, rows)).outputs, weights)

    def _inputs(self, split: Split, rows: slice | np.ndarray) -> tuple[Any, Any, np.ndarray]:
        params, state = take(self._history, rows)
        return params, state, np.broadcast_to(split, (len(self.members[rows]), *split.shape))


@dataclass
class Objective:
    """Call it with a split, for the mean outcome of some rows of `Outlook.members`, and any gradient of that."""

    run: Any
    weights: Float[np.ndarray, "time series"]
    runs: int = 0

    def __call__(self, split: Split, rows: slice | np.ndarray = slice(None)) -> tuple[float, Split]:
        found = self.run(split, rows)
        self.runs += len(found.status)
        _check(found.status)
        if isinstance(found, Run):
            return float((found.values * self.weights).sum((1, 2)).mean()), np.full(split.shape, np.nan)
        if not np.isfinite(found.gradient).all():
            raise InputError(f"a gradient was not finite. Try {option('x64')}.")
        return float(found.outcome.mean(dtype=float)), found.gradient.mean(0, dtype=float)


def _check(status: np.ndarray) -> None:
    if status.any():
        raise InputError(f"some spending could not be run. {describe_failures(tally(status))}")
