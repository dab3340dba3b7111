"""Where a parameter goes in a result that has a variable of its own with the same name, such as `n` or `status`."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np
import xarray as xr

from hivjax.core.errors import InputError
from hivjax.core.model import Model
from hivjax.data.parameter_tables import PREFIX, name_in
from hivjax.ensemble.members import parameter_variables


def with_parameters(
    result: xr.Dataset, model: Model, columns: Mapping[str, np.ndarray], reserved: Collection[str] = ()
) -> xr.Dataset:
    """Add columns as variables. One whose name the result already uses, or is `reserved`, becomes `parameter_NAME`."""
    taken, variables = {*result.variables, *result.dims, *reserved}, parameter_variables(model, columns)
    return result.assign({PREFIX + name if name in taken else name: x for name, x in variables.items()})


def columns_in(result: xr.Dataset, names: Iterable[str]) -> dict[str, np.ndarray]:
    """The values that a result holds for these parameters, under the parameters' own names."""
    return {name: result[name_in(result, name)].values for name in names}


def make_room(result: xr.Dataset, *names: str) -> xr.Dataset:
    """Move any parameter out of the way of variables that are about to be added."""
    return result.rename_vars({name: PREFIX + name for name in names if name in result.data_vars})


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
