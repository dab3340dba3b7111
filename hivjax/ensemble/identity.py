"""What makes two jobs the same, so that a folder's results are continued and never mixed."""

import json
from typing import Any

from hivjax.core.model import Model
from hivjax.core.parameters import prior_name
from hivjax.data.target import Target
from hivjax.results.netcdf import precision
from hivjax.results.reuse import difference, digest

__all__ = ["difference", "identity_of", "model_identity"]


def model_identity(model: Model) -> dict[str, Any]:
    """The model's name, setting and precision, and each parameter's prior or value."""
    identity = {"model": model.name, "setting": digest(model.inputs()), "precision": precision()}
    for name, p in model.space.items():
        prior = f" {prior_name(p)}".replace(" uniform", "")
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
