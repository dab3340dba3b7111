"""Saving a sampler's state, a tree of arrays and numbers, so that a job that is killed can go on."""

import zipfile
from pathlib import Path
from typing import TypeVar

import jax
import numpy as np

from hivjax.core.errors import log
from hivjax.core.files import replacing

Tree = TypeVar("Tree")


def save(path: Path | None, state: object) -> None:
    if path is not None:
        with replacing(path) as aside, aside.open("wb") as file:
            np.savez(file, *jax.tree.leaves(state), allow_pickle=False)


def load(path: Path | None, like: Tree) -> Tree | None:
    """The state saved at `path`, in the form of `like`. None if there is none to go on from."""
    if path is None or not path.exists():
        return None
    try:
        with path.open("rb") as file, np.load(file) as stored:
            leaves = [stored[f"arr_{at}"] for at in range(len(stored))]
        return jax.tree.unflatten(jax.tree.structure(like), [x if x.ndim else x.item() for x in leaves])
    except (zipfile.BadZipFile, ValueError, EOFError, KeyError, NotImplementedError):
        log.warning(f"{path} is damaged, so sampling starts again.")
        return None
