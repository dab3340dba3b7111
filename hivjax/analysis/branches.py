"""Running cases that branch from the sets' own history, which is run once for them all."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from hivjax.analysis.cases import changed
from hivjax.core.columns import count_of
from hivjax.core.model import Model, Request
from hivjax.ensemble.members import Columns
from hivjax.execution.batches import Task, take
from hivjax.execution.pools import Outcome, evaluate, run_task
from hivjax.models.cases import Case
from hivjax.models.registry import family_of

TITLE = "Running the scenarios"
HISTORY = Case("history", "history", "history", "the parameter sets unchanged", {})


class SpanRun(NamedTuple):
    values: Any
    status: Any
    state: Any


@dataclass(frozen=True)
class Span:
    """A task that runs from `start`, or from the beginning if that is None, part of the way to `horizon`."""

    start: float | None
    horizon: float

    def __call__(self, model: Model, request: Request, inputs: tuple[Any, Any]) -> SpanRun:
        params, state = inputs
        resume = None if self.start is None else (self.start, state)
        run, state = family_of(model).run_span(model, params, request, self.horizon, resume)
        return SpanRun(run.values, run.status, state if request.times[-1] < self.horizon else None)


def branch_years(cases: Sequence[Case], horizon: float) -> list[float]:
    return sorted({case.start for case in cases if case.start is not None and case.start < horizon})


def run_cases(model: Model, request: Request, cases: Sequence[Case], columns: Columns) -> Outcome:
    """Every set in every case, one case after another. The request's times must include `branch_years`.

    All cases stop and start again in the same years, so that two which are alike agree to the last digit.
    """
    if all(case.start is None for case in cases):
        return evaluate(model, request, changed(model, cases, columns), TITLE)
    times, count = np.array(request.times), count_of(columns)
    pasts = [{name: case.values[name] for name in case.always} for case in cases]
    histories = [HISTORY._replace(values=past) for at, past in enumerate(pasts) if past not in pasts[:at]]
    # For each case, the place of its history among them.
    own_history = [[x.values for x in histories].index(past) for past in pasts]
    inputs = changed(model, every := [*histories, *cases], columns)
    rows = np.arange(len(every) * count).reshape(len(every), count)
    values = np.empty(
        (len(cases) * count, len(times), len(request.series)), jax.dtypes.canonicalize_dtype(float)
    )
    status, step = np.zeros(len(values), np.int8), np.full(len(values), request.step)
    # The states at the end of the last span, and for each row of `inputs`, which of them is its own.
    state, results = None, rows.copy()

    def with_state(some: np.ndarray) -> tuple[Any, Any]:
        return take(inputs, some), take(state, results.ravel()[some])

    def is_history(case: Case, start: float | None) -> bool:
        waiting = case.start is not None and (start is None or case.start > start)
        return waiting or not (case.values or case.factors or any(case.courses.values()))

    for start, end in itertools.pairwise([None, *branch_years(cases, times[-1]), float(times[-1])]):
        # A case that has not yet branched takes its history's results.
        sources = [
            own_history[at] if is_history(case, start) else len(histories) + at
            for at, case in enumerate(cases)
        ]
        running, places = np.unique(sources, return_inverse=True)
        span = (times <= end) & (times > (-np.inf if start is None else start))
        own = replace(request, times=tuple(times[span].tolist()))
        task = Task(model, own, Span(start, float(times[-1])))
        done = run_task(task, rows[running].ravel(), f"{TITLE} to {end:g}", with_state)
        results[running], results[len(histories) :] = rows[: len(running)], rows[places]
        outcome, state = take(Outcome.of(done, own), rows[places].ravel()), done.outputs.state
        values[:, span], step = outcome.values, np.minimum(step, outcome.step)
        status = np.where(status == 0, outcome.status, status)
    values[status != 0] = np.nan
    return Outcome(values, status, step)
