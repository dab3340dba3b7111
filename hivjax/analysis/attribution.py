"""The transmission population attributable fraction (tPAF), for any model that can mute a group."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr
from jaxtyping import Float

from hivjax.analysis.sets import describe_sets, origin_of_sets
from hivjax.core.errors import InputError, log, unknown
from hivjax.core.limits import checked_step
from hivjax.core.model import Model, Muted, Request, Series
from hivjax.core.values import plain
from hivjax.ensemble.members import (
    Columns,
    ParameterSets,
    bounds_of,
    describe_failures,
    members_of,
    status_variable,
    tally,
)
from hivjax.ensemble.names import with_parameters
from hivjax.ensemble.simulate import report_times
from hivjax.execution.pools import Outcome, evaluate
from hivjax.models.loading import load_model
from hivjax.models.registry import DEFAULT_MODEL
from hivjax.results.keeping import make_way
from hivjax.results.netcdf import labelled, provenance, write_result
from hivjax.results.origin import made_from

# The horizon of a model whose usual span ends where muting starts.
YEARS_AHEAD = 50
# How many distinct starts the result's times include, and how many the integrator's steps end on.
MOST_REPORTED_STARTS, MOST_STOPS = 64, 1024


def tpaf(
    model: str | Model = DEFAULT_MODEL,
    params: ParameterSets = None,
    *,
    of: str | Sequence[str] = "group",
    start: float | None = None,
    until: float | None = None,
    step: float | None = None,
    out: Path | str | None = None,
) -> xr.Dataset:
    """The relative fall in everyone's cumulative infections, had a group transmitted to no one since `start`.

    The result has `tpaf(muted, member, time)`. It counts onward transmission, so groups' values overlap and
    do not sum to 1. Each group is compiled on its own.

    Args:
        params: Parameter sets, as `simulate` takes them.
        of: Values from `model.mutable_by`, such as "high", "female" or "stage1"; several joined as
            "female+high" for the people in all of them; or "sex", "group" or "source" for each of its values.
        start: None is the model's own: `art_year` in the activity model, and equilibrium in the turnover model.
        until: The horizon. None is the model's last usual year, or 50 years on where that is not after `start`.
        out: A NetCDF file to write.
    """
    model = load_model(model)
    groups = muted_groups(model, of)
    columns = members_of(model, params)
    step = checked_step(step, model.step)
    starts, until = span_of(model, columns, start := plain(start), plain(until))
    first, last = starts[0], starts[-1]
    times = np.array([time for time in report_times(model, until) if time >= first])
    if len(starts) <= MOST_REPORTED_STARTS:
        times = np.union1d(times, starts)
    # A step that straddles a start counts some infections on the wrong side of it, so steps end on the starts.
    # Where those are too many, the stops lie so close together that such a step is very short.
    stops = np.union1d(times, starts[:: math.ceil(len(starts) / MOST_STOPS)])
    bounds = model.bounds_needed(bounds_of(columns))
    request = Request(tuple(stops.tolist()), (Series("cumulative_infections"),), step, bounds)
    origin = made_from(model, origin_of_sets(params, columns) | {"priors": None})
    attrs = provenance(model, step, **describe_sets(params), made_from=origin)
    if out is not None:
        make_way(out, attrs, ahead=True)

    def run(name: str, who: Muted) -> Outcome:
        outcome = evaluate(model, replace(request, muted=replace(who, start=start)), columns, f"tPAF, {name}")
        return outcome._replace(values=outcome.values[:, np.isin(stops, times)])

    baseline, *muted = outcomes = [
        run(name, who) for name, who in {"nobody muted": Muted(nobody=True), **groups}.items()
    ]
    status = np.max([outcome.status for outcome in outcomes], axis=0)
    failures = describe_failures(tally(status))
    if status.all():
        raise InputError(f"no parameter set ran for the tPAF. {failures}")
    if failures:
        log.warning(failures)
    expected = np.where(baseline.values > 0, baseline.values, np.nan)
    fall = 1 - np.stack([outcome.values for outcome in muted]) / expected

    meaning = "share of infections since the start that the group's transmission leads to"
    result = xr.Dataset(
        {
            "tpaf": labelled(("muted", "member", "time"), fall[..., 0], meaning),
            "status": status_variable(status),
        },
        {
            "muted": labelled("muted", np.array(list(groups)), "who transmits to no one"),
            "member": labelled("member", np.arange(len(status)), "row of the parameter table"),
            "time": labelled("time", times, "time", "year"),
        },
        attrs,
    )
    result = with_parameters(result, model, columns)
    result.attrs["start"] = f"{first:g}" if first == last else f"each set's {model.muting_start}"
    if out is not None:
        make_way(out, attrs)
        write_result(result, out)
    return result


def span_of(
    model: Model, columns: Columns, start: float | None, until: float | None
) -> tuple[Float[np.ndarray, " start"], float]:
    """The distinct years in which the sets' tPAFs start, rising, and the checked horizon."""
    begins = model.muting_start if start is None else start
    starts = np.unique(columns[begins] if isinstance(begins, str) else np.array([begins], float))
    first, last = float(starts[0]), float(starts[-1])
    model.check_time(first)
    if until is None:
        until = model.times[1] if model.times[1] > last else min(last + YEARS_AHEAD, model.last_time)
    if not until > last:
        raise InputError(f"the tPAF's horizon, {until:g}, must come after its start, {last:g}.")
    return starts, until


def muted_groups(model: Model, names: str | Sequence[str]) -> dict[str, Muted]:
    """What each name that `tpaf` takes stands for."""
    if not model.mutable_by:
        raise InputError(f"the {model.name} model cannot stop a group's transmission, so it has no tPAF.")
    fields = {value: field for field, values in model.mutable_by.items() for value in values}
    groups = {}
    for typed in [names] if isinstance(names, str) else plain(names):
        for name in model.mutable_by.get(typed, [typed]):
            parts = [part.strip() for part in name.split("+")]
            for part in parts:
                if part not in fields:
                    raise unknown("group", part, [*fields, *model.mutable_by], "tPAF")
            chosen = {fields[part]: part for part in parts}
            if len(chosen) < len(parts):
                raise InputError(
                    f"tPAF: {name!r} means the people in all its parts, "
                    f"so give at most one each of {', '.join(model.mutable_by)}."
                )
            groups[name] = Muted(**chosen)  # type: ignore[arg-type]
    if not groups:
        raise InputError(f"tPAF: name at least one of {', '.join(fields)}.")
    return groups
