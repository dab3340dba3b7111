"""Death rates and population by sex and single year of age, from tables such as the UN's."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from jaxtyping import Float

from hivjax.core.errors import InputError, option, unknown
from hivjax.data.reader.age_tables import SEXES, AgeTable, Cell, Measure, read_age_tables
from hivjax.data.reader.labels import OLDEST, span_of, words
from hivjax.data.reader.options import Options, Where
from hivjax.data.reader.publishers import publisher_of
from hivjax.data.reader.vocabulary import evidence_in
from hivjax.data.tables.table import key, listed, shown

Files = Path | str | Sequence[Path | str]

_MORTALITY = Measure(
    "mortality",
    words("mx death_rate nmx m_x central_death_rate_m_x_n mortality_rate mortality rate value"),
    "mx of deaths per person-year, or columns male and female",
    re.compile(
        r"probabilit\w+|\bn?qx[mfb]?\b|\bq x\b|expectancy|survivors|fertility|\bpop[mf]?\b|per (?:1|10|100) ?000"
    ),
)
_POPULATION = Measure(
    "population",
    words("population pop thousands persons people pop_size population_size n_alive count number n value"),
    "population, or columns male and female",
    re.compile(
        r"\bdeaths?\b|mortality|\bmx[mfb]?\b|fertility|births|migra\w+|percent\w*|\bhiv (?:prev|pos)\w*"
    ),
)
# Rates per 1,000 or in percent pass 1 a year well before this age, and no real population's do.
_VERY_OLD = 85
_PEOPLE = {"persons": 1, "thousands": 1000, "millions": 1_000_000}
# Every country has fewer thousands of people than this.
_MOST_THOUSANDS = 2_000_000


def read_mortality(
    path: Files,
    period: str | None,
    country: str | None,
    exit_age: float,
    *,
    where: Where | None = None,
    sheet: str | None = None,
    entry_age: float = 0,
) -> Float[np.ndarray, "sex year_of_age"]:
    """Deaths per person-year of males and females at ages 0 to 119, from the rows for one period and country.

    Args:
        path: A table, or one for each sex. Given mxM.txt alone, mxF.txt is read from beside it.
        exit_age: Every age from `entry_age` up to this must have a rate. Others that have none get 0.
        where: The rows to keep, as {column: value}.
        sheet: The name of a workbook's sheet.
    """
    sources = read_age_tables(path, _MORTALITY, Options.of(country, where=where, sheet=sheet))
    found: dict[str, list[tuple[AgeTable, Cell]]] = {}
    for source in sources:
        _check_country(source, country, 'Choose under [mortality], as country = "{}".')
        for cell in _of_period(source, period):
            found.setdefault(cell.sex or "both", []).append((source, cell))
    table, name = sources[0].table, " and ".join(dict.fromkeys(source.table.name for source in sources))
    if set(found) == {"both"}:
        table.notice("it does not tell the sexes apart, so both get the same death rates.")
        found = dict.fromkeys(SEXES, found["both"])

    rates, starts = np.full((len(SEXES), OLDEST), np.nan), []
    for own, sex in zip(rates, SEXES, strict=True):
        source, cells = _one_table(found.get(sex, []), name, f"sex {sex}")
        spans = source.spans(cells, open_ended=True)
        for cell, span in zip(cells, spans, strict=True):
            own[span] = _rate(source, cell, span.start)
        starts.append({span.start for span in spans})
    _check_alike(starts, name)
    for sex_at, age in np.argwhere(np.isnan(rates[:, int(entry_age) : math.ceil(exit_age)]))[:1]:
        raise InputError(
            f"{name}: no value for sex {SEXES[sex_at]}, age {age + int(entry_age)}. "
            f"Give one for every sex and age from {entry_age:g} to {math.ceil(exit_age) - 1}."
        )
    if (last := max(starts[0])) + 10 < exit_age:
        table.notice(f"its rates for age {last} are used for all older ages in the model.")
    return np.nan_to_num(rates)


def read_population(
    path: Files,
    *,
    country: str | None = None,
    where: Where | None = None,
    sheet: str | None = None,
    units: str | None = None,
) -> xr.DataArray:
    """Persons by year, sex and single year of age from 0 to 119, with each band spread evenly over its ages.

    Ages below or above the table's hold 0. The attributes `age_min` and `age_max` give those that it covers.

    Args:
        path: A table, or one for each sex. Given popM.txt alone, popF.txt is read from beside it.
        where: The rows to keep, as {column: value}.
        sheet: The name of a workbook's sheet.
        units: "persons", "thousands" or "millions". It overrides what the file states.
    """
    if units is not None and units not in _PEOPLE:
        raise unknown("units", units, _PEOPLE, option("units"))
    sources = read_age_tables(path, _POPULATION, Options.of(country, where=where, sheet=sheet))
    name = " and ".join(dict.fromkeys(source.table.name for source in sources))
    found: dict[tuple[float, str | None], list[tuple[AgeTable, Cell]]] = {}
    for source in sources:
        _check_country(source, country, f"Choose one with {option('country')}, such as {{}}.")
        for cell in source.cells():
            found.setdefault((_year(source, cell), cell.sex), []).append((source, cell))
    if {sex for _, sex in found}.isdisjoint(SEXES):
        raise InputError(
            f"{name}: it does not tell the sexes apart. Give a column sex, or columns male and female."
        )

    years = sorted({year for year, _ in found})
    people = np.full((len(years), len(SEXES), OLDEST), np.nan)
    scales = {source: _PEOPLE[units] if units else _scale(source) for source in sources}
    for year, by_sex in zip(years, people, strict=True):
        starts = []
        for own, sex in zip(by_sex, SEXES, strict=True):
            source, cells = _one_table(found.get((year, sex), []), name, f"sex {sex} in {year:g}")
            spans = source.spans(cells, open_ended=False)
            for cell, span in zip(cells, spans, strict=True):
                own[span] = _count(source, cell, scales[source]) / (span.stop - span.start)
            starts.append({span.start for span in spans})
        _check_alike(starts, f"{name}, in {year:g}")
    covered = np.flatnonzero(~np.isnan(people).all((0, 1)))
    low, high = int(covered[0]), int(covered[-1])
    # The top band may start at another age in some years, so only a gap below a year's own oldest age is one.
    gaps = np.isnan(people) & np.maximum.accumulate(~np.isnan(people[..., ::-1]), axis=-1)[..., ::-1]
    for at, sex_at, age in np.argwhere(gaps[..., low:])[:1]:
        raise InputError(f"{name}: no value for sex {SEXES[sex_at]}, age {age + low} in {years[at]:g}.")
    if None in scales.values():
        _check_persons(sources[0], np.nansum(people, (1, 2)).max(), list(found.values()))
    if low > 0 or high < _VERY_OLD:
        sources[0].table.notice(f"it covers ages {low} to {high} only, so nobody is counted at other ages.")
    return xr.DataArray(
        np.nan_to_num(people),
        {"year": years, "sex": list(SEXES), "age": np.arange(OLDEST)},
        ("year", "sex", "age"),
        "population",
        {"long_name": "population", "units": "persons", "age_min": low, "age_max": high},
    )


def _check_country(source: AgeTable, country: str | None, remedy: str) -> None:
    if country is not None and not source.places:
        raise InputError(f"{source.table.name} has no country column; leave country out.")
    if country is None and len(found := source.countries) > 1:
        raise InputError(
            f"{source.table.name} holds more than one country: {listed(found, 15)}. {remedy.format(found[0])}"
        )


def _of_period(source: AgeTable, period: str | None) -> list[Cell]:
    name, cells = source.table.name, list(source.cells())
    found = list(dict.fromkeys(cell.period for cell in cells))
    if period is None:
        if len(found) > 1:
            raise InputError(
                f"{name} holds more than one period: {listed(found, 15)}. "
                f'Choose under [mortality], as period = "{found[0]}".'
            )
        return cells
    if found == [""]:
        raise InputError(f"{name} has no period column; remove period from [mortality].")
    if not (chosen := {own for own in found if key(own) == key(str(period).removesuffix(".0"))}):
        raise InputError(f"{name} has no period {str(period)!r}. It holds {listed(found, 15)}.")
    return [cell for cell in cells if cell.period in chosen]


def _one_table(found: list[tuple[AgeTable, Cell]], name: str, whom: str) -> tuple[AgeTable, list[Cell]]:
    sources = {source for source, _ in found}
    if len(sources) != 1:
        raise InputError(f"{name}: {'more than one table has' if sources else 'no'} rows for {whom}.")
    return sources.pop(), [cell for _, cell in found]


def _check_alike(starts: list[set[int]], name: str) -> None:
    """A lone age holds until the next, so a lost row shows only against the other sex's."""
    for age in sorted(starts[0] ^ starts[1]):
        raise InputError(f"{name}: no {SEXES[age in starts[0]]} row for age {age}; the other sex has one.")


def _rate(source: AgeTable, cell: Cell, age: int) -> float:
    table, text = source.table, source.table.cell(cell.row, cell.place)
    rate = table.number(text.removesuffix("%").rstrip(), cell.row, cell.place)
    if text.endswith("%") or "%" in table.header[cell.place]:
        raise InputError(f"{table.where(cell.row)}: give deaths per person-year, not percentages.")
    if not 0 <= rate <= (1 if age < _VERY_OLD else 10) or evidence_in(source.cell(cell.row, "unit")).units:
        raise InputError(
            f"{table.where(cell.row)}: {shown(text)} is no death rate at age {age}. "
            "Give deaths per person-year, not per 100 or per 1,000."
        )
    if rate == 1 and table.columns[cell.place] == "value":
        raise InputError(
            f"{table.where(cell.row)}: a value of 1 could be a death rate, but is how a table of probabilities of "
            "dying (qx) ends. If these are rates, name the column mx."
        )
    return rate


def _year(source: AgeTable, cell: Cell) -> float:
    if not cell.period:
        for text in (*source.titles, source.path.stem):
            if (year := evidence_in(text).year) is not None:
                source.table.notice(f"took the year {year:g} from {shown(text)}; a column year overrides it.")
                return year
        raise InputError(f"{source.table.where()}: a population table needs a column year.")
    year = span_of(cell.period) or (
        float(cell.period) if re.fullmatch(r"[0-9]{4}(?:\.[0-9]+)?", cell.period) else 0
    )
    if not 1900 <= year <= 2200:
        raise InputError(
            f"{source.table.where(cell.row)}: {shown(cell.period)} is no year from 1900 to 2200."
        )
    return year


def _scale(source: AgeTable) -> int | None:
    """The people that 1 stands for, as the header, the cells of units, the titles or the publisher say."""
    table, cells = source.table, list(source.cells())
    headers, units = (
        {table.header[cell.place] for cell in cells},
        {source.cell(cell.row, "unit") for cell in cells},
    )
    for texts in (headers, units, source.titles):
        said = re.sub(r"(?<![0-9])(?:'|1[, ]?)?000s?(?![0-9])", "thousand", " ".join(texts).lower())
        scales = {scale for word, scale in _PEOPLE.items() if word.removesuffix("s") in said}
        if len(scales - {1}) > 1 or (texts is units and len(scales) > 1):
            raise InputError(f"{table.name}: its values are in several units. Give them all in one.")
        if scales and (scales != {1} or texts is not source.titles):
            return max(scales)
    if (publisher := publisher_of(table.columns)).thousands:
        table.notice(
            f"laid out as a table from {publisher.name}, so took thousands; {option('units')} overrides it."
        )
        return 1000
    return None


def _count(source: AgeTable, cell: Cell, scale: int | None) -> float:
    table, text = source.table, source.table.cell(cell.row, cell.place)
    # Persons are whole, so among them 4,175 is no fraction. Thousands need not be.
    count = table.number(text, cell.row, cell.place, count=scale in (None, 1))
    if not 0 <= count < math.inf or "%" in table.header[cell.place]:
        raise InputError(
            f"{table.where(cell.row)}: {shown(text)} in {table.label(cell.place)} is no number of people."
        )
    return count * (scale or 1)


def _check_persons(source: AgeTable, total: float, groups: list[list[tuple[AgeTable, Cell]]]) -> None:
    """Values with no units are persons, unless they are as few, and as broken, as a country's thousands."""
    if total < _MOST_THOUSANDS and any(
        _count(own, cell, None) % 1 for group in groups for own, cell in group
    ):
        raise InputError(
            f"{source.table.name}: a total of {total:,.1f} could be persons or thousands. "
            f"Give {option('units', 'persons')} or {option('units', 'thousands')}, or say which in the header."
        )
    if total < _MOST_THOUSANDS / 10:
        source.table.notice(
            f"took its total of {total:,.0f} as persons; {option('units', 'thousands')} overrides it."
        )
