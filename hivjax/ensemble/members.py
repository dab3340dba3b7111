"""Parameter sets as columns: from whatever the user gives, and back into a Dataset."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float, Int

from hivjax.core.columns import count_of
from hivjax.core.errors import InputError, log, option
from hivjax.core.model import Model, Status
from hivjax.core.parameters import Interval
from hivjax.data.parameter_tables import PASSED_OVER, PREFIX, name_in, read_parameters
from hivjax.results.netcdf import labelled

Columns = dict[str, Float[np.ndarray, " member"]]
ParameterSets = Path | str | xr.Dataset | xr.DataTree | Mapping[str, Any] | None


def members_of(model: Model, params: ParameterSets) -> Columns:
    """A checked column for every parameter. None is one set of defaults; single values stand for every set."""
    where = "params"
    if isinstance(params, str | os.PathLike):
        where = os.fspath(params)
        params = read_parameters(where, model)
    named = _by_name(model, params, where)
    try:
        given = {name: np.atleast_1d(np.asarray(values, float)) for name, values in named.items()}
        (count,) = np.broadcast_shapes((1,), *(values.shape for values in given.values()))
    except (TypeError, ValueError):
        raise InputError(
            f"{where}: give each parameter one number, or a list as long as the others."
        ) from None
    if count == 0:
        raise InputError(f"{where}: there is no parameter set.")

    columns = {}
    for name, parameter in model.space.items():
        values = parameter.default if parameter.forced else given.get(name, parameter.default)
        columns[name] = column = np.broadcast_to(np.asarray(values, float), count).copy()
        for row in np.flatnonzero(~parameter.allows(column))[:1]:
            parameter.check(column[row], f"{where}, set {row}")
        if parameter.fixed and (column != parameter.default).any():
            log.warning(
                f"{name} is taken from {where}, not from the config file; {option('fixed')} would beat both."
            )
    check_combinations(model, columns, where if count > 1 else "")
    return columns


def _by_name(model: Model, params: Any, where: str) -> dict[str, Any]:
    """What a mapping, a DataFrame, one row of that, a record array or an earlier result has for each parameter."""
    if params is None:
        return {}
    if isinstance(params, xr.DataTree):
        return _draws_of(model, params, where)
    if isinstance(params, xr.Dataset) and "format_version" in params.attrs:
        # One of our own results holds much besides its parameters.
        if params.attrs.get("model") != model.name:
            raise InputError(
                f"these sets are of the {params.attrs.get('model')} model, not the {model.name}."
            )
        found = {name: params.data_vars.get(name_in(params, name)) for name in model.space}
        return {name: x for name, x in found.items() if x is not None and set(x.dims) <= {"member"}}
    keys = (
        params.keys() if hasattr(params, "keys") else getattr(getattr(params, "dtype", None), "names", None)
    )
    if keys is None:
        raise InputError(f"{where}: give a table, or a mapping from names to values, not {params!r:.60}.")
    named = {str(key): params[key] for key in keys}
    named |= {name: named.pop(PREFIX + name) for name in model.space if PREFIX + name in named}
    return {
        model.space.find(name, where).name: values
        for name, values in named.items()
        if name in model.space or name not in PASSED_OVER
    }


def _draws_of(model: Model, tree: xr.DataTree, where: str) -> dict[str, Any]:
    """All of a posterior's draws, as in its posterior.csv; or those of its assessment, if `tree` is that group."""
    root = tree.root
    whole = "format_version" in root.attrs and {"posterior", "assessment"} <= set(root.children)
    if not whole or tree.path not in ("/", "/posterior", "/assessment"):
        raise InputError(f"{where}: of a DataTree, give the whole of what `posterior` returns.")
    assessed = _by_name(model, root.children["assessment"].to_dataset().assign_attrs(root.attrs), where)
    if tree.path == "/assessment":
        return assessed
    draws = root.children["posterior"].to_dataset()
    # What was not free has the same value in every draw.
    return {
        name: draws.data_vars.get(name_in(draws, name), values[0]).values.ravel()
        for name, values in assessed.items()
    }


def check_combinations(model: Model, columns: Columns, where: str) -> None:
    """Refuse any set whose values are each valid but impossible together."""
    try:
        model.check_bounds(bounds_of(columns))
    except InputError:
        # The box around the sets can hold impossible corners where no set lies.
        for row in range(count_of(columns)):
            try:
                model.check_bounds({name: (column[row], column[row]) for name, column in columns.items()})
            except InputError as error:
                raise InputError(f"{where}, set {row}: {error}" if where else str(error)) from None


def bounds_of(columns: Columns) -> dict[str, Interval]:
    return {name: (float(column.min()), float(column.max())) for name, column in columns.items()}


def with_defaults(model: Model, columns: Mapping[str, np.ndarray]) -> Columns:
    """Every parameter's column, where only the varied ones are given."""
    count = count_of(columns)
    return {name: columns.get(name, np.full(count, value)) for name, value in model.space.defaults.items()}


def parameter_variables(model: Model, columns: Mapping[str, np.ndarray]) -> dict[str, xr.Variable]:
    """Columns as labelled variables over `member`, each with its range if it has one."""
    variables = {}
    for name, column in columns.items():
        parameter = model.space[name]
        variables[name] = labelled("member", column, parameter.meaning or name, parameter.units)
        if parameter.range:
            variables[name].attrs["range"] = np.array(parameter.range, float)
    return variables


def status_variable(
    status: Int[np.ndarray, " member"], dims: str | tuple[str, ...] = "member"
) -> xr.Variable:
    variable = labelled(dims, np.asarray(status, np.int8), "how the run ended; 0 is good")
    variable.attrs["flag_values"] = np.array(list(Status), np.int8)
    variable.attrs["flag_meanings"] = " ".join(code.name.lower() for code in Status)
    return variable


def tally(status: Int[np.ndarray, "*member"]) -> Int[np.ndarray, " status"]:
    return np.bincount(np.ravel(status), minlength=len(Status))


def describe_failures(counts: Int[np.ndarray, " status"]) -> str:
    """How many runs failed and why, from a `tally`; empty if none did."""
    failed = [
        f"{counts[code]:,} with status {code.value} ({code.explanation})"
        for code in Status
        if code and counts[code]
    ]
    return f"{counts[1:].sum():,} of {counts.sum():,} runs failed: {'; '.join(failed)}." if failed else ""
