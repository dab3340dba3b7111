"""What a model is fitted to: observations, turned into a request to the model and a score of its answer."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import jax
import numpy as np
import xarray as xr
from jaxtyping import Array, Bool, Float

from hivjax.core.errors import InputError, blaming, log, option
from hivjax.core.model import Model, Request, Series
from hivjax.core.parameters import Interval
from hivjax.data import measures
from hivjax.data.measures import LIKELIHOODS, MEASURES, Predicted, Score
from hivjax.data.observations import Source, read_observations


def observations_for(model: Model, data: Source | xr.Dataset | None = None, **options: Any) -> xr.Dataset:
    """Read `data`, or else the model's own, with the `options` of `read_observations`."""
    if isinstance(data, xr.Dataset):
        return data
    if data is not None:
        return read_observations(data, **options)
    if model.data is None:
        raise InputError(f"the {model.name} model has no built-in data; give {option('data')} a file.")
    if all(isinstance(one, str) for one in model.data):
        return read_observations(cast(Source, model.data), **options)
    given = {name: value for name, value in options.items() if value is not None}
    parts = [
        read_observations(**({"source": one} if isinstance(one, str) else dict(one)) | given)
        for one in model.data
    ]
    return xr.concat(parts, "observation").assign_attrs(
        name=", ".join(part.attrs["name"] for part in parts),
        caveats="\n".join(filter(None, (part.attrs["caveats"] for part in parts))),
    )


def series_of(model: Model, observations: xr.Dataset) -> list[Series]:
    """The series that each row is compared with. A row that the model cannot give is refused by its place."""
    columns = ("quantity", "survey", "sex", "age_min", "age_max", "group", "year", "origin")
    found = []
    for quantity, survey, sex, low, high, group, year, origin in zip(
        *(observations[column].values.tolist() for column in columns), strict=True
    ):
        if (quantity, survey) == ("prevalence", "antenatal") and "antenatal_prevalence" in model.quantities:
            quantity = "antenatal_prevalence"
        series = Series(quantity, sex, None if math.isnan(low) else (low, high), group)
        with blaming(origin):
            model.check_series(series)
            model.check_time(year)
        found.append(series)
    return found


@dataclass(frozen=True, eq=False)
class Target:
    """A model, all the observations, and how the rows before `fit_before` are scored. Make one with `of`."""

    model: Model
    observations: xr.Dataset
    fit_before: float
    likelihood: str

    @classmethod
    def of(
        cls,
        model: Model,
        data: Source | xr.Dataset | None = None,
        fit_before: float | None = None,
        likelihood: str | None = None,
    ) -> "Target":
        """Fill in the model's defaults, and refuse data that it cannot be fitted to."""
        observations = observations_for(model, data)
        series_of(model, observations)
        fit_before = model.fit_before if fit_before is None else fit_before
        fitted = (observations["year"] < fit_before).values
        if not fitted.any():
            first = float(observations["year"].min())
            raise InputError(
                f"{option('fit_before')} of {fit_before:g} leaves nothing to fit: the data start in {first:g}."
            )

        if likelihood is None:
            biased = (observations["survey"].values[fitted] != "household").any()
            likelihood = "logit-normal" if biased else model.likelihood
        if likelihood not in LIKELIHOODS:
            raise InputError(
                f"{option('likelihood')} must be {' or '.join(LIKELIHOODS)}, not {likelihood!r}."
            )
        if likelihood == "logit-normal":
            edge = fitted & np.isin(observations["observed"].values, (0, 1))
            if edge.sum() == fitted.sum():
                raise InputError(
                    f"every fitted value is 0 or 1, which has no logit; use {option('likelihood', 'binomial')}."
                )
            if edge.any():
                first = observations["origin"].values[edge][0]
                log.warning(
                    f"Left out {edge.sum()} row(s) of exactly 0 or 1, which have no logit (first: {first})."
                )
                observations = observations.isel(observation=~edge)
        return cls(model, observations, fit_before, likelihood)

    @cached_property
    def is_fitted(self) -> Bool[np.ndarray, " observation"]:
        return (self.observations["year"] < self.fit_before).values

    @cached_property
    def fitted(self) -> xr.Dataset:
        """The rows that are scored."""
        return self.observations.isel(observation=self.is_fitted)

    def request(self, step: float, bounds: Mapping[str, Interval]) -> Request:
        """What to ask of the model to score parameters within `bounds`."""
        times = tuple(np.unique(self.fitted["year"].values).astype(float).tolist())
        series = tuple(dict.fromkeys(itertools.compress(self._series, self.is_fitted)))
        return Request(times, series, step, self.model.bounds_needed(bounds))

    def full_request(self, step: float, bounds: Mapping[str, Interval]) -> Request:
        """The same for every row, held out or not, and at every whole year up to the last row.

        Where `implies_incidence`, that comes last among the series.
        """
        request = replace(self, fit_before=math.inf).request(step, bounds)
        last = min(math.ceil(request.times[-1]), self.model.last_time)
        years = np.arange(math.ceil(self.model.times[0]), last + 1.0)
        series = request.series + (Series("incidence"),) * self.implies_incidence
        return replace(request, times=tuple(np.union1d(years, request.times).tolist()), series=series)

    @property
    def implies_incidence(self) -> bool:
        """Whether the model has an incidence that no fitted row holds it to."""
        return "incidence" in self.model.quantities and "incidence" not in self.fitted["quantity"].values

    def places(self, request: Request, held_out: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The time and the series of `request` that each fitted row is compared with; with `held_out`, every row."""
        rows = np.flatnonzero(self.is_fitted | held_out)
        times = np.searchsorted(request.times, self.observations["year"].values[rows])
        place = {series: at for at, series in reversed(list(enumerate(request.series)))}
        return times, np.array([place[self._series[row]] for row in rows])

    def predicted(
        self, request: Request, values: Float[Array | np.ndarray, "*member time series"]
    ) -> Predicted:
        """Pick each fitted row's value from the model's answer to `request`."""
        return values[..., *self.places(request)]

    def rows_for(self, params: Mapping[str, Any] | None) -> measures.Rows:
        """The fitted rows, with the model's own error as in `params`, or else as by default."""
        # Copies, because JAX keeps a NumPy array at the precision in which it first met it.
        rows = measures.Rows(*map(np.array, self.rows[:-1]))
        if (name := self.model.error_parameter) is None:
            return rows
        error = self.model.space[name].default if params is None else params[name]
        return rows._replace(
            model_error=np.asarray(error)[..., None] if not isinstance(error, jax.Array) else error[..., None]
        )

    def loss(
        self,
        predicted: Predicted,
        measure: str = "neg_log_likelihood",
        params: Mapping[str, Any] | None = None,
    ) -> Score:
        """A measure less its constant `offset`: the form to differentiate. `params` are those that were run."""
        rows = self.rows_for(params)
        if measure != "neg_log_likelihood":
            return getattr(measures, measure)(predicted, rows)
        if self.likelihood == "binomial":
            return measures.binomial_excess(predicted, rows)
        return -measures.logit_normal(predicted, rows).log_likelihood.sum(-1)

    def offset(self, measure: str = "neg_log_likelihood") -> float:
        binomial = (measure, self.likelihood) == ("neg_log_likelihood", "binomial")
        return measures.binomial_floor(self.rows) if binomial else 0.0

    def score(
        self, predicted: Predicted, params: Mapping[str, Any] | None = None
    ) -> dict[str, Float[np.ndarray, "*member"]]:
        """The three measures, in float64."""
        exact = np.asarray(predicted, float)
        return {name: np.asarray(self.loss(exact, name, params)) + self.offset(name) for name in MEASURES}

    @cached_property
    def rows(self) -> measures.Rows:
        return measures.Rows.of(self.fitted)

    @cached_property
    def _series(self) -> list[Series]:
        return series_of(self.model, self.observations)
