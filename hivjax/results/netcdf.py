"""Stored results: NetCDF files that say how they were made, written whole or not at all."""

import errno
import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import xarray as xr

from hivjax.core.errors import InputError
from hivjax.core.files import can_lock, do_without_hdf5_locks, replacing
from hivjax.core.model import Model
from hivjax.results.origin import made_from

FORMAT_VERSION = 1
PACKAGES = ("hivjax", "jax", "jaxlib", "optax", "numpy", "scipy", "xarray")

# The NetCDF library crashes if two threads are in it at once, and xarray's own lock leaves out the metadata.
_ONE_THREAD = threading.RLock()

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
        "made_from": made_from(model),
        **more,
    }


@contextmanager
def _netcdf_library(file: Path) -> Iterator[str]:
    """Hold the NetCDF library to work on `file`. Yields advice on any failure, if the file system may cause one."""
    advice = ""
    if not can_lock(file):
        do_without_hdf5_locks()
        advice = "Its file system has no locks: set HDF5_USE_FILE_LOCKING=FALSE before Python starts."
    with _ONE_THREAD:
        yield advice


@contextmanager
def writing(path: Path | str) -> Iterator[Path]:
    """`replacing` for a NetCDF file, with the library's bare errors turned into one that names the likely cause."""
    with replacing(path) as aside:
        aside.touch()
        with _netcdf_library(aside) as advice:
            try:
                yield aside
            except (RuntimeError, PermissionError) as error:
                if isinstance(error, RuntimeError) and not str(error).startswith("NetCDF"):
                    raise
                raise OSError(
                    errno.EIO, f"could not write {path} ({error}). Is the disk full? {advice}".strip()
                ) from None


def write_result(result: xr.Dataset | xr.DataTree, path: Path | str) -> None:
    with writing(path) as aside:
        result.to_netcdf(aside, engine="netcdf4")


@contextmanager
def _open_tree(path: Path | str) -> Iterator[xr.DataTree]:
    if not (path := Path(path)).is_file():
        raise InputError(f"{path}: no such file.")
    with _netcdf_library(path) as advice:
        try:
            tree = xr.open_datatree(
                path, engine="netcdf4", decode_times=False, decode_timedelta=False, cache=False
            )
        except (OSError, ValueError):
            if advice:
                raise InputError(
                    f"{path} cannot be opened. {advice} If that is set, it is damaged."
                ) from None
            raise InputError(f"{path} is damaged, or is not a NetCDF file. Move it away to go on.") from None
        with tree:
            found = tree.attrs.get("format_version")
            if found is None:
                raise InputError(f"{path} was not written by hivjax: it has no format_version.")
            if str(found) != str(FORMAT_VERSION):
                raise InputError(
                    f"{path} has format_version {found}, and this hivjax reads {FORMAT_VERSION}. Upgrade it."
                )
            yield tree


@contextmanager
def open_result(path: Path | str, group: str | None = None) -> Iterator[xr.Dataset]:
    """Open a stored result lazily, refusing a file that this release cannot read whole.

    Other threads wait to read or write results until the block ends. A `group` that the file has is given in place
    of its root, with the root's attributes.
    """
    with _open_tree(path) as tree:
        yield tree.children.get(group or "", tree).to_dataset().assign_attrs(tree.attrs)


def read_attributes(path: Path) -> dict[Any, Any]:
    """A stored result's attributes; none if there is no such file, or it is no result that can be read."""
    try:
        with open_result(path, "assessment") as stored:
            return dict(stored.attrs)
    except InputError:
        return {}


def read_result(path: Path | str) -> xr.Dataset:
    with open_result(path) as result:
        return result.load()


def read_tree(path: Path | str) -> xr.DataTree:
    """A stored result with all its groups."""
    with _open_tree(path) as tree:
        return tree.load()
