"""What makes two jobs the same, so that a folder's results are continued and never mixed."""

import json
from typing import Any

from hivjax.core.model import Model
from hivjax.core.values import plain
from hivjax.data.target import Target
from hivjax.results.netcdf import precision
from hivjax.results.origin import priors_of
from hivjax.results.reuse import OURS, PARAMETER, VERSION, difference, digest

__all__ = ["difference", "fitted_digest", "identity_of", "model_identity"]


def model_identity(model: Model, **settings: Any) -> dict[str, Any]:
    """The model's name, setting and precision, each parameter's prior or value, and any other `settings`."""
    ours = {"model": model.name, "setting": digest(model.inputs()), "precision": precision()}
    priors = priors_of(model)
    return (
        {OURS + key if key in priors else key: value for key, value in ours.items()}
        | {PARAMETER + name if name in settings else name: prior for name, prior in priors.items()}
        | plain(settings)
        | {VERSION: 2}
    )


def fitted_digest(target: Target) -> str:
    names = ("observed", "n", "year", "sex", "age_min", "age_max", "group", "quantity", "survey")
    return digest([target.fitted[name].values for name in names])


def identity_of(target: Target, **settings: Any) -> str:
    """JSON of all that decides a job's results: the model, the fitted rows, and `settings` such as the seed."""
    fitted = {"fitted data": fitted_digest(target), "likelihood": target.likelihood}
    return json.dumps(model_identity(target.model, **fitted | settings))
