"""Writing files so that a killed process never leaves half of one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hivjax.core.errors import InputError, option

PARTIAL = ".partial"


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
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file.")
    if path.exists() and not path.is_file():
        # Renaming would put a plain file in its place.
        raise InputError(f"{path} is a pipe or a device; give the name of a file.")
    make_folder(path.parent)
    aside = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        yield aside
        with aside.open("rb+") as written:
            os.fsync(written.fileno())
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)
