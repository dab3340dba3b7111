"""From a config file's [programmes] and population table to the setting."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hivjax.config.schema import DataFile
from hivjax.core.errors import InputError, blaming, log, naming_flags, unknown
from hivjax.core.parameters import Interval
from hivjax.models.activity.demography import OLDEST
from hivjax.models.activity.parameters import EFFICACY
from hivjax.models.activity.schema import PopulationCounts, ProgrammeEntry
from hivjax.models.activity.setting import (
    ENTRY_AGE,
    FIRST_YEAR,
    UNIT_COSTS,
    Points,
    PopulationTable,
    Programme,
)
from hivjax.models.activity.varying import SEXES

KINDS = ("art", *EFFICACY)
# Surveys end at this age, and so may the ages of circumcision, with little loss.
MIDDLE_AGE = 49


def programmes_of(
    entries: Mapping[str, ProgrammeEntry], folder: Path, levels: tuple[str, ...], exit_age: float
) -> tuple[Programme, ...]:
    found = []
    for name, entry in entries.items():
        with blaming(f"programmes.{name}"):
            found.append(_programme(name, entry, folder, levels, exit_age))
    if len(treating := [programme.name for programme in found if programme.kind == "art"]) > 1:
        raise InputError(
            f"programmes: {' and '.join(treating)} are both ART. Give one, with a coverage for each sex."
        )
    return tuple(found)


def _programme(
    name: str, entry: ProgrammeEntry, folder: Path, levels: tuple[str, ...], exit_age: float
) -> Programme:
    # A name becomes part of a parameter's, and of variables in results.
    if not re.fullmatch(r"[a-z][a-z0-9]*(?:_[a-z0-9]+)*", name) or len(name) > 40:
        raise InputError("a name is up to 40 small letters, digits and _, such as young_women.")
    if (kind := entry.kind or name) not in KINDS:
        raise (
            unknown("kind", kind, KINDS) if entry.kind else InputError(f"give its kind: {', '.join(KINDS)}.")
        )
    who = entry.who
    sex, (youngest, oldest) = (
        who.sex or ("male" if kind == "circumcision" else "both"),
        who.ages or (15, OLDEST),
    )
    if who.level not in ("all", *levels):
        raise unknown("level", who.level, levels, "who")
    if (
        not youngest <= oldest
        or youngest >= exit_age
        or oldest < ENTRY_AGE
        or (kind, sex) == ("circumcision", "female")
    ):
        raise InputError(
            f"who: it is for nobody at risk in the model, with sex {sex} and ages {youngest}-{oldest}."
        )
    if kind == "art" and (entry.efficacy is not None or who.level != "all" or sex != "both"):
        raise InputError(
            "ART takes no efficacy, level or sex. Set art_infectiousness, give a coverage for each sex, "
            "and use who.ages for the ages at which that coverage was measured."
        )

    if isinstance(entry.coverage, dict):
        check_sexes(sex, entry.coverage, "coverage")
        if kind == "art" and len(entry.coverage) < len(SEXES):
            raise InputError("coverage: give one for both sexes, or one for each.")
    if kind == "circumcision" and oldest < MIDDLE_AGE:
        log.warning(
            f"programmes.{name}: men lose its protection after age {oldest}. End who.ages at 119 to keep it."
        )

    paths, ends = [], []
    for own in SEXES:
        given = entry.coverage.get(own, ()) if isinstance(entry.coverage, dict) else entry.coverage
        if isinstance(given, DataFile):
            given = _read(given, folder, own, (youngest, oldest), kind) if sex in (own, "both") else ()
            ends += [year + entry.delay for year, _ in given[-1:]]
        path = tuple((year + entry.delay, share) for year, share in given)
        if path and not FIRST_YEAR - 100 <= path[0][0] <= path[-1][0] <= 2500:
            raise InputError(
                f"coverage: {path[0][0]:g} to {path[-1][0]:g} are not calendar years. Each pair is [year, share]."
            )
        # Some men were always circumcised. Anything else is 0 before it is first known.
        paths.append(path if kind == "circumcision" or not path else ((path[0][0], 0.0), *path))
    return Programme(
        name,
        kind,
        (paths[0], paths[1]),
        sex,
        who.level,
        (youngest, oldest),
        unit_cost=UNIT_COSTS[kind] if entry.unit_cost is None else entry.unit_cost,
        saturation=entry.saturation,
        placeholder=entry.unit_cost is None or entry.placeholder,
        table_ends=min(ends, default=np.inf),
    )


def check_sexes(sex: str, given: Iterable[str], key: str) -> None:
    """Refuse a coverage for a sex that the programme is not for."""
    for other in (other for other in given if sex not in (other, "both")):
        raise InputError(f"{key}.{other}: that is for nobody, since the programme is for the {sex} sex.")


def _read(file: DataFile, folder: Path, sex: str, ages: Interval, kind: str) -> Points:
    """One sex's coverage in each year of a table: from its own rows or else those for both, averaged over `ages`."""
    from hivjax.data.observations import read_coverage

    options = file.model_dump(exclude={"file"}, exclude_none=True)
    if unused := sorted(options.keys() & {"sex", "ages", "quantity", "survey"}):
        raise InputError(
            f"coverage: {unused[0]} does not apply to a table of coverage. Use `where`, or `who`."
        )
    with naming_flags(None):
        table = read_coverage(folder / file.file, **options)
    if (named := table["quantity"].values[0].removesuffix("_coverage")) not in (kind, "coverage"):
        raise InputError(f"coverage: {file.file} is of {named}, and this programme is of {kind}.")
    rows = table.to_dataframe().fillna({"age_min": ages[0], "age_max": ages[1]})
    rows["weight"] = (np.minimum(rows["age_max"], ages[1]) + 1 - np.maximum(rows["age_min"], ages[0])).clip(0)
    points = []
    for year, own in rows[(rows["weight"] > 0) & rows["sex"].isin([sex, "both"])].groupby("year"):
        own = own[own["sex"] == sex] if (own["sex"] == sex).any() else own
        points.append((float(year), float(np.average(own["observed"], weights=own["weight"]))))
    if not points:
        raise InputError(f"coverage: {file.file} has no row for sex {sex} at ages {ages[0]:g}-{ages[1]:g}.")
    if rows["age_min"].nunique() > 1:
        remedy = " For a path by age, give each band a programme." * (kind not in ("art", "circumcision"))
        log.warning(f"{file.file}: coverage is averaged over its ages.{remedy}")
    return tuple(points)


def population_of(given: DataFile | PopulationCounts, folder: Path, edges: np.ndarray) -> PopulationTable:
    with blaming("population.table"):
        table = _counts(given) if isinstance(given, PopulationCounts) else _population_file(given, folder)
        youngest, oldest = table.ages
        entry = edges[edges <= ENTRY_AGE][-1]
        if entry < max(youngest, 1) or entry % 1 or entry + 4 > oldest:
            raise InputError(
                f"it covers ages {youngest}-{oldest}, and must cover the five years from an edge of the model's "
                f"age groups at a whole age from 1 to {ENTRY_AGE}."
            )
        if (
            not ((edges[:-1] >= youngest) & (edges[1:] <= oldest + 1)).any()
            or not table.people[..., youngest : oldest + 1].all()
        ):
            raise InputError(
                f"it must have people at every age from {youngest} to {oldest}, and cover a whole age group."
            )
        if len(table.years) < 2 or table.years[0] > FIRST_YEAR + 20:
            raise InputError(
                f"it must begin by {FIRST_YEAR + 20:g}, before the epidemic, and have two years or more."
            )
        return table


def _population_file(file: DataFile, folder: Path) -> PopulationTable:
    from hivjax.data.demography import read_population

    options: dict[str, Any] = file.model_dump(exclude={"file"}, exclude_none=True)
    if unused := sorted(options.keys() - {"country", "where", "sheet", "units"}):
        raise InputError(f"{unused[0]} does not apply to a table of population.")
    with naming_flags(None):
        people: xr.DataArray = read_population(folder / file.file, **options)
    # The oldest ages of a published table are often empty.
    oldest = min(people.attrs["age_max"], int(np.flatnonzero(people.values.all((0, 1))).max(initial=0)))
    return PopulationTable(
        people["year"].values.astype(float), people.values, (people.attrs["age_min"], oldest)
    )


def _counts(given: PopulationCounts) -> PopulationTable:
    edges = given.age_edges
    if (
        (np.diff(edges) <= 0).any()
        or given.male.keys() != given.female.keys()
        or not all(map(str.isdigit, given.male))
    ):
        raise InputError(
            "age_edges must rise, and male and female must have the same whole years as their keys."
        )
    years = sorted(given.male, key=int)
    people = np.zeros((len(years), len(SEXES), OLDEST))
    for at, year in enumerate(years):
        for sex, counts in enumerate((given.male[year], given.female[year])):
            if len(counts) != len(edges) - 1:
                raise InputError(
                    f"{SEXES[sex]}.{year}: give {len(edges) - 1} counts, one for each band of age_edges."
                )
            people[at, sex, edges[0] : edges[-1]] = np.repeat(
                np.divide(counts, np.diff(edges)), np.diff(edges)
            )
    return PopulationTable(np.array(years, float), people, (edges[0], edges[-1] - 1))
