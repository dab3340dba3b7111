"""Where parameter sets came from, and how their results are summed up."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hivjax.core.files import as_path
from hivjax.ensemble.members import Columns, ParameterSets
from hivjax.results.folder import CALIBRATIONS
from hivjax.results.netcdf import read_attributes
from hivjax.results.origin import DEFAULT_SETS, Attributes, origin_of
from hivjax.results.reuse import digest

# With fewer sets than this, a 2.5th percentile would rest on less than one of them.
ENOUGH_FOR_PERCENTILES = 40


class Summary(NamedTuple):
    """A summary over `member`. One set has no SD."""

    mean: xr.DataArray
    sd: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray


def summarise(values: xr.DataArray) -> Summary:
    """The mean, the sample SD, and the interval that `interval_name` names."""
    values, count = values.astype(float), values.sizes["member"]
    tail = 0.025 if count >= ENOUGH_FOR_PERCENTILES else 0.0
    lower, upper = (
        values.quantile(q, "member", skipna=False).drop_vars("quantile") for q in (tail, 1 - tail)
    )
    mean = values.mean("member", skipna=False)
    return Summary(
        mean, values.std("member", ddof=1, skipna=False) if count > 1 else mean * np.nan, lower, upper
    )


def interval_name(count: int) -> str:
    return "central 95%" if count >= ENOUGH_FOR_PERCENTILES else "range"


def good_sets(result: xr.Dataset) -> xr.Dataset:
    """The members none of whose runs failed, so that every comparison is among the same sets."""
    status = result["status"]
    return result.isel(member=(status == 0).all([dim for dim in status.dims if dim != "member"]).values)


def describe_sets(params: ParameterSets) -> dict[str, Any]:
    """Attributes that tell a reader which sets a result rests on."""
    if params is None:
        return {"sets": DEFAULT_SETS}
    if isinstance(params, str | os.PathLike):
        name, carried = Path(params).name, ["held"]
    elif isinstance(params, xr.Dataset | xr.DataTree):
        name, carried = f"a {type(params).__name__}", ["data", "caveats", "held"]
    else:
        return {"sets": "values given in Python"}
    attrs = _calibration_of(params)
    return {"sets": name} | {key: attrs[key] for key in carried if key in attrs}


def origin_of_sets(params: ParameterSets, columns: Columns) -> dict[str, Any]:
    """What to add to a result's `made_from` for the sets that it ran, with any data that they were fitted to."""
    attrs = _calibration_of(params)
    rows = origin_of(attrs).get("fitted data")
    return {
        "sets": digest(columns),
        "calibrated": bool(rows),
        "fitted data": rows,
        "data": rows and attrs["data"],
    }


def _calibration_of(params: ParameterSets) -> Attributes:
    """The attributes of the result that gave these sets. A table's are in the NetCDF file beside it."""
    if isinstance(params, str | os.PathLike) and (table := as_path(params)).stem in CALIBRATIONS:
        return read_attributes(table.with_suffix(".nc"))
    if isinstance(params, xr.DataTree):
        return params.root.attrs
    return params.attrs if isinstance(params, xr.Dataset) else {}
