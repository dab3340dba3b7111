"""Tables with one row for each parameter set: the user's own, best.csv, fit.csv and posterior.csv."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hivjax.core.errors import InputError, unknown
from hivjax.data.measures import MEASURES
from hivjax.data.tables import Table, key, read_table

if TYPE_CHECKING:
    from hivjax.core.model import Model

PASSED_OVER = {"member", "draw", "start", "chain", "status", "weight", "converged", "iterations", *MEASURES}
# Before the name of a parameter in a result or a table that uses that name for something else.
PREFIX = "parameter_"
_INDEX = re.compile(r"|x|x_?1|1|index|level_0|unnamed_0(?:_[0-9]+)?")


def read_parameters(path: Path | str, model: "Model") -> xr.Dataset:
    """The parameter columns that a table has, over `member`, its row from 0.

    Labels and scores are passed over. Any other unknown column, and any value that the model does not
    allow, raises InputError.
    """
    names = {key(name): name for name in model.space}
    known = {*names, *PASSED_OVER, "parameter", "name", "value"}
    table = read_table(path, known=lambda cell: key(cell) in known)
    moved = {PREFIX + name: name for name in model.space if PREFIX + name in table.header}
    variables = {}
    for place, (typed, column) in enumerate(zip(table.header, table.columns, strict=True)):
        if typed in moved.values():
            continue
        name = typed if typed in model.space else moved.get(typed) or names.get(column)
        if name is None:
            if column not in PASSED_OVER and not _is_index(table, place):
                raise _unknown_column(table, place, model)
            continue
        if name in variables:
            raise InputError(f"{table.where()}: two columns are named {name!r}; keep one.")
        parameter, values = model.space[name], table.numbers(place, infinite=True)
        # A value that is forced on the model beats the table's, which is then never used.
        for row in np.flatnonzero(~(parameter.allows(values) | parameter.forced))[:1]:
            parameter.check(values[row], table.where(row))
        variables[PREFIX + name if name == "member" else name] = (
            "member",
            values,
            {"long_name": parameter.meaning or name, "units": parameter.units},
        )
    if not variables:
        raise InputError(
            f"{table.where()}: no column is a parameter of the {model.name} model. "
            "`hivjax parameters` lists their names."
        )
    member = ("member", np.arange(len(table)), {"long_name": "row of the parameter table", "units": "1"})
    return xr.Dataset(variables, {"member": member})


def name_in(result: xr.Dataset, parameter: str) -> str:
    """The variable of a result that holds this parameter."""
    return PREFIX + parameter if PREFIX + parameter in result else parameter


def _is_index(table: Table, place: int) -> bool:
    """Whether this is an empty column with no name, or the row numbers that R or pandas put first."""
    if not table.header[place] and not any(table.cells(place)):
        return True
    return all(_INDEX.fullmatch(column) for column in table.columns[: place + 1]) and all(
        cell.isdigit() for cell in table.cells(place)
    )


def _unknown_column(table: Table, place: int, model: "Model") -> InputError:
    if not table.header[place]:
        return InputError(f"{table.where()}: column {place + 1} has values but no name.")
    if table.columns[place] in ("name", "parameter"):
        return InputError(f"{table.where()}: give a column for each parameter, and a row for each set.")
    return unknown("parameter", table.header[place][:70], model.space, table.where())
