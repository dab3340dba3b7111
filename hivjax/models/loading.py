"""Making a model from its name, a config file, and the values and ranges that the user gives."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hivjax.config.priors import with_priors
from hivjax.config.schema import FORMAT_VERSION, ConfigFile, DataFile, read_config
from hivjax.config.toml import commented, parse_toml, read_text
from hivjax.core.errors import InputError, blaming, log, option, unknown
from hivjax.core.files import as_path
from hivjax.core.model import Model
from hivjax.core.parameters import Interval, Space, prior_name
from hivjax.data.cohorts import COHORTS
from hivjax.models.registry import DEFAULT_MODEL, MODELS, family_of, own_model, settings


def load_model(
    model: str | Model = DEFAULT_MODEL,
    *,
    config: Path | str | None = None,
    inputs: Path | str | None = None,
    fixed: Mapping[str, float] | None = None,
    ranges: Mapping[str, Interval] | None = None,
) -> Model:
    """A built-in model, or a copy of any model with other values and ranges.

    Args:
        model: "activity", "turnover", "partnership", "FILE.py:Class" for a model of your own, or a `Model`.
        config: A TOML file with ranges, fixed values, data, the setting and scenarios; or the name of a built-in
            one, such as "shafer-2014". A file of that name wins.
        inputs: A folder with the partnership model's tables.
        fixed: Values that beat the config file and any parameter table, and are never varied.
        ranges: (low, high) for parameters to be swept.

    Example:
        >>> load_model(config="shafer-2014", fixed={"theta": 0.5}).space["high_to_mid_rate"].range
        (0.0, 0.3)
    """
    made = own_model(model)
    if made and config is None and inputs is None and not fixed and not ranges:
        return made
    family = family_of(made or model)
    if inputs is not None and (made or not family.takes_inputs):
        takers = " or ".join(option("model", name) for name in MODELS if family_of(name).takes_inputs)
        raise InputError(
            f"{option('inputs')} is for {takers}; describe other settings with {option('config')}."
        )
    folder = None if inputs is None else as_path(inputs)
    if config is None:
        made = made or family.build(family.schema(), Path(), folder)[0]
        return made.with_space(made.space.with_ranges(ranges or {}).fix(fixed or {}))

    where, path = str(config), _config_path(config)
    file = _read(text := read_text(path), where, made or model)
    with blaming(where):
        made, tables = (made, "") if made else family.build(file, path.parent, folder)
    space = with_priors(
        made.space.with_ranges(file.ranges, f"{where}: ranges"), file.priors, f"{where}: priors"
    )
    space = space.fix(file.fixed, f"{where}: fixed", forced=False)
    space = space.with_ranges(ranges or {}).fix(fixed or {})
    ranged = [name for name in space.swept if name in (*file.ranges, *file.priors, *(ranges or ()))]
    with blaming(where):
        made = made.with_space(_with_defaults(space, ranged, where, made.error_parameter))
        # The model's own ranges matter only to a job that varies them, and such a job checks them itself.
        made.check_bounds(made.space.bounds(ranged))
        family.check(made, ranged, where)
    if file.data is not None:
        sources = [_source(one, path.parent) for one in file.data]
        made.data = sources[0] if len(sources) == 1 and isinstance(sources[0], str) else tuple(sources)
    if file.fit_before is not None:
        made.fit_before = file.fit_before

    # The record stays valid TOML, so whatever the file itself does not hold is added as comments.
    notes = [tables, made.config and f"This file was applied to a model made from:\n{made.config}"]
    made.config = text + "".join(f"\n{commented(note)}" for note in notes if note)
    return made


def _config_path(config: Path | str) -> Path:
    path, built_in = as_path(config), settings()
    if str(config) in built_in and not path.is_file():
        return built_in[str(config)]
    if str(config) == path.stem[:100] and not path.exists():
        raise unknown("file or built-in setting", str(config), built_in, option("config"))
    return path


def _read(text: str, where: str, model: str | Model) -> ConfigFile:
    """Check a config file, refusing anything in it that `model` would ignore."""
    table, family = parse_toml(text, where), family_of(model)
    name = model if isinstance(model, str) else model.name
    # A newer file may well have keys that this release does not know, so its version is looked at first.
    if type(version := table.get("format_version")) is int and version > FORMAT_VERSION:
        raise InputError(
            f"{where} has format_version {version}, and this hivjax reads {FORMAT_VERSION}. Upgrade it."
        )
    if not table:
        log.warning(f"{where} sets nothing, so the defaults are used.")
    with blaming(where):
        if isinstance(said := table.get("model", name), str) and said != name:
            raise InputError(
                f"it says model = {said!r}, not {name!r}. Change that line, or give {option('model', said)}."
            )
        # A model that is already made can take no new setting.
        allowed = family.schema if isinstance(model, str) else ConfigFile
        for section in (key for key in table if key not in allowed.model_fields):
            for owner in (owner for owner in MODELS if section in family_of(owner).schema.model_fields):
                needs = option("model", owner) + ", not a Model" * (owner == name)
                other = f" The {name} model's is given by {option('inputs')}." * family.takes_inputs
                raise InputError(
                    f"[{section}] describes a setting of the {owner} model, and needs {needs}.{other}"
                )
        return read_config(
            table, family.schema, family.space if isinstance(model, str) else lambda: model.space
        )


def _source(data: DataFile, folder: Path) -> str | dict[str, Any]:
    """One entry of `Model.data`: a cohort's name or a file's path, with any options for reading it."""
    options = data.model_dump(exclude={"file"}, exclude_none=True)
    source = data.file if data.file.lower() in COHORTS else str((folder / data.file).absolute())
    return {"source": source, **options} if options else source


def _with_defaults(space: Space, ranged: list[str], where: str, error: str | None) -> Space:
    """Give a parameter that has no default the middle of its range, and refuse any that has neither.

    `error` is the model's `error_parameter`, whose default changes no run.
    """
    if missing := [p for p in space.values() if math.isnan(p.default) and not p.range]:
        raise InputError(
            "this setting has no default for these parameters. Give each a value under [fixed] or a range "
            "under [ranges]:" + "".join(f"\n  {p.name}: {p.meaning}" for p in missing)
        )
    middles, outside = [], []
    for p in (space[name] for name in ranged):
        assert p.range is not None
        if math.isnan(p.default):
            middles.append(replace(p, default=sum(p.range) / 2))
        elif not p.range[0] <= p.default <= p.range[1] and p.name != error:
            outside.append(f"{p.name} = {p.default:g}")
    if outside:
        log.warning(
            f"{where}: a run that does not vary them keeps these defaults, which are outside the file's "
            f"ranges: {', '.join(outside)}."
        )
    return Space([*space.values(), *middles])


def parameters(model: str | Model = DEFAULT_MODEL) -> xr.Dataset:
    """A model's parameters, with their defaults, ranges and meanings."""
    model = load_model(model)
    space = model.space.values()
    columns = {
        "default": [float(p.default) for p in space],
        "low": [float(p.range[0]) if p.range else math.nan for p in space],
        "high": [float(p.range[1]) if p.range else math.nan for p in space],
        "swept": [p.name in model.space.swept for p in space],
        "whole": [p.whole for p in space],
        "prior": [prior_name(p) for p in space],
        "units": [p.units for p in space],
        "meaning": [p.meaning for p in space],
    }
    variables = {name: ("parameter", np.array(column)) for name, column in columns.items()}
    return xr.Dataset(variables, {"parameter": list(model.space)}, {"model": model.name})
