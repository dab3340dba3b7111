"""Which parameters drive an output: Sobol indices over their ranges, and elasticities by autodiff."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from hivjax.analysis.impact import Table
from hivjax.analysis.outputs import Output, fit_output, is_measure, quantity_output
from hivjax.analysis.sets import describe_sets, origin_of_sets
from hivjax.analysis.sobol import Indices, sobol
from hivjax.core.columns import count_of, rows_of
from hivjax.core.errors import InputError, log, option
from hivjax.core.limits import check_at_least, check_limit, checked_step
from hivjax.core.model import Model, Params, Request, Status
from hivjax.core.values import plain
from hivjax.data.observations import Source
from hivjax.ensemble.assessment import target_provenance
from hivjax.ensemble.identity import fitted_digest
from hivjax.ensemble.members import Columns, ParameterSets, bounds_of, members_of
from hivjax.execution.batches import Task
from hivjax.execution.pools import evaluate, run_task
from hivjax.models.loading import load_model
from hivjax.models.registry import DEFAULT_MODEL
from hivjax.results.keeping import make_way
from hivjax.results.netcdf import labelled, provenance, write_result
from hivjax.results.origin import made_from

FEWEST_ROWS = 8
# Below this many rows the bootstrap's intervals are themselves unsure. A wider interval says little of a share.
ENOUGH_ROWS, WIDEST_INTERVAL = 64, 0.4
TIED = "(tied by the rules)"


def sensitivity(
    model: str | Model = DEFAULT_MODEL,
    data: Source | xr.Dataset | None = None,
    *,
    output: str | None = None,
    year: float | None = None,
    scenario: str | None = None,
    vary: Sequence[str] | None = None,
    params: ParameterSets = None,
    samples: int = 1024,
    seed: int = 0,
    fit_before: float | None = None,
    likelihood: str | None = None,
    step: float | None = None,
    out: Path | str | None = None,
) -> xr.Dataset:
    """Sobol indices over `factor`, with 95% bootstrap intervals, and elasticities over `member` and `parameter`.

    Args:
        data: Observations, for a measure of fit. None is the model's own.
        output: A measure of fit, or a name from `model.quantities`. None is "neg_log_likelihood", or
            "prevalence" for a scenario.
        year: When a quantity is read. None is the model's last usual year.
        scenario: A case of `scenarios`, such as "1:0.25". The output is then its difference from its comparator.
        vary: The parameters to vary over their ranges. None is those that a sweep varies.
        params: The sets at which elasticities are taken. The first also gives the values of what is not varied.
        samples: A power of 2. The indices take this many runs for each factor, and twice as many besides.
        step: The longest step. None is the sweep's for the indices, and the fine one for the elasticities.
        out: A folder for sensitivity.nc.
    """
    model = load_model(model)
    check_at_least(0, seed=seed, samples=samples)
    samples, seed, year = int(samples), int(seed), plain(year)
    if samples < FEWEST_ROWS or samples & (samples - 1):
        raise InputError(
            f"{option('samples')} must be a power of 2 from {FEWEST_ROWS} up, such as 1024, not {samples}."
        )
    names = _varied(model, plain(vary))
    check_limit("values held in memory", samples * (len(names) + 2) * len(model.space) * 4, option("samples"))
    points = members_of(model, params)
    held = {name: float(column[0]) for name, column in points.items()}
    box = bounds_of(rows_of(points, slice(1))) | {name: model.space.bounds(names)[name] for name in names}
    model.check_bounds(box)
    bounds = {
        name: (min(low, box[name][0]), max(high, box[name][1]))
        for name, (low, high) in bounds_of(points).items()
    }
    coarse, fine = checked_step(step, model.screening_step or model.step), checked_step(step, model.step)

    if is_measure(output, scenario):
        if scenario is not None or year is not None:
            raise InputError(
                f"{option('scenario')} and {option('year')} need an {option('output')} such as prevalence."
            )
        chosen = fit_output(
            model, output or "neg_log_likelihood", bounds, coarse, data, fit_before, likelihood
        )
    else:
        chosen = quantity_output(model, output or "prevalence", bounds, coarse, year, scenario)
        if data is not None or fit_before is not None or likelihood is not None:
            log.warning("The output is not a measure of fit, so the data play no part in it.")
    made, origin = provenance(model, coarse, seed=seed), origin_of_sets(params, points)
    if chosen.target:
        made = target_provenance(chosen.target, coarse, seed)
        origin |= {"fitted data": fitted_digest(chosen.target), "data": None}
    made |= {"sets": describe_sets(params)["sets"], "made_from": made_from(model, origin)}
    if out is not None:
        make_way(Path(out, "sensitivity.nc"), made, ahead=True)

    def function(columns: Columns) -> Float[np.ndarray, " member"]:
        outcome = evaluate(model, chosen.request, chosen.runs(columns), "Running the Sobol design")
        return np.asarray(chosen.read(outcome.values.astype(float), columns))

    indices = sobol(model, function, names, held, samples, seed)
    notes = _notes(indices, samples)
    if overruled := [name for name in names if name in chosen.overruled]:
        notes.append(
            f"The scenario and its comparator give their own {', '.join(overruled)}, so varying that changes "
            "nothing here. An index of 0 does not mean that it does not matter."
        )
    smooth = [name for name in names if not model.space[name].whole]
    value, slopes = _slopes(
        model, chosen._replace(request=replace(chosen.request, step=fine)), points, smooth
    )
    if failed := int(np.isnan(value).sum()):
        notes.append(
            f"{failed:,} of {len(value):,} sets failed at a step of {fine:g}, and have no elasticities."
        )
    for note in notes:
        log.warning(note)

    result = _labelled_indices(indices).merge(_elasticities(model, chosen, points, smooth, value, slopes))
    result.attrs = made | {
        "output": chosen.meaning,
        "samples": samples,
        "variance": indices.variance,
        "elasticity_step": fine,
        "notes": "\n".join(notes),
    }
    if out is not None:
        make_way(path := Path(out, "sensitivity.nc"), made)
        write_result(result, path)
    return result


def _varied(model: Model, vary: Sequence[str] | None) -> list[str]:
    names = list(
        dict.fromkeys(model.space.swept if vary is None else [vary] if isinstance(vary, str) else vary)
    )
    for name in names:
        parameter = model.space.find(name, option("vary"))
        if parameter.fixed or not parameter.range:
            lacks = (
                "is fixed" if parameter.fixed else "has no range; give it one under [ranges] in a config file"
            )
            raise InputError(f"{option('vary')}: {name} {lacks}.")
    if not names:
        raise InputError(f"no parameter varies. Name some with {option('vary')}, or fix fewer.")
    return names


def _notes(indices: Indices, samples: int) -> list[str]:
    notes = [
        f"The model's rules tie these parameters together, so they share one Sobol index: {', '.join(names)}."
        for names in indices.factors
        if len(names) > 1
    ]
    _, lower, upper = np.concatenate([indices.first, indices.total], axis=1)
    if samples < ENOUGH_ROWS or (upper - lower > WIDEST_INTERVAL).any() or (lower > 1).any():
        widest = np.argmax(upper - lower)
        notes.append(
            f"A sample of {samples:,} is too small to trust these Sobol indices: each is a share from 0 to 1, and "
            f"the widest interval is {lower[widest]:z.2f} to {upper[widest]:z.2f}. Raise {option('samples')}."
        )
    if indices.replaced:
        notes.append(
            f"{indices.replaced:,} of {samples + indices.replaced:,} rows of the design had a failed run and were "
            "drawn again. The larger that share, the less the indices can be trusted."
        )
    return notes


class _Slopes(NamedTuple):
    value: Float[Array, " member"]
    derivatives: Params
    status: Array


def _slopes(
    model: Model, output: Output, points: Columns, names: Sequence[str]
) -> tuple[Float[np.ndarray, " member"], Float[np.ndarray, "member parameter"]]:
    """The output and its derivatives at each set; NaN where a run failed."""

    def differentiate(model: Model, request: Request, columns: Params) -> _Slopes:
        def total(varied: Params) -> tuple[Array, Any]:
            run = model.run_batch(output.runs(sets := {**columns, **varied}), request)
            values = output.read(run.values, sets)
            # Members never affect each other, so the gradient of their sum holds each one's own.
            return values.sum(), (values, jnp.reshape(run.status, (-1, len(values))).max(0))

        derivatives, (values, status) = jax.grad(total, has_aux=True)({name: columns[name] for name in names})
        return _Slopes(values, derivatives, status)

    block = min(count_of(points), model.gradient_block or model.block)
    value, derivatives, status = run_task(
        Task(model, output.request, differentiate, block), points, "Differentiating"
    ).outputs
    found = np.where(status == Status.OK, [value, *(derivatives[name] for name in names)], np.nan).T.astype(
        float
    )
    return found[:, 0], found[:, 1:]


def _labelled_indices(indices: Indices) -> xr.Dataset:
    factors = np.array([names[0] if len(names) == 1 else TIED for names in indices.factors])
    variables = {}
    for name, meaning, (estimate, lower, upper) in (
        ("first_order", "share of the output's variance due to the factor alone", indices.first),
        ("total_order", "share of the output's variance that involves the factor", indices.total),
    ):
        variables[name] = labelled("factor", estimate, meaning)
        variables[f"{name}_lower"] = labelled("factor", lower, f"2.5th bootstrap percentile of {name}")
        variables[f"{name}_upper"] = labelled("factor", upper, f"97.5th bootstrap percentile of {name}")
    return xr.Dataset(variables, {"factor": labelled("factor", factors, "parameter, or tied parameters")})


def _elasticities(
    model: Model, output: Output, points: Columns, names: Sequence[str], value: np.ndarray, slopes: np.ndarray
) -> xr.Dataset:
    at = np.array([points[name] for name in names]).reshape(len(names), len(value)).T
    # A percent of infinity means nothing. Nor does one of a calendar year, whose zero is arbitrary.
    dates = np.array([model.space[name].units == "year" for name in names], bool) & (at > 1000)
    scale = np.where(dates | np.isinf(at), np.nan, at)
    elasticity = slopes * scale / np.where(value == 0, np.nan, np.abs(value))[:, None]
    dims = ("member", "parameter")
    return xr.Dataset(
        {
            "output": labelled("member", value, output.meaning, output.units),
            "value": labelled(dims, at, "the parameter's value", "the parameter's"),
            "derivative": labelled(
                dims, slopes, "derivative of the output", "the output's over the parameter's"
            ),
            "elasticity": labelled(
                dims, elasticity, "percent rise in the output for a 1% rise in the parameter"
            ),
        },
        {
            "member": labelled("member", np.arange(len(value)), "row of the parameter table"),
            "parameter": labelled("parameter", np.array(names, str), "parameter that is not a whole number"),
        },
    )


def sensitivity_table(result: xr.Dataset) -> Table:
    """The factors from the most influential down, each with its indices and its mean elasticity."""
    elasticities = result["elasticity"].mean("member").to_series().dropna()

    def index(row: xr.Dataset, name: str) -> str:
        return "{:z.3f} ({:z.3f} to {:z.3f})".format(
            *(float(row[name + end]) for end in ("", "_lower", "_upper"))
        )

    cells = {
        str(name): [index(result.sel(factor=name), order) for order in ("total_order", "first_order")]
        for name in result.sortby(-result["total_order"])["factor"].values
    }
    rows = [
        [name, *cells.get(name, ["", ""]), f"{elasticities[name]:z.3f}" if name in elasticities else ""]
        for name in dict.fromkeys([*cells, *elasticities.index])
    ]
    caption = (
        f"Sensitivity of {result.attrs['output']}: Sobol indices (95% interval) over the ranges, "
        f"and the mean elasticity at {result.attrs['sets']}"
    )
    return Table(caption, ["parameter", "total", "first-order", "elasticity"], rows)
