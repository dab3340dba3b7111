"""Where a parameter goes in a result that has a variable of its own with the same name, such as `n` or `status`."""

from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

from hivjax.core.errors import InputError
from hivjax.core.model import Model
from hivjax.data.parameter_tables import PREFIX
from hivjax.results.netcdf import labelled


def with_parameters(
    result: xr.Dataset, model: Model, columns: Mapping[str, np.ndarray], reserved: Collection[str] = ()
) -> xr.Dataset:
    """Add columns as labelled variables over `member`, each with its range if it has one.

    One whose name the result already uses, or is `reserved`, becomes `parameter_NAME`.
    """
    variables, taken = {}, {*result.variables, *result.dims, *reserved}
    for name, column in columns.items():
        parameter = model.space[name]
        variable = labelled("member", column, parameter.meaning or name, parameter.units)
        if parameter.range:
            variable.attrs["range"] = np.array(parameter.range, float)
        variables[PREFIX + name if name in taken else name] = variable
    return result.assign(variables)


def make_room(result: xr.Dataset, *names: str) -> xr.Dataset:
    """Move any parameter out of the way of variables that are about to be added."""
    return result.rename_vars({name: PREFIX + name for name in names if name in result.data_vars})


def name_in(result: xr.Dataset, parameter: str) -> str:
    """The variable of a result that holds this parameter."""
    return PREFIX + parameter if PREFIX + parameter in result else parameter


def step_name(model: Model) -> str:
    """The variable that holds the step that each run took."""
    return "integrator_step" if "step" in model.space else "step"


def check_storable(model: Model) -> None:
    """Refuse, before a calibration runs, a parameter whose name its files could not hold."""
    for name in model.space:
        if name.split() != [name] or "/" in name:
            raise InputError(
                f"a result cannot hold a parameter named {name!r}. Name it without spaces or slashes."
            )
