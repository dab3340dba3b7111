"""A sweep's folder: pieces as they finish, then one `sweep.nc`. Whenever it is cut short, nothing is lost.

Each piece is written aside and renamed, carries the sweep's identity, and is checked by its CRC when read.
Pieces are removed only once a `sweep.nc` that holds them is in place.
"""

import contextlib
import json
import re
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Self

import filelock
import netCDF4
import numpy as np
import xarray as xr

from hivjax.core.columns import count_of, rows_of
from hivjax.core.errors import InputError, log, option
from hivjax.core.files import PARTIAL, make_folder, replacing
from hivjax.results.netcdf import FORMAT_VERSION, open_result, writing
from hivjax.results.reuse import difference

Piece = dict[str, np.ndarray]

ROWS_AT_ONCE = 2**16
_PIECE = re.compile(r"(\d+)-(\d+)\.npz")
_DAMAGE = (zipfile.BadZipFile, ValueError, EOFError, KeyError, NotImplementedError)


def stored_step(folder: Path) -> float | None:
    """The screening step of the sweep that a folder holds, if it holds one that can be read."""
    with contextlib.suppress(*_DAMAGE, OSError, StopIteration):
        if (folder / "sweep.nc").exists():
            with open_result(folder / "sweep.nc") as stored:
                return json.loads(stored.attrs["identity"])["step"]
        return json.loads(str(_load(next(folder.glob("sweep.pieces/*.npz")))["identity"]))["step"]
    return None


class Store:
    """Entering it locks the folder, and refuses one that holds a different sweep."""

    def __init__(self, folder: Path, identity: str) -> None:
        self.folder, self.identity = folder, identity
        self.file, self._pieces_folder = folder / "sweep.nc", folder / "sweep.pieces"
        self.finished = 0
        self._pieces: dict[range, Path] = {}
        self._lock = filelock.FileLock(folder / ".sweep.lock", blocking=False)

    def __enter__(self) -> Self:
        make_folder(self.folder)
        try:
            self._lock.acquire()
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
        if reached:
            with open_result(self.file) as stored:
                names = [
                    str(name) for name, variable in stored.data_vars.items() if "member" in variable.dims
                ]
                for first in range(0, reached, ROWS_AT_ONCE):
                    rows = slice(first, min(first + ROWS_AT_ONCE, reached))
                    yield {name: stored[name][rows].values for name in names}
        for members in sorted(self._pieces, key=lambda piece: piece.start):
            if reached < min(members.stop, samples):
                arrays = _load(self._pieces[members]).items()
                piece = {name.removeprefix("member."): x for name, x in arrays if name.startswith("member.")}
                yield rows_of(piece, slice(reached - members.start, samples - members.start))
                reached = min(members.stop, samples)

    def finish(self, layout: xr.Dataset, samples: int) -> None:
        """Gather the first `samples` members into `sweep.nc`, shaped like `layout`, which has no members."""
        if samples > self.finished:
            by_member = [
                str(name) for name, variable in layout.variables.items() if "member" in variable.dims
            ]
            with writing(self.file) as aside:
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
                    for piece in self.read(samples):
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
