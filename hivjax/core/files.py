"""Writing files so that a killed process never leaves half of one."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hivjax.core.errors import InputError, option

PARTIAL = ".partial"


def as_path(path: os.PathLike | str) -> Path:
    """With a leading ~ expanded. Unlike `Path.expanduser`, it keeps a name such as ~draft.csv, which is no user's."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def can_lock(file: Path) -> bool:
    """Whether the file system that holds `file` has `flock`, which Lustre and NFS may be mounted without."""
    if os.name != "posix":
        return True
    import fcntl

    with file.open("rb") as opened:
        try:
            fcntl.flock(opened, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return True


def do_without_hdf5_locks() -> None:
    """Keep HDF5, if it has yet to be loaded, from locking files. Ours are never changed in place, so need no lock."""
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")


def make_folder(folder: Path) -> None:
    """Make a folder for results, or say why that place will not do."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(
            f"cannot write in {folder}: a file is in the way. Give another {option('out')}."
        ) from None
    except PermissionError:
        raise InputError(
            f"cannot write in {folder}: permission denied. Give another {option('out')}."
        ) from None


@contextmanager
def replacing(path: Path | str) -> Iterator[Path]:
    """Yield a place to write, which becomes `path`, synced and whole, only if the block succeeds."""
    path = as_path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file.")
    if path.exists() and not path.is_file():
        # Renaming would put a plain file in its place.
        raise InputError(f"{path} is a pipe or a device; give the name of a file.")
    make_folder(path.parent)
    aside = path.with_name(f".{path.name}.{os.getpid()}-{threading.get_native_id()}{PARTIAL}")
    try:
        yield aside
        with aside.open("rb+") as written:
            os.fsync(written.fileno())
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)
