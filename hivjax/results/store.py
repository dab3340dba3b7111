"""A sweep's folder: pieces as they finish, then one `sweep.nc`. Whenever it is cut short, nothing is lost.

Each piece is written aside and renamed, carries the sweep's identity, and is checked by its CRC when read.
Pieces are removed only once a `sweep.nc` that holds them is in place.
"""

import contextlib
import json
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import filelock
import numpy as np
import xarray as xr

from hivjax.core.columns import count_of, rows_of
from hivjax.core.errors import InputError, log, option
from hivjax.core.files import PARTIAL, can_lock, make_folder, replacing
from hivjax.results.netcdf import FORMAT_VERSION, open_result, writing
from hivjax.results.reuse import VERSION, difference

Piece = dict[str, np.ndarray]

ROWS_AT_ONCE = 2**16
_PIECE = re.compile(r"(\d+)-(\d+)\.npz")
_DAMAGE = (zipfile.BadZipFile, ValueError, EOFError, KeyError, NotImplementedError)


def stored_identity(folder: Path) -> dict[str, Any]:
    """The identity of the sweep that a folder holds. It is empty if there is none that can be read."""
    with contextlib.suppress(*_DAMAGE, OSError, StopIteration):
        if (folder / "sweep.nc").exists():
            with open_result(folder / "sweep.nc") as stored:
                return json.loads(stored.attrs["identity"])
        return json.loads(str(_load(next(folder.glob("sweep.pieces/*.npz")))["identity"]))
    return {}


class Store:
    """Entering it locks the folder, and refuses one that holds a different sweep.

    Attributes:
        renamed: The present name of any variable that version 0.1.0 stored under another.
        from_first_release: Whether that version wrote some of what the folder holds.
    """

    def __init__(self, folder: Path, identity: str, renamed: Mapping[str, str] = {}) -> None:
        self.folder, self.identity, self.renamed = folder, identity, renamed
        self.from_first_release = False
        self.file, self._pieces_folder = folder / "sweep.nc", folder / "sweep.pieces"
        self.finished = 0
        self._pieces: dict[range, Path] = {}
        self._lock = filelock.FileLock(folder / ".sweep.lock", blocking=False)

    def __enter__(self) -> Self:
        make_folder(self.folder)
        (marker := Path(self._lock.lock_file)).touch()
        try:
            if can_lock(marker):
                self._lock.acquire()
            else:
                # A marker in place of a lock would outlive a killed job, whose successor may be on another machine.
                log.warning(
                    f"{self.folder} is on a file system without locks. Run one sweep in it at a time."
                )
        except filelock.Timeout:
            raise InputError(
                f"another sweep is running in {self.folder}. Wait for it, or give another {option('out')}."
            ) from None
        try:
            self._take_stock()
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def _take_stock(self) -> None:
        if self.file.exists():
            with open_result(self.file) as stored:
                self._check(stored.attrs.get("identity", '{"kind of file": "another"}'))
                self.finished = stored.sizes["member"]
        elif (self.folder / "best.csv").exists():
            raise InputError(
                f"{self.folder} holds a best.csv with no sweep.nc, which would be lost. Give another {option('out')}."
            )
        damaged = []
        for path in sorted(self._pieces_folder.glob("*.npz")):
            if not (match := _PIECE.fullmatch(path.name)):
                continue
            try:
                piece = _load(path)
                found, identity = int(piece["format_version"]), str(piece["identity"])
            except _DAMAGE:
                damaged.append(path)
                continue
            if found != FORMAT_VERSION:
                raise InputError(
                    f"{path} has format_version {found}, and this hivjax reads {FORMAT_VERSION}. Upgrade it."
                )
            self._check(identity)
            self._pieces[range(int(match[1]), int(match[2]))] = path
        for path in damaged:
            log.warning(f"{path} is damaged; its runs will be done again.")
        leftovers = [*self.folder.glob(f".sweep.nc.*{PARTIAL}"), *self._pieces_folder.glob(f".*{PARTIAL}")]
        for path in damaged + leftovers:
            path.unlink()

    def _check(self, stored: str) -> None:
        if different := difference(stored, self.identity):
            raise InputError(
                f"{self.folder} holds a different sweep: {different}. Give another {option('out')}."
            )
        self.from_first_release |= VERSION not in json.loads(stored)

    def _with_present_names(self, piece: Piece) -> Piece:
        moved = {old: new for old, new in self.renamed.items() if new not in piece}
        return {moved.get(name, name): values for name, values in piece.items()}

    def missing(self, samples: int) -> list[range]:
        """The stretches of the first `samples` members that have yet to be run."""
        gaps, reached = [], self.finished
        for piece in [*sorted(self._pieces, key=lambda piece: piece.start), range(samples, samples)]:
            gaps.append(range(reached, min(piece.start, samples)))
            reached = max(reached, piece.stop)
        return [gap for gap in gaps if gap]

    def add(self, members: range, piece: Mapping[str, np.ndarray]) -> None:
        path = self._pieces_folder / f"{members.start:09d}-{members.stop:09d}.npz"
        arrays = {f"member.{name}": values for name, values in piece.items()}
        with replacing(path) as aside, aside.open("wb") as file:
            np.savez(
                file, allow_pickle=False, format_version=FORMAT_VERSION, identity=self.identity, **arrays
            )
        self._pieces[members] = path

    def read(self, samples: int) -> Iterator[Piece]:
        """The first `samples` members in order, a bounded number at a time."""
        reached = min(self.finished, samples)
        for first in range(0, reached, ROWS_AT_ONCE):
            # Closed before each yield, as an open result holds up other threads.
            with open_result(self.file) as stored:
                rows = stored.isel(member=slice(first, min(first + ROWS_AT_ONCE, reached)))
                piece = {str(name): x.values for name, x in rows.data_vars.items() if "member" in x.dims}
            yield self._with_present_names(piece)
        for members in sorted(self._pieces, key=lambda piece: piece.start):
            if reached < min(members.stop, samples):
                arrays = _load(self._pieces[members])
                # Where there are no locks, another sweep may have written over it.
                self._check(str(arrays["identity"]))
                piece = {
                    key.removeprefix("member."): x for key, x in arrays.items() if key.startswith("member.")
                }
                yield rows_of(
                    self._with_present_names(piece), slice(reached - members.start, samples - members.start)
                )
                reached = min(members.stop, samples)

    def finish(
        self, layout: xr.Dataset, samples: int, amend: Callable[[Iterator[Piece]], Iterator[Piece]] = iter
    ) -> None:
        """Gather the first `samples` members into `sweep.nc`, shaped like `layout`, which has no members.

        The pieces pass through `amend` on the way.
        """
        if samples > self.finished:
            by_member = [
                str(name) for name, variable in layout.variables.items() if "member" in variable.dims
            ]
            with writing(self.file) as aside:
                # Imported only now, once `writing` has settled whether HDF5 locks files.
                import netCDF4

                layout.drop_vars(by_member).assign_attrs(identity=self.identity).to_netcdf(
                    aside, engine="netcdf4"
                )
                with netCDF4.Dataset(aside, "a") as file:
                    file.createDimension("member", samples)
                    for name in by_member:
                        variable = layout[name]
                        file.createVariable(
                            name, variable.dtype, tuple(map(str, variable.dims)), fill_value=False
                        ).setncatts(variable.attrs)
                    first = 0
                    for piece in amend(self.read(samples)):
                        stop = first + count_of(piece)
                        for name, values in (piece | {"member": np.arange(first, stop)}).items():
                            file[name][first:stop] = values
                        first = stop
            self.finished = samples
        for members in [members for members in self._pieces if members.stop <= self.finished]:
            self._pieces.pop(members).unlink()
        with contextlib.suppress(OSError):
            self._pieces_folder.rmdir()


def _load(path: Path) -> Piece:
    with path.open("rb") as file, np.load(file) as arrays:
        return dict(arrays)
