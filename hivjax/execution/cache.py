"""Mending JAX's cache of compiled programs. JAX writes an entry in place, and never replaces a damaged one."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hivjax.core.errors import log

_COMPLAINT = r"Error (reading|writing) persistent compilation cache entry for '(.*?)': (.*)"


@contextlib.contextmanager
def mending_cache() -> Iterator[None]:
    """Within the block, remove entries that JAX complains it cannot read. It then compiles and stores them anew.

    This takes over the display of warnings, so it is for hivjax's own processes alone.
    """
    show, mended, advised = warnings.showwarning, set[str](), False

    def show_or_mend(message: Warning | str, *details: Any, **more: Any) -> None:
        nonlocal advised
        if not (complaint := re.match(_COMPLAINT, str(message))):
            return show(message, *details, **more)
        import jax

        (action, program, reason), folder = complaint.groups(), jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
        if action == "reading" and _remove_damaged(Path(folder), program):
            mended.add(program)
        elif not advised and program not in mended:
            advised = True
            log.warning(
                f"A compiled program could not be kept in {folder} ({reason}). Results are not affected. If this "
                "recurs, delete that folder, or set JAX_COMPILATION_CACHE_DIR to another."
            )

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _COMPLAINT)
        warnings.showwarning = show_or_mend
        yield


def _remove_damaged(folder: Path, program: str) -> bool:
    """Remove the entries of this name that cannot be unpacked, and say whether there were any."""
    removed = False
    for entry in folder.glob(f"{program}-*-cache"):
        try:
            # If a later JAX moves this function, good entries go too, which costs only time.
            from jax._src.compilation_cache import decompress_executable

            whole = bool(decompress_executable(entry.read_bytes()))
        except Exception:
            whole = False
        if not whole:
            with contextlib.suppress(OSError):
                entry.unlink(missing_ok=True)
                removed = True
    return removed
