"""Parameter sets beside the data: what a sweep's best sets, a fit and a posterior all store."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int

from hivjax.core.columns import count_of
from hivjax.core.errors import log
from hivjax.core.model import Model, Status
from hivjax.core.parameters import Interval
from hivjax.data.measures import MEASURES
from hivjax.data.observations import Source
from hivjax.data.parameter_tables import name_in
from hivjax.data.target import Target
from hivjax.data.writing import write_table
from hivjax.ensemble.identity import fitted_digest
from hivjax.ensemble.members import Columns, bounds_of, status_variable
from hivjax.ensemble.names import make_room, with_parameters
from hivjax.execution.pools import evaluate
from hivjax.models.registry import family_of
from hivjax.results.netcdf import labelled, provenance
from hivjax.results.origin import made_from


def scored(
    target: Target,
    predicted: Float[np.ndarray, "member observation"],
    status: Int[np.ndarray, " member"],
    params: Mapping[str, np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """The three measures and the status. A run with no finite score has failed, and all its scores are NaN."""
    scores = target.score(predicted, params)
    finite = np.all([np.isfinite(score) for score in scores.values()], axis=0)
    status = np.where((status == Status.OK) & ~finite, Status.NOT_FINITE, status).astype(np.int8)
    return {name: np.where(status == Status.OK, score, np.nan) for name, score in scores.items()} | {
        "status": status
    }


def comparison(
    target: Target,
    observations: xr.Dataset,
    columns: Columns,
    predicted: np.ndarray,
    scores: dict[str, np.ndarray],
) -> xr.Dataset:
    """Parameters, scores and predictions over `member`, beside `observations`."""
    variables = {name: labelled("member", scores[name], meaning) for name, meaning in MEASURES.items()}
    variables["status"] = status_variable(scores["status"])
    variables["predicted"] = labelled(
        ("member", "observation"), predicted, "the model's value for each observation"
    )
    member = labelled("member", np.arange(len(predicted)), "number of the parameter set")
    result = observations.drop_attrs(deep=False).assign(variables).assign_coords(member=member)
    return with_parameters(result, target.model, columns)


def target_provenance(target: Target, step: float, seed: int) -> dict[str, object]:
    return provenance(
        target.model,
        step,
        seed=seed,
        data=target.observations.attrs.get("name", "a Dataset"),
        caveats=target.observations.attrs.get("caveats", ""),
        country=target.observations.attrs.get("country", ""),
        fit_before=target.fit_before,
        likelihood=target.likelihood,
        made_from=made_from(target.model, {"fitted data": fitted_digest(target)}),
        error_parameter=target.model.error_parameter or "",
    )


def target_for(
    model: Model,
    data: Source | xr.Dataset | None,
    fit_before: float | None,
    likelihood: str | None,
    bounds: Mapping[str, Interval],
) -> Target:
    """`Target.of`, with any advice that the model has on calibrating to these data within `bounds`."""
    target = Target.of(model, data, fit_before, likelihood)
    family_of(model).check_data(model, float(target.observations["year"].max()))
    if advice := family_of(model).advice(model, target.observations.attrs.get("name", ""), bounds):
        log.warning(advice)
    return target


def assess(
    target: Target, columns: Columns, step: float, seed: int, bounds: dict[str, Interval] | None = None
) -> xr.Dataset:
    """Run parameter sets against all the observations, and score them on the fitted ones.

    Besides `comparison`, the result has `fitted(observation)`, and `curve(member, time, series)` with
    `series_index(observation)`: the model's course through each observed series.
    """
    model, observations = target.model, target.observations
    request = target.full_request(step, bounds or bounds_of(columns))
    outcome = evaluate(model, request, columns, f"Running {count_of(columns):,} sets finely")
    times, series = target.places(request, held_out=True)
    predicted, fitted = outcome.values[:, times, series], target.is_fitted
    result = comparison(
        target,
        observations,
        columns,
        predicted,
        scored(target, predicted[:, fitted], outcome.status, columns),
    )
    result = make_room(result, "curve", "implied_incidence", "time", "series", "fitted", "series_index")
    curves = outcome.values[..., : series.max() + 1]
    result["curve"] = labelled(("member", "time", "series"), curves, "the model's course through each series")
    if target.implies_incidence:
        implied = outcome.values[..., -1]
        result["implied_incidence"] = labelled(
            ("member", "time"), implied, "incidence, which was not fitted", "1/year"
        )
    return result.assign_coords(
        time=labelled("time", np.array(request.times), "time", "year"),
        fitted=labelled("observation", fitted, "whether the row was fitted, rather than held out"),
        series_index=labelled("observation", series, "the series of `curve` that the row belongs to"),
    ).assign_attrs(target_provenance(target, step, seed), parameters=" ".join(columns))


def best_first(result: xr.Dataset) -> xr.Dataset:
    """The runs that did not fail, in order of `neg_log_likelihood`."""
    good = result.isel(member=result["status"].values == Status.OK)
    return good.isel(member=np.argsort(good["neg_log_likelihood"].values, kind="stable"))


def write_sets(result: xr.Dataset, path: Path) -> None:
    """An assessment as a parameter table, with every value needed to repeat its runs."""
    table = {name: result[name].values for name in ("member", *MEASURES)}
    for name in result.attrs["parameters"].split():
        stored = name_in(result, name)
        table[stored if name in table else name] = result[stored].values
    write_table(pd.DataFrame(table), path)
