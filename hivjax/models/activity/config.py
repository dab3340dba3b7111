"""From the setting sections of a config file to the activity model."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from hivjax.config.toml import shown
from hivjax.core.errors import InputError, naming_flags, unknown
from hivjax.core.limits import check_limit
from hivjax.core.parameters import Space
from hivjax.models.activity.checks import check_setting
from hivjax.models.activity.demography import LIFE_EXPECTANCIES, OLDEST, brass_mortality
from hivjax.models.activity.model import ActivityModel
from hivjax.models.activity.parameters import activity_space
from hivjax.models.activity.programme_config import population_of, programmes_of
from hivjax.models.activity.schema import ActivityFile, AgePreference, Mortality, Move, Population
from hivjax.models.activity.setting import Setting
from hivjax.models.activity.states import POOLS, compartments
from hivjax.models.activity.varying import SEXES, YEARS, as_toml, complete, varying

RATE = (0.0, 100.0)
# Narrower groups than a month need a step too short to be of use.
NARROWEST = 0.08
BY_SEX_AND_AGE = {"sex": SEXES, "age": YEARS}
PER_ACT = {
    "transmission": "probability in one act, man to woman, stage 2",
    "art_transmission": "probability in one act on ART, woman to man; twice this the other way",
}


def activity_model(file: ActivityFile, folder: Path) -> tuple[ActivityModel, str]:
    """The model in the file's setting, and as text the values that were read from other files in `folder`."""
    usual = Setting()
    edges = _age_edges(file.population, usual.age_edges)
    levels = _levels(file.behaviour.levels or usual.levels)
    mixing, infection, preference = file.mixing, file.infection, file.mixing.age_preference
    programmes = programmes_of(file.programmes, folder, levels, edges[-1])
    infected = compartments(replace(usual, programmes=programmes)).infected
    costed = programmes or {"discount_rate", "daly_value"} & file.impact.model_fields_set
    fields = {
        "programmes": programmes,
        "population": file.population.table and population_of(file.population.table, folder, edges),
        "discount_rate": file.impact.discount_rate if costed else None,
        "age_patterns": file.behaviour.age_patterns,
        "knots": file.behaviour.knots,
        "age_edges": edges,
        "levels": levels,
        "male_births": file.population.male_births,
        "mortality": _mortality(file.mortality, folder, edges[-1]),
        "desire_decline": file.behaviour.desire_decline,
        "decline_age": file.behaviour.decline_age,
        **mixing.model_dump(exclude={"age_preference"}),
        "age_preference": preference and _age_preference(preference, edges),
        "seed_share": file.seeding.share,
        "seed_ages": file.seeding.ages,
        "stage_years": infection.stage_years,
        "art_settling_rate": infection.art_settling_rate,
        "transitions": {
            (infected[old], infected[new]): rate
            for old, new, rate in _moves(file.transitions, "transitions", "state", infected)
        },
        "migration": _migration(file.migration, levels),
        **dict(_by_age(file, levels, edges[-1])),
    }
    setting = replace(usual, **{name: value for name, value in fields.items() if value is not None})
    check_setting(setting)
    model = ActivityModel(setting)
    given = {f"{name}_efficacy": x.efficacy for name, x in file.programmes.items() if x.efficacy is not None}
    space = Space(
        [*model.space.values(), *(replace(model.space[name], default=x) for name, x in given.items())]
    )
    return model.with_space(_space(space, setting)), _record(file, setting)


def _age_edges(population: Population, usual: Float[np.ndarray, " edge"]) -> Float[np.ndarray, " edge"]:
    if population.age_edges is not None:
        if population.age_width or population.exit_age:
            raise InputError("population: give age_edges, or age_width and exit_age, not both.")
        if population.age_edges[0] != 0:
            raise InputError("population.age_edges: start at 0, since people enter the model at birth.")
        return _checked_edges(population.age_edges, "population.age_edges")
    width, end = population.age_width or float(usual[1]), population.exit_age or float(usual[-1])
    check_limit("age groups", end / width - 1e-9, "population.exit_age over age_width")
    if not math.isclose(groups := round(end / width), end / width) or not groups:
        raise InputError(
            f"population: exit_age, {end:g}, is no multiple of age_width, {width:g}. "
            "Change one, or list age_edges."
        )
    return _checked_edges(np.linspace(0, end, groups + 1).tolist(), "population")


def _checked_edges(edges: list[float], key: str) -> Float[np.ndarray, " edge"]:
    check_limit("age groups", len(edges) - 1, key)
    for at in np.flatnonzero(np.diff(edges) < NARROWEST)[:1]:
        raise InputError(
            f"{key}: ages must rise by a month or more, but {edges[at + 1]:g} follows {edges[at]:g}."
        )
    if edges[0] < 0 or edges[-1] > OLDEST:
        raise InputError(f"{key}: ages must lie from 0 to {OLDEST}, not {edges[0]:g} to {edges[-1]:g}.")
    return np.array(edges)


def _levels(names: Sequence[str]) -> tuple[str, ...]:
    key = "behaviour.levels"
    check_limit("activity levels", len(names), key)
    for name in names:
        # A name becomes part of parameters' names, and so of TOML keys, table columns and NetCDF variables.
        if not re.fullmatch(r"[a-z][a-z0-9]*(?:_[a-z0-9]+)*", name) or len(name) > 40:
            raise InputError(
                f"{key}: a name is up to 40 small letters, digits and _, such as very_high, not {shown(name)}."
            )
        if name in ("all", "both", *SEXES, *POOLS):
            raise InputError(f"{key}: {name!r} already names a group of people. Choose another name.")
        if names.count(name) > 1:
            raise InputError(f"{key}: {name!r} is listed twice.")
    return tuple(names)


def _by_age(file: ActivityFile, levels: tuple[str, ...], exit_age: float) -> Iterator[tuple[str, np.ndarray]]:
    by_group = {"sex": SEXES, "level": levels, "age": YEARS}
    if (given := file.population.fertility) is not None:
        rates = varying(given, "population.fertility", {"age": YEARS}, (0, 1), " births a year to a woman")
        if rates[-1] > 0:
            raise InputError(
                "population.fertility: the last rate would hold for life. End it, as 50 = 0 or 45-49 = 0.03."
            )
        yield "fertility", np.nan_to_num(rates)
    if (given := file.behaviour.debut) is not None:
        yield "debut", np.nan_to_num(varying(given, "behaviour.debut", BY_SEX_AND_AGE, RATE))
    if (given := file.infection.acts) is not None:
        acts = varying(given, "infection.acts", by_group, (0, 1e5))
        yield "acts", complete(acts, "infection.acts", by_group, exit_age)
    if (given := file.infection.susceptibility) is not None:
        factors = varying(given, "infection.susceptibility", by_group, (0, 1000))
        yield "susceptibility", np.nan_to_num(factors, nan=1)


def _mortality(given: Mortality, folder: Path, exit_age: float) -> Float[np.ndarray, "sex year"] | None:
    ways = [way for way in ("life_expectancy", "rates", "file") if getattr(given, way) is not None]
    if len(ways) > 1:
        raise InputError(f"mortality: give {ways[0]} or {ways[1]}, not both.")
    if given.file is not None:
        from hivjax.data.demography import read_mortality

        files = [folder / file for file in ([given.file] if isinstance(given.file, str) else given.file)]
        with naming_flags(None):
            return read_mortality(
                files, given.period, given.country, exit_age, where=given.where, sheet=given.sheet
            )
    if picks := sorted(given.model_fields_set & {"period", "country", "where", "sheet"}):
        raise InputError(f"mortality: {' and '.join(picks)} would choose the rows of a table; give its file.")
    if given.rates is not None:
        rates = varying(given.rates, "mortality.rates", BY_SEX_AND_AGE, (0, 10), " deaths per person-year")
        return complete(rates, "mortality.rates", BY_SEX_AND_AGE, exit_age)
    if given.life_expectancy is not None:
        key, axes = "mortality.life_expectancy", {"sex": SEXES}
        years = complete(varying(given.life_expectancy, key, axes, LIFE_EXPECTANCIES, " years"), key, axes)
        return np.stack([brass_mortality(own) for own in years.tolist()])
    return None


def _record(file: ActivityFile, setting: Setting) -> str:
    lines = []
    if file.mortality.file is not None:
        lines.append(f"Read from {file.mortality.file!r}. These lines can stand for it under [mortality]:")
        lines += [
            f"rates.{sex} = {as_toml(rates)}" for sex, rates in zip(SEXES, setting.mortality, strict=True)
        ]
    for programme in (programme for programme in setting.programmes if math.isfinite(programme.table_ends)):
        lines.append(f"As read from its table, with any delay added, under [programmes.{programme.name}]:")
        lines += [
            f"coverage.{sex} = {json.dumps(x)}" for sex, x in zip(SEXES, programme.coverage, strict=True) if x
        ]
    return "\n".join(lines)


def _moves(moves: list[Move], name: str, kind: str, places: Sequence[str]) -> list[tuple[int, int, Any]]:
    """Each entry's place of origin, destination, and rates by sex and age."""
    found: dict[tuple[int, int], np.ndarray] = {}
    for row, move in enumerate(moves, 1):
        key = f"{name}[{row}]"
        for place in (move.source, move.to):
            if place not in places:
                raise unknown(kind, place, places, key)
        old, new = places.index(move.source), places.index(move.to)
        if old == new:
            raise InputError(f"{key}: from and to are both {move.to!r}; name two different {kind}s.")
        if (old, new) in found:
            raise InputError(
                f"{key}: {move.source} to {move.to} is given twice. One rate can be a table by sex and age."
            )
        found[old, new] = np.nan_to_num(varying(move.rate, f"{key}.rate", BY_SEX_AND_AGE, RATE))
    return [(old, new, rate) for (old, new), rate in found.items()]


def _migration(moves: list[Move], levels: tuple[str, ...]) -> Float[np.ndarray, "sex old new year"] | None:
    rates = np.zeros((len(SEXES), len(levels), len(levels), OLDEST))
    for old, new, rate in _moves(moves, "migration", "level", levels):
        rates[:, old, new] = rate
    return rates if rates.any() else None


def _age_preference(
    given: AgePreference, edges: Float[np.ndarray, " edge"]
) -> Float[np.ndarray, "sex age partner_age"]:
    """The matrices on the model's age groups, taking people and their choices as even within a band."""
    key = "mixing.age_preference"
    bands = edges if given.age_edges is None else _checked_edges(given.age_edges, f"{key}.age_edges")
    count = len(bands) - 1
    for sex, rows in zip(SEXES, (given.male, given.female), strict=True):
        if len(rows) != count or any(len(row) != count for row in rows):
            raise InputError(
                f"{key}.{sex}: give {count} rows of {count} weights, for the {count} age groups of "
                + (
                    "its age_edges."
                    if given.age_edges
                    else "the model; or give the matrix its own age_edges."
                )
            )
    weights = np.array([given.male, given.female])
    totals = weights.sum(-1, keepdims=True)
    shares = weights / np.where(totals > 0, totals, 1)
    common = np.maximum(np.minimum(edges[1:, None], bands[1:]) - np.maximum(edges[:-1, None], bands[:-1]), 0)
    return (common / np.diff(edges)[:, None]) @ shares @ (common / np.diff(bands)).T


def _space(space: Space, setting: Setting) -> Space:
    """The parameters, less any of Table S1's defaults and ranges that mean nothing in this setting."""
    plain = tuple(f"level{at}" for at in range(len(setting.levels)))
    if len(space) < len(activity_space(replace(setting, levels=plain))):
        raise InputError(
            "behaviour.levels: one of these names would give a parameter the name of another, "
            "as cross_gen would in cross_gen_share. Choose another."
        )
    changed = []
    if setting.acts is not None:
        needed = {
            name: meaning for name, meaning in PER_ACT.items() if name == "transmission" or not setting.art
        }
        changed += [replace(space[n], default=math.nan, range=None, meaning=m) for n, m in needed.items()]
    for name in (name for name in space if name.startswith("age_gap") and setting.age_preference is not None):
        changed.append(replace(space[name], swept=False, meaning="unused: age_preference replaces it"))
    return Space([*space.values(), *changed])
