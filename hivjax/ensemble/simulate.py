"""Trajectories for given parameter sets."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from jaxtyping import Float

from hivjax.core.errors import InputError, blaming, log, option, unknown
from hivjax.core.limits import check_limit, checked_step
from hivjax.core.model import Model, Request, Series
from hivjax.core.parameters import Interval
from hivjax.core.values import checked_ages, plain
from hivjax.ensemble.members import (
    ParameterSets,
    bounds_of,
    describe_failures,
    members_of,
    status_variable,
    tally,
)
from hivjax.ensemble.names import step_name, with_parameters
from hivjax.execution.pools import evaluate
from hivjax.models.loading import load_model
from hivjax.models.registry import DEFAULT_MODEL, family_of
from hivjax.results.keeping import make_way
from hivjax.results.netcdf import labelled, provenance, write_result

_AXES = {"sex": "sex", "group": "risk group", "source": "source of infection"}
_STATE_AXES = {"age": ("age at which the age group begins", "year"), "activity": ("activity group", "1")}


def simulate(
    model: str | Model = DEFAULT_MODEL,
    params: ParameterSets = None,
    *,
    until: float | None = None,
    times: Sequence[float] | None = None,
    quantities: Sequence[str] | None = None,
    ages: Interval | None = None,
    step: float | None = None,
    state: bool = False,
    out: Path | str | None = None,
) -> xr.Dataset:
    """Run each parameter set, and return its trajectories over `member` and `time`.

    Args:
        params: A parameter table's path, an earlier result, or a mapping from names to numbers or lists.
            What is left out takes the model's default. A posterior stands for all its draws, and its
            `assessment` group for up to 200 of them.
        until: Report every whole year up to this one.
        times: Report at these decimal years instead.
        quantities: Names from `model.quantities`. None is the routine ones.
        ages: (youngest, oldest), inclusive. None is the model's usual range.
        step: The longest step, in years.
        state: Add `people`, the count in every compartment, over the model's `state_axes`. As in the other
            counts, the sex "both" is the sum of the two.
        out: A NetCDF file to write.

    Example:
        >>> runs = simulate("turnover", {"treatment_rate": [0.1, 0.2]}, until=10)
        >>> dict(runs["prevalence"].sizes)
        {'member': 2, 'time': 11, 'group': 4}
    """
    model = load_model(model)
    columns = members_of(model, params)
    step, ages = checked_step(step, model.step), checked_ages(ages)
    series = series_for(model, quantities, ages)
    if state and not model.state_axes:
        raise InputError(f"{option('state')}: the {model.name} model does not report its state.")
    needed = model.bounds_needed(bounds_of(columns))
    request = Request(report_times(model, until, times), series, step, needed, state=bool(state))
    attrs = provenance(model, step, ages="{:g}-{:g}".format(*ages) if ages else "the model's usual")
    if out is not None:
        make_way(out, attrs, ahead=True)
    outcome = evaluate(model, request, columns)
    if failures := describe_failures(tally(outcome.status)):
        log.warning(failures)
    if refined := int((outcome.step < step).sum()):
        log.warning(f"{refined:,} run(s) had rates too fast for a step of {step:g}, and took a finer one.")

    result = trajectories(model, request, outcome.values[..., : len(series)])
    if state:
        result = _with_people(result, model, outcome.values[..., len(series) :])
    for finding in family_of(model).run_findings(result):
        log.warning(finding)
    result["status"] = status_variable(outcome.status)
    result[step_name(model)] = labelled("member", outcome.step, "longest step that the run took", "year")
    result.coords["member"] = labelled("member", np.arange(len(outcome.status)), "row of the parameter table")
    result = with_parameters(result, model, columns).assign_attrs(attrs)
    if out is not None:
        make_way(out, attrs)
        write_result(result, out)
    return result


def _with_people(result: xr.Dataset, model: Model, flat: Float[np.ndarray, "member time cell"]) -> xr.Dataset:
    axes = model.state_axes
    counts = flat.reshape(*flat.shape[:2], *map(len, axes.values()))
    people = xr.DataArray(
        counts, {axis: list(labels) for axis, labels in axes.items()}, ("member", "time", *axes)
    )
    if "sex" in axes:
        both = people.sum("sex", skipna=False).expand_dims(sex=["both"])
        people = xr.concat([people, both], "sex").transpose(*people.dims)
    labels = {
        axis: labelled(axis, np.array(people[axis].values.tolist()), *_STATE_AXES.get(axis, (axis,)))
        for axis in axes
    }
    return result.merge(
        xr.Dataset(
            {
                "people": labelled(
                    ("member", "time", *axes), people.values, "people in each compartment", "people"
                )
            },
            labels,
        ),
        join="outer",
    )


def report_times(
    model: Model, until: float | None, times: Sequence[float] | None = None
) -> tuple[float, ...]:
    """Checked, rising times: those given, or every whole year up to `until` and `until` itself."""
    until, times = plain(until), None if times is None else np.ravel(plain(times)).tolist()
    if times is not None and (until is not None or not times):
        raise InputError("give either `until` or a list of `times`.")
    asked = [model.times[1] if until is None else until] if times is None else times
    for time in asked:
        with blaming(option("until" if times is None else "times")):
            model.check_time(time)
    check_limit("years in a run", max(asked) - model.times[0], option("until"))
    whole = np.arange(math.ceil(model.times[0]), asked[0]) if times is None else np.empty(0)
    return tuple(np.union1d(whole, asked).astype(float).tolist())


def series_for(
    model: Model, quantities: Sequence[str] | None, ages: Interval | None = None
) -> tuple[Series, ...]:
    """Each quantity's series, one for each of its labels."""
    if quantities is None:
        quantities = [name for name, quantity in model.quantities.items() if quantity.routine]
    found, quantities = [], plain(quantities)
    for name in dict.fromkeys([quantities] if isinstance(quantities, str) else quantities):
        if name not in model.quantities:
            raise unknown(f"quantity of the {model.name} model", name, model.quantities)
        quantity = model.quantities[name]
        splits = [{quantity.by: label} for label in quantity.labels] if quantity.by else [{}]
        found += [
            Series(name, ages=None if ages is None else (ages[0], ages[1]), **split) for split in splits
        ]
    if not found:
        raise InputError(f"name at least one quantity: {', '.join(model.quantities)}.")
    for series in found:
        model.check_series(series)
    return tuple(found)


def trajectories(
    model: Model,
    request: Request,
    values: Float[np.ndarray, "*runs time series"],
    dims: tuple[str, ...] = ("member",),
) -> xr.Dataset:
    """Label the answer to a request for `series_for`, whose leading axes are `dims`."""
    arrays = {}
    for name in dict.fromkeys(series.quantity for series in request.series):
        quantity = model.quantities[name]
        own = values[..., [series.quantity == name for series in request.series]]
        if quantity.by is None:
            arrays[name] = xr.DataArray(
                labelled((*dims, "time"), own[..., 0], quantity.long_name, quantity.units)
            )
        else:
            variable = labelled((*dims, "time", quantity.by), own, quantity.long_name, quantity.units)
            labels = labelled(quantity.by, np.array(quantity.labels), _AXES[quantity.by])
            arrays[name] = xr.DataArray(variable, {quantity.by: labels})
    # Quantities may know different labels of one axis. The fullest list gives the order.
    coords = {"time": labelled("time", np.array(request.times), "time", "year")}
    for axis in _AXES:
        known = sorted((array[axis].values for array in arrays.values() if axis in array.dims), key=len)
        if known:
            labels = labelled(axis, list(dict.fromkeys(np.concatenate(known[::-1]))), _AXES[axis])
            arrays = {
                name: x.reindex({axis: labels.values}) if axis in x.dims else x for name, x in arrays.items()
            }
            coords[axis] = labels
    return xr.Dataset(arrays).assign_coords(coords)
