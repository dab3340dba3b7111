"""The results that a folder holds."""

from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from hivjax.core.errors import InputError, option
from hivjax.results.netcdf import open_result

# Each file's stem, and a variable that tells it from another result saved under its name.
KINDS = {
    "best": "curve",
    "fit": "loss",
    "posterior": "curve",
    "scenarios": "percent_change",
    "best_scenarios": "percent_change",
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
        with open_result(path) as stored:
            result = stored.load()
        if name == "posterior" and not result.variables:
            with xr.open_datatree(path, engine="netcdf4", decode_times=False, decode_timedelta=False) as tree:
                if "assessment" in tree.children:
                    result = tree["assessment"].to_dataset().load().assign_attrs(tree.attrs)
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
