"""Stored results: NetCDF files that say how they were made, written whole or not at all."""

import errno
import json
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import xarray as xr

from hivjax.core.errors import InputError
from hivjax.core.files import replacing
from hivjax.core.model import Model

FORMAT_VERSION = 1
PACKAGES = ("hivjax", "jax", "jaxlib", "optax", "numpy", "scipy", "xarray")

# The command line fills this in, so that results can name the command that made them.
invocation = {"command": "Python"}


def precision() -> str:
    return str(jax.dtypes.canonicalize_dtype(float))


def labelled(dims: str | tuple[str, ...], values: Any, long_name: str, units: str = "1") -> xr.Variable:
    return xr.Variable(dims, values, {"long_name": long_name, "units": units})


def provenance(
    model: Model, step: float, *, seed: int = 0, data: str = "none", **more: Any
) -> dict[str, Any]:
    """The attributes that every stored result carries."""
    return {
        "format_version": FORMAT_VERSION,
        "model": model.name,
        "seed": seed,
        "data": data,
        "step": step,
        "precision": precision(),
        "device": jax.devices()[0].device_kind,
        "versions": ", ".join(f"{name} {version(name)}" for name in PACKAGES),
        "command": invocation["command"],
        "config": model.config,
        "fixed": json.dumps({name: p.default for name, p in model.space.items() if p.fixed}),
        "assumptions": "\n".join(model.assumptions),
        **more,
    }


@contextmanager
def writing(path: Path | str) -> Iterator[Path]:
    """`replacing`, with the NetCDF library's bare errors turned into one that names the likely cause."""
    try:
        with replacing(path) as aside:
            yield aside
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(errno.EIO, f"could not write {path} ({error}). Is the disk full?") from None


def write_result(result: xr.Dataset, path: Path | str) -> None:
    with writing(path) as aside:
        result.to_netcdf(aside, engine="netcdf4")


def open_result(path: Path | str) -> xr.Dataset:
    """Open a stored result lazily, refusing a file that this release cannot read whole."""
    try:
        result = xr.open_dataset(
            path, engine="netcdf4", decode_times=False, decode_timedelta=False, cache=False
        )
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except (OSError, ValueError):
        raise InputError(f"{path} is damaged, or is not a NetCDF file. Move it away to go on.") from None
    found = result.attrs.get("format_version")
    if str(found) != str(FORMAT_VERSION):
        result.close()
        if found is None:
            raise InputError(f"{path} was not written by hivjax: it has no format_version.")
        raise InputError(
            f"{path} has format_version {found}, and this hivjax reads {FORMAT_VERSION}. Upgrade it."
        )
    return result


def read_result(path: Path | str) -> xr.Dataset:
    with open_result(path) as result:
        return result.load()
