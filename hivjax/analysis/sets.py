"""Where parameter sets came from, and how their results are summed up."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hivjax.ensemble.members import ParameterSets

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
        return {"sets": "the model's defaults"}
    if isinstance(params, str | os.PathLike):
        return {"sets": Path(params).name}
    if isinstance(params, xr.Dataset):
        return {"sets": "a Dataset"} | {
            key: params.attrs[key] for key in ("data", "caveats", "held") if key in params.attrs
        }
    return {"sets": "values given in Python"}
