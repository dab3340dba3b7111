"""What a fit, a posterior and a log density share: the target, what is free, what is held, and the steps."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float, Int

from hivjax.calibration.free import Free, Names, Points
from hivjax.core.columns import rows_of
from hivjax.core.errors import InputError, log, option
from hivjax.core.files import as_path
from hivjax.core.limits import checked_step
from hivjax.core.model import Model, Request
from hivjax.core.parameters import Interval
from hivjax.data.observations import Source
from hivjax.data.target import Target
from hivjax.ensemble.assessment import scored, target_for
from hivjax.ensemble.identity import identity_of
from hivjax.ensemble.members import Columns, ParameterSets, bounds_of, members_of
from hivjax.execution.pools import Outcome, evaluate
from hivjax.models.loading import load_model
from hivjax.results.reuse import digest


class Scored(NamedTuple):
    """Runs against the fitted rows. Those that failed have NaN for predictions and measures."""

    predicted: Float[np.ndarray, "member observation"]
    measures: Mapping[str, Float[np.ndarray, " member"]]
    status: Int[np.ndarray, " member"]

    @classmethod
    def of(cls, target: Target, request: Request, outcome: Outcome, columns: Columns) -> "Scored":
        predicted = np.asarray(target.predicted(request, outcome.values), float)
        measures = scored(target, predicted, outcome.status, columns)
        return cls(predicted, measures, measures.pop("status"))


@dataclass(frozen=True, eq=False)
class Problem:
    """Make one with `of`.

    Attributes:
        sets: The sets to start from, or one of defaults. They give the parameters that are not free.
        step: The step of the search. Whatever is reported is run at `fine_step`.
    """

    target: Target
    free: Free
    sets: Columns
    bounds: dict[str, Interval]
    step: float

    @classmethod
    def of(
        cls,
        model: str | Model,
        data: Source | xr.Dataset | None,
        free: Names,
        sets: ParameterSets,
        *,
        most: int,
        fit_before: float | None,
        likelihood: str | None,
        step: float | None,
        whole: bool = False,
    ) -> "Problem":
        """Check the user's choices, and keep the first `most` of `sets`. `whole` is as in `Free.of`."""
        model = load_model(model)
        chosen = Free.of(model.space, free, whole)
        columns = rows_of(members_of(model, sets), slice(most))
        ranges = {name: model.space.bounds([name])[name] for name in chosen.names}
        if sets is None:
            model.check_bounds(bounds_of(columns) | ranges)
        bounds = bounds_of(columns) | ranges
        target = target_for(model, data, fit_before, likelihood, bounds)
        return cls(target, chosen, columns, bounds, checked_step(step, model.screening_step or model.step))

    @property
    def fine_step(self) -> float:
        return min(self.step, self.target.model.step)

    def columns(self, values: Points, rows: np.ndarray | int = 0) -> Columns:
        """Whole parameter sets: the free `values`, and the rest from those `rows` of `sets`."""
        return rows_of(self.sets, np.broadcast_to(rows, len(values))) | self.free.named(values)

    def run(self, columns: Columns, step: float) -> Scored:
        target = self.target
        # At the fine step this is the request that `assess` makes, so one compiled batch serves both.
        fine = step == self.fine_step
        request = (target.full_request if fine else target.request)(step, self.bounds)
        return Scored.of(target, request, evaluate(target.model, request, columns, title=None), columns)

    def identity(self, **settings: Any) -> str:
        """JSON of all that decides a result, the held-out rows that are stored beside it included."""
        observations = self.target.observations
        return identity_of(
            self.target,
            free={p.name: [p.range, str(p.prior) if p.prior else p.beta] for p in self.free.parameters},
            sets=digest(self.sets),
            observations=digest([observations[name].values for name in ("observed", "n", "year")]),
            step=self.step,
            **settings,
        )


def sets_in(start_from: ParameterSets, tables: Sequence[str]) -> ParameterSets:
    """The first of `tables` that a folder holds. Anything but a folder is passed on as it is."""
    if not isinstance(start_from, str | os.PathLike):
        return start_from
    if not (place := as_path(start_from)).exists():
        raise InputError(f"{option('start_from')}: {place}: no such folder or file.")
    if not place.is_dir():
        return place
    for name in tables:
        if (place / name).exists():
            log.info(f"Starting from {place / name}.")
            return place / name
    raise InputError(
        f"{option('start_from')}: {place} holds no {' or '.join(tables)}. Run a sweep or a fit into it first."
    )
