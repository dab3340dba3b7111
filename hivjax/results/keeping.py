"""Keeping a folder to one study: no result is lost to a different one, or put beside it without a word."""

import itertools
from collections.abc import Iterable
from pathlib import Path

from hivjax.core.errors import InputError, log, option
from hivjax.core.files import as_path, make_folder
from hivjax.results.folder import KINDS
from hivjax.results.netcdf import read_attributes
from hivjax.results.origin import Attributes, conflict, other_sets


def make_way(path: Path | str, attrs: Attributes, beside: Iterable[str] = (), *, ahead: bool = False) -> None:
    """Prepare for a result to be written at `path`. Call it before the job, with `ahead`, and again before writing.

    Ahead of the job it makes the folder, and warns if that holds results of another study. Before writing, it
    moves what would be lost into earlier/1, earlier/2 and so on, and says so. A result that is merely done again,
    as with other free parameters, is left to be overwritten.

    Args:
        attrs: The result's attributes, or just its `provenance`.
        beside: The names of the tables that are written with it.
    """
    path = as_path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file.")
    make_folder(path.parent)
    if ahead:
        _warn_of_others(path, attrs)
        return
    files = [path.with_name(name) for name in (*beside, path.name)]
    if stored := read_attributes(path):
        different = conflict(stored, attrs) or other_sets(stored, attrs)
        reason = different and f"{path} was made with {different}"
    else:
        # Any other name is one that the user chose, to be overwritten.
        reason = "hivjax cannot tell what made the files in the way" if path.stem in KINDS else ""
    if reason:
        set_aside(files, reason)


def set_aside(files: Iterable[Path], reason: str) -> None:
    """Move any of these files of one folder that exist into a new folder under its earlier/, and say why."""
    if not (files := [file for file in files if file.is_file()]):
        return
    aside = _new_folder(files[0].parent / "earlier")
    for file in files:
        file.rename(aside / file.name)
    log.warning(f"Replacing earlier results: {reason}. Moved {', '.join(x.name for x in files)} to {aside}.")


def _warn_of_others(path: Path, attrs: Attributes) -> None:
    for name in KINDS if path.stem in KINDS else ():
        other = path.with_name(f"{name}.nc")
        if other != path and (stored := read_attributes(other)) and (different := conflict(stored, attrs)):
            log.warning(
                f"{other} was made with {different}, so the folder will hold two studies. "
                f"Give another {option('out')} to keep them apart."
            )
            return


def _new_folder(parent: Path) -> Path:
    folder = next(x for number in itertools.count(1) if not (x := parent / str(number)).exists())
    make_folder(folder)
    return folder
