"""The results that a folder holds."""

import itertools
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from hivjax.core.errors import InputError, option
from hivjax.results.netcdf import open_result
from hivjax.results.origin import conflict

# Each file's stem, and a variable that tells it from another result saved under its name.
KINDS = {
    "best": "curve",
    "fit": "loss",
    "posterior": "curve",
    "scenarios": "percent_change",
    "best_scenarios": "percent_change",
    "allocation": "marginal_return",
    "tpaf": "tpaf",
    "sensitivity": "total_order",
}
# From the most refined down.
CALIBRATIONS = ("posterior", "fit", "best")

Results = Mapping[str, xr.Dataset]


def read_folder(folder: Path) -> dict[str, xr.Dataset]:
    """Each result by the stem of its file. Of a posterior, the draws beside the data."""
    if not folder.is_dir():
        raise InputError(
            f"{folder}: no such folder. Give the {option('out')} of a study, a sweep or another job."
        )
    results = {}
    for name, variable in KINDS.items():
        if not (path := folder / f"{name}.nc").exists():
            continue
        with open_result(path, "assessment") as stored:
            result = stored.load()
        if variable not in result:
            raise InputError(
                f"{path} is another kind of result: it has no `{variable}`. Move it away to go on."
            )
        results[name] = result
    if not results:
        raise InputError(
            f"{folder} holds none of {', '.join(f'{name}.nc' for name in KINDS)}: nothing to report."
        )
    models = {name: result.attrs["model"] for name, result in results.items()}
    if len(set(models.values())) > 1:
        listed = ", ".join(f"{name}.nc is of the {model} model" for name, model in models.items())
        raise InputError(
            f"{folder} mixes models: {listed}. Keep each model's results in a folder of its own."
        )
    return results


def mismatches(results: Results) -> list[str]:
    """A sentence for each result that was not made from the same config and data as one before it."""
    found: dict[str, str] = {}
    for first, second in itertools.combinations(results, 2):
        if different := conflict(results[second].attrs, results[first].attrs):
            found.setdefault(second, f"Against {first}.nc, {second}.nc was made with {different}.")
    return list(found.values())
