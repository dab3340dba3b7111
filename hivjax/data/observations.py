"""Observations: read from built-in cohorts and people's files, and printed as a tidy table."""

import csv
import difflib
import io
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hivjax.core.errors import InputError, log, option
from hivjax.core.files import as_path
from hivjax.core.limits import check_limit
from hivjax.data.cohorts import COHORTS
from hivjax.data.reader.file import read_file
from hivjax.data.reader.options import Options, Where
from hivjax.data.reader.record import HIGH_INCIDENCE, QUANTITIES, Observation
from hivjax.data.tables.numbers import TWO_WAYS
from hivjax.data.writing import as_text

Source = str | Path | Sequence[str | Path]

_VARIABLES = {
    "observed": (float, "observed proportion, or rate per person-year", "1"),
    "n": (float, "effective sample size (person-years for incidence)", "1"),
    "year": (float, "time of the observation", "year"),
    "sex": (str, "sex", "1"),
    "age_min": (float, "youngest age, inclusive", "year"),
    "age_max": (float, "oldest age, inclusive", "year"),
    "group": (str, "risk group", "1"),
    "quantity": (str, "what was measured", "1"),
    "survey": (str, "kind of survey", "1"),
    "origin": (str, "where the observation was read", "1"),
}


def read_observations(
    source: Source,
    *,
    country: str | None = None,
    sex: str | None = None,
    ages: str | Sequence[float] | None = None,
    units: str | None = None,
    quantity: str | None = None,
    survey: str | None = None,
    where: Where | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> xr.Dataset:
    """Read built-in cohorts or files into one Dataset over `observation`.

    Whatever is assumed or skipped is logged, and kept in the `caveats` attribute. Anything ambiguous or
    impossible raises InputError.

    Args:
        source: A built-in cohort such as "masaka", a CSV, TSV or xlsx file, or several of these.
        country: Which country, or area of one, to take from a file with several, by name or code.
        sex: "male", "female" or "both". Like `ages`, `quantity` and `survey`, it says what a file does
            not, and picks the matching rows where the file does say.
        ages: Inclusive, as "15-49", "50+" or a pair.
        units: "percent", "proportion", "per-1000" or "per-100000". It overrides what the file states.
        quantity: "prevalence", "incidence", "art_coverage" or "ever_infected".
        survey: "household" or "antenatal".
        where: The rows to keep, as {column: value} or {column: [value, ...]}. A row must match every column.
        sheet: The name of a workbook's sheet.
        columns: Which column is which, as {role: header}: {"prevalence": "p_hat", "n": "Sample"}. Here and in
            `where`, a column may also be given by its number, from 1.
    """
    return _read(source, Options.of(country, sex, ages, units, quantity, survey, where, sheet, columns))


def explain_observations(source: Source, **arguments: Any) -> str:
    """How `read_observations`, given the same arguments, takes each column and unit, and which rows it leaves out.

    If the source is refused, what was understood until then is a note of the InputError.
    """
    account: list[str] = []
    try:
        found = _read(source, Options.of(**arguments), account)
    except InputError as error:
        if account:
            error.add_note("\n".join(account).strip())
        raise
    return "\n".join([*account, f"Observations read: {found.sizes['observation']:,}"])


def read_coverage(
    path: str | Path,
    *,
    country: str | None = None,
    where: Where | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    units: str | None = None,
) -> xr.Dataset:
    """Read one programme's coverage, as proportions, into a Dataset like that of `read_observations`.

    Its `quantity` is "art_coverage", "circumcision", "prep", "condoms" or "viral_suppression", or "coverage" where
    the file does not name the programme. Ages that it does not give are NaN, and an n that it does not give is 1,000.
    """
    options = Options.of(country, units=units, where=where, sheet=sheet, columns=columns, coverage=True)
    name, rows, caveats = read_file(as_path(path), options)
    if len(programmes := list(dict.fromkeys(row.quantity for row in rows))) > 1:
        raise InputError(
            f"{name}: holds the coverage of {' and '.join(programmes)}. Choose the rows of one with "
            f"{option('where')}, or its column with {option('columns', {'coverage': 'NAME'})}."
        )
    return _dataset(rows).assign_attrs(name=name, caveats="\n".join(caveats))


def _read(source: Source, options: Options, account: list[str] | None = None) -> xr.Dataset:
    sources = [source] if isinstance(source, str | os.PathLike) else list(source)
    if not sources:
        raise InputError(f"{option('data')}: give a file, or one of {', '.join(COHORTS)}.")
    if all(map(_is_cohort, sources)) and (unused := _for_files(options, sources)):
        raise InputError(
            f"{sources[0]}: this is a built-in cohort, and {unused} is for a file. Leave it out."
        )
    names: list[str] = []
    caveats: list[str] = []
    rows: list[Observation] = []
    for one in sources:
        name, found, notices = _read_one(one, options, account)
        if account is not None:
            account += [*notices, ""] if _is_cohort(one) else [""]
        earlier = {(row.subject, row.observed, row.n) for row in rows}
        repeats = [row.origin for row in found if (row.subject, row.observed, row.n) in earlier]
        if len(repeats) == len(found):
            raise InputError(f"{name} repeats earlier data, which would count twice. Give it once.")
        if repeats:
            notices.append(f"{repeats[0]}: the first of {len(repeats)} row(s) that repeat earlier data.")
            log.warning(notices[-1])
        names.append(name)
        rows += found
        caveats += notices
        check_limit("observations", len(rows), name)
    place = {"country": options.country} if options.country else {}
    return _dataset(rows).assign_attrs(place, name=", ".join(names), caveats="\n".join(caveats))


def _is_cohort(source: str | Path) -> bool:
    return isinstance(source, str) and source.lower() in COHORTS


def _for_files(options: Options, cohorts: Sequence[str | Path]) -> str:
    """The first option given that these built-in cohorts have no use for, if there is one."""
    given = [
        name
        for name in ("country", "units", "where", "sheet", "columns")
        if getattr(options, name) not in (None, {})
    ]
    if (options.country or "").lower() in ("uganda", "uga") and "knight" not in map(
        str.lower, map(str, cohorts)
    ):
        given.remove("country")
    return option(given[0]) if given else ""


def _read_one(
    source: str | Path, options: Options, account: list[str] | None
) -> tuple[str, list[Observation], list[str]]:
    name = os.fspath(source)
    if _is_cohort(source):
        name = name.lower()
        rows, caveats = COHORTS[name]()
        if not (kept := [row for row in rows if options.admits(row)]):
            raise InputError(f"{name}: no row matches {options.selection}. `hivjax data {name}` prints them.")
        if len(kept) < len(rows):
            caveats.append(f"kept the {len(kept)} of {len(rows)} rows that match {options.selection}.")
        if unused := _for_files(options, [name]):
            caveats.append(f"{unused} applies only to the files.")
        if os.path.isfile(source):  # noqa: PTH113
            caveats.append(f"this is the built-in cohort; for the file of that name, give ./{source}.")
        caveats = [f"{name}: {caveat}" for caveat in caveats]
        for caveat in caveats:
            log.warning(caveat)
        return name, kept, caveats
    if not os.path.exists(as_path(name)):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        close = difflib.get_close_matches(name.lower()[:50], COHORTS, n=1, cutoff=0.75)
        hint = f"Did you mean {close[0]!r}?" if close else f"The built-in cohorts are {', '.join(COHORTS)}."
        raise InputError(f"{name}: no such file or built-in cohort. {hint}")
    return read_file(as_path(source), options, account)


def _dataset(rows: list[Observation]) -> xr.Dataset:
    columns = dict(zip(Observation._fields, zip(*rows, strict=True), strict=True))
    columns["age_min"], columns["age_max"] = zip(
        *(ages or (math.nan, math.nan) for ages in columns["ages"]), strict=True
    )
    variables: dict[str, tuple[str, np.ndarray, dict[str, str]]] = {
        name: ("observation", np.array(columns[name], kind), {"long_name": long_name, "units": units})
        for name, (kind, long_name, units) in _VARIABLES.items()
    }
    return xr.Dataset({name: variables.pop(name) for name in ("observed", "n")}, variables)


def tidy_csv(observations: xr.Dataset) -> str:
    """CSV that `read_observations` reads back the same, with columns beyond the usual six only as needed."""
    data = {name: observations[name].values.tolist() for name in _VARIABLES}
    columns = {name: data[name] for name in ("year", "sex", "age_min", "age_max")}
    # A model time such as 500 is read only beside a group.
    if set(data["group"]) != {"all"} or not all(1900 <= year <= 2200 for year in data["year"]):
        columns["group"] = data["group"]
    if set(data["quantity"]) <= set(QUANTITIES):
        for quantity in (quantity for quantity in QUANTITIES if quantity in data["quantity"]):
            pairs = zip(data["quantity"], data["observed"], strict=True)
            columns[quantity] = [value if its == quantity else math.nan for its, value in pairs]
    else:
        columns |= {"indicator": data["quantity"], "proportion": data["observed"]}
    columns["n"] = data["n"]
    if set(data["survey"]) != {"household"}:
        columns["survey"] = data["survey"]
    # Rows that measure the same thing would otherwise be refused as conflicting.
    subjects = [repr(row) for row in zip(*(data[name] for name in list(_VARIABLES)[2:-1]), strict=True)]
    if len(set(subjects)) < len(subjects):
        counters = {subject: itertools.count(1) for subject in subjects}
        columns["dataset"] = [next(counters[subject]) for subject in subjects]

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    high = any(rate > HIGH_INCIDENCE for rate in columns.get("incidence", ()))
    writer.writerow(f"{name}_per_person_year" if high and name == "incidence" else name for name in columns)
    writer.writerows([_cell(value) for value in row] for row in zip(*columns.values(), strict=True))
    return text.getvalue()


def _cell(value: float | str) -> object:
    if isinstance(value, str):
        return as_text(value)
    text = "" if math.isnan(value) else repr(value).removesuffix(".0")
    return text + "0" if TWO_WAYS.fullmatch(text) else text
