"""What makes two jobs the same, so that a folder's results are continued and never mixed."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from hivjax.core.model import Model
from hivjax.data.netcdf import precision
from hivjax.data.target import Target


def digest(tree: Any) -> str:
    """A short hash of a tree of arrays, numbers and strings, to float32's precision.

    The last digits of a derived input, such as a life table, can differ between machines.
    """
    hashed = hashlib.sha256()
    for path, leaf in jax.tree.leaves_with_path(tree):
        array = np.asarray(leaf)
        hashed.update(jax.tree_util.keystr(path).encode())
        hashed.update(
            array.astype("<f4").tobytes() if array.dtype.kind in "fiub" else repr(array.tolist()).encode()
        )
    return hashed.hexdigest()[:16]


def model_identity(model: Model) -> dict[str, Any]:
    identity = {"model": model.name, "setting": digest(model.inputs()), "precision": precision()}
    for name, p in model.space.items():
        prior = "" if p.beta == (1, 1) else " Beta({:g}, {:g})".format(*p.beta)
        swept = name in model.space.swept and p.range
        identity[name] = f"{float(swept[0])} to {float(swept[1])}{prior}" if swept else str(float(p.default))
    return identity


def identity_of(target: Target, **settings: Any) -> str:
    """JSON of all that decides a job's results: the model, the fitted rows, and `settings` such as the seed."""
    names = ("observed", "n", "year", "sex", "age_min", "age_max", "group", "quantity", "survey")
    rows = digest([target.fitted[name].values for name in names])
    return json.dumps(
        model_identity(target.model) | {"fitted data": rows, "likelihood": target.likelihood} | settings
    )


def difference(stored: str, wanted: str) -> str:
    """The first way in which a stored identity differs from the wanted one, in words; empty if in none.

    A parameter that a later release added is no difference while it is 0, which turns it off.
    """
    theirs: Mapping[str, Any] = json.loads(stored)
    ours: Mapping[str, Any] = {key: x for key, x in json.loads(wanted).items() if key in theirs or x != "0.0"}
    for key in {**theirs, **ours}:
        if theirs.get(key) != ours.get(key):
            if key in ("setting", "fitted data"):
                return f"not the same {key}"
            return f"{key} is {theirs.get(key, 'absent')} there and {ours.get(key, 'absent')} here"
    return ""
