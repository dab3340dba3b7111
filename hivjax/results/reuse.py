"""Deciding whether a stored result can be reused.

Each result records its *identity*: a JSON object of everything that decided it. Large inputs go in as digests.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from hivjax.core.errors import log

# Version 0.1.0 wrote no such key. Where a parameter had the name of another key, it kept only one of the two.
VERSION = "identity version"
# The one that it dropped now has a key that begins with one of these.
PARAMETER, OURS = "parameter ", "hivjax's "


def digest(tree: Any, exact: bool = False) -> str:
    """A short hash of a tree of arrays, numbers and strings.

    Unless `exact`, it is to float32's precision: the last digits of a derived input, such as a life table, can
    differ between machines.
    """
    hashed = hashlib.sha256()
    for path, leaf in jax.tree.leaves_with_path(tree):
        array = np.asarray(leaf)
        hashed.update(jax.tree_util.keystr(path).encode())
        if array.dtype.kind in "fiub":
            hashed.update(array.astype("<f8" if exact else "<f4").tobytes())
        else:
            hashed.update(repr(array.tolist()).encode())
    return hashed.hexdigest()[:16]


def difference(stored: str, wanted: str) -> str:
    """The first way in which a stored identity differs from the wanted one, in words; empty if in none.

    A parameter that a later release added is no difference while it is 0, which turns it off.
    """
    theirs: Mapping[str, Any] = json.loads(stored)
    ours: Mapping[str, Any] = {key: x for key, x in json.loads(wanted).items() if key in theirs or x != "0.0"}
    if VERSION not in theirs:
        ours = {key: x for key, x in ours.items() if not key.startswith((VERSION, PARAMETER, OURS))}
    for key in {**theirs, **ours}:
        if theirs.get(key) != ours.get(key):
            if key in ("setting", f"{OURS}setting", "fitted data"):
                return f"not the same {key}"
            return f"{key} is {theirs.get(key, 'absent')} there and {ours.get(key, 'absent')} here"
    return ""


def up_to_date(path: Path, identity: str, beside: Iterable[str] = ()) -> bool:
    """Whether `path` holds the result with this identity, and the files named in `beside` are there too."""
    # Imported here, since worker processes need `digest` and should not wait for xarray.
    from hivjax.results.netcdf import open_result

    if not all(path.with_name(name).exists() for name in (path.name, *beside)):
        return False
    with open_result(path) as stored:
        same = "identity" in stored.attrs and not difference(stored.attrs["identity"], identity)
    if same:
        log.info(f"{path} is up to date.")
    return same
