"""Which place and which data a report is about, as far as the results record it."""

import itertools
import math
import tomllib
from pathlib import PurePath

import xarray as xr

from hivjax.core.errors import listed
from hivjax.data.cohorts import PLACES
from hivjax.report.figures.calibration import measured
from hivjax.report.findings import calibration_of
from hivjax.results.folder import CALIBRATIONS, Results
from hivjax.results.origin import origin_of


def place(results: Results) -> str:
    """A built-in cohort's place, the country taken from a file, or else the file's name. Empty if there is none."""
    refined = [results[name] for name in (*CALIBRATIONS, *results) if name in results]
    recorded = ([_place(name, x.attrs.get("country")) for name in _data_names(x)] for x in refined)
    names = next(filter(None, itertools.chain(recorded, map(_places_in_config, refined))), None)
    return listed(dict.fromkeys(names)) if names else ""


def _place(source: str, country: str | None) -> str:
    return PLACES.get(source.lower()) or country or f"the population of {PurePath(source).name}"


def _places_in_config(result: xr.Dataset) -> list[str]:
    data = tomllib.loads(result.attrs["config"]).get("data", [])
    sources = [{"file": x} if isinstance(x, str) else x for x in (data if isinstance(data, list) else [data])]
    return [_place(x["file"], x.get("country")) for x in sources]


def data_in_words(results: Results) -> str:
    """What was measured, when, and how much of it was held out."""
    if not (name := calibration_of(results)):
        names = next(filter(None, map(_data_names, results.values())), None)
        if names:
            return f"The parameter sets were fitted to {listed(names)}."
        return "These results do not record any data that the model was fitted to."
    result = results[name]
    what = listed(list(dict.fromkeys(map(measured, result["quantity"].values, result["survey"].values))))
    first, last = (math.floor(end(result["year"].values)) for end in (min, max))
    when = f"from {first} to {last}" if first < last else f"in {first}"
    count, held_out = result.sizes["observation"], int((~result["fitted"]).sum())
    words = f"{count:,} measurement{'s' * (count > 1)} of {what} {when} ({result.attrs['data']})."
    if held_out:
        words += f" Those from {result.attrs['fit_before']:g} on, {held_out:,} in all, were held out."
    return words


def _data_names(result: xr.Dataset) -> list[str]:
    names = origin_of(result.attrs).get("data") or result.attrs["data"]
    return [] if names in ("none", "a Dataset") else names.split(", ")
