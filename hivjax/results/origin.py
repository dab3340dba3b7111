"""What a result was made from, and whether two results can be parts of one study.

The attribute `made_from` is a JSON object. Two results are compared on the keys that both have:

- "setting": a digest of the model's inputs.
- "priors": each parameter's range or value, but for those that were fixed for this one job.
- "fitted data": a digest of the rows that it, or the parameter sets that it ran, were fitted to; "data" names them.
- "sets": a digest of the parameter sets that it ran, and "calibrated": whether a calibration gave them.
- "scenarios" and "budget": a digest of their definitions.
"""

import json
import tomllib
from collections.abc import Mapping
from typing import Any

from hivjax.core.model import Model
from hivjax.core.parameters import prior_name
from hivjax.results.reuse import digest

Attributes = Mapping[Any, Any]

DEFAULT_SETS = "the model's defaults"


def priors_of(model: Model) -> dict[str, str]:
    """Each parameter's prior, or its value if it is not swept, in words."""
    priors, swept = {}, model.space.swept
    for name, p in model.space.items():
        shape = f" {prior_name(p)}".replace(" uniform", "")
        span = name in swept and p.range
        priors[name] = f"{float(span[0])} to {float(span[1])}{shape}" if span else str(float(p.default))
    return priors


def made_from(model: Model, more: Mapping[str, Any] = {}) -> str:
    """The attribute for a result of `model`. `more` adds to it, or with None leaves a key out."""
    priors = {name: prior for name, prior in priors_of(model).items() if not model.space[name].forced}
    origin = {"setting": digest(model.inputs()), "priors": priors, **more}
    return json.dumps({key: value for key, value in origin.items() if value is not None})


def origin_of(attrs: Attributes) -> dict[str, Any]:
    """A result's `made_from`. Version 0.1.0 wrote none, but most of it is in a calibration's identity."""
    if "made_from" in attrs:
        return json.loads(attrs["made_from"])
    identity = json.loads(attrs.get("identity", "{}"))
    origin = {key: identity[key] for key in ("setting", "fitted data") if key in identity}
    if "fitted data" in identity:
        forced = set(json.loads(attrs["fixed"])) - set(tomllib.loads(attrs["config"]).get("fixed", ()))
        names = set(attrs.get("parameters", "").split()) - forced
        origin["priors"] = {key: x for key, x in identity.items() if key in names and isinstance(x, str)}
    return origin


def conflict(theirs: Attributes, ours: Attributes) -> str:
    """What one result was made from that another was not, such as "other data (masaka, not rakai)"; or nothing."""
    there, here = origin_of(theirs), origin_of(ours)

    def differ(key: str) -> bool:
        return key in there and key in here and there[key] != here[key]

    if theirs["model"] != ours["model"]:
        return f"another model ({theirs['model']}, not {ours['model']})"
    names = there.get("data", theirs["data"]), here.get("data", ours["data"])
    named_apart = names[0] != names[1] and "none" not in names
    # The same rows under another name are the same data, so names decide only where there is no digest.
    if differ("fitted data") if "fitted data" in there and "fitted data" in here else named_apart:
        return (
            "other data ({}, not {})".format(*names)
            if named_apart
            else "other data (not the same fitted rows)"
        )
    if differ("setting"):
        return "another config (not the same setting)"
    for name, prior in there.get("priors", {}).items():
        if (own := here.get("priors", {}).get(name, prior)) != prior:
            return f"another config ({name} is {prior}, not {own})"
    return next(
        (f"another config (not the same {key})" for key in ("scenarios", "budget") if differ(key)), ""
    )


def other_sets(theirs: Attributes, ours: Attributes) -> str:
    """Which sets a result ran, if ours ran others and is not simply the same study carried further; or nothing."""
    there, here = origin_of(theirs), origin_of(ours)
    if "sets" not in here or "sets" not in theirs:
        return ""
    same = there["sets"] == here["sets"] if "sets" in there else theirs["sets"] == ours["sets"]
    further = here["calibrated"] and (there.get("calibrated", True) or theirs["sets"] == DEFAULT_SETS)
    # Only a posterior's draws say what was `held`, and no other sets carry a study further than those.
    further = further and ("held" in ours or "held" not in theirs)
    return "" if same or further else f"other parameter sets ({theirs['sets']})"
