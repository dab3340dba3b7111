"""Background death rates from a life table in a file."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
from jaxtyping import Float

from hivjax.config.toml import shown
from hivjax.core.errors import InputError, unknown
from hivjax.data.reader.labels import ages_of, sex_of
from hivjax.data.tables import Table, key, read_table
from hivjax.data.tables.table import listed
from hivjax.models.activity.varying import SEXES, YEARS, age_spans, complete

# The names that each column goes by, the preferred first. They include those of the UN's life tables.
COLUMNS = {
    "age": ("age_start", "agegrpstart", "age", "age_group", "agegrp", "age_x", "ages", "x"),
    "rate": (
        "mx",
        "nmx",
        "m_x",
        "central_death_rate_m_x_n",
        "death_rate",
        "mortality_rate",
        "mortality",
        "rate",
    ),
    "sex": ("sex", "gender"),
    "period": ("period", "year", "time"),
    "country": ("country", "location", "entity", "country_name"),
}
_NAMES = {name for names in COLUMNS.values() for name in names}
# Rates per 1,000 or in percent pass 1 a year well before this age, and no real population's do.
_VERY_OLD = 85


def read_mortality(
    path: Path, period: str | None, country: str | None, exit_age: float
) -> Float[np.ndarray, "sex year_of_age"]:
    """Deaths per person-year, from the rows for one period and country."""
    table = read_table(path, known=lambda cell: key(cell) in _NAMES or sex_of(cell) in SEXES)
    rows: list[int] = list(range(len(table)))
    rows = _choose(table, _choose(table, rows, "country", country), "period", period)
    if (ages := _column(table, "age")) is None:
        raise _lacking(table, "age_start (or age, or age_group)")

    rates = np.full((len(SEXES), len(YEARS)), np.nan)
    starts = []
    for own, (column, chosen) in zip(rates, _by_sex(table, rows), strict=True):
        spans = _spans(table, chosen, ages)
        for row, span in zip(chosen, spans, strict=True):
            own[span] = _rate(table, row, column, span.start)
        starts.append({span.start for span in spans})
    # A lone age holds until the next, so a lost row shows only against the other sex's.
    for age in sorted(starts[0] ^ starts[1]):
        raise InputError(
            f"{table.name}: no {SEXES[age in starts[0]]} row for age {age}; the other sex has one."
        )
    rates = complete(rates, table.name, {"sex": SEXES, "age": YEARS}, exit_age)
    if (last := max(starts[0])) + 10 < exit_age:
        table.notice(f"its rates for age {last} are used for all older ages in the model.")
    return rates


def _column(table: Table, kind: str) -> int | None:
    return next((table.position(name) for name in COLUMNS[kind] if name in table), None)


def _lacking(table: Table, wanted: str) -> InputError:
    names = listed([shown(name) for name in table.header if name], 20)
    return InputError(f"{table.where()}: a mortality table needs a column {wanted}. The columns are {names}.")


def _choose(table: Table, rows: list[int], kind: str, wanted: str | None) -> list[int]:
    """The rows of one period or country."""
    if (column := _column(table, kind)) is None:
        if wanted is not None:
            raise InputError(f"{table.name} has no {kind} column; remove {kind} from [mortality].")
        return rows
    cells = dict.fromkeys(table.cell(row, column) for row in rows)
    if "" in cells and len(cells) > 1:
        row = next(row for row in rows if not table.cell(row, column))
        raise InputError(f"{table.where(row)}: the {kind} is empty, as under a merged cell. Fill it in.")
    keys = {cell: key(cell.removesuffix(".0")) for cell in cells}
    found = list({own: cell for cell, own in keys.items()}.values())
    if wanted is None and len(found) > 1:
        raise InputError(
            f"{table.name} holds more than one {kind}: {listed(found, 15)}. "
            f'Choose under [mortality], as {kind} = "{found[0]}".'
        )
    if wanted is None:
        return rows
    if key(wanted) not in keys.values():
        if kind == "country" and len(found) > 15:
            raise unknown(kind, wanted, found, table.name)
        raise InputError(f"{table.name} has no {kind} {wanted!r}. It holds {listed(found, 15)}.")
    chosen = {cell for cell, own in keys.items() if own == key(wanted)}
    return [row for row in rows if table.cell(row, column) in chosen]


def _by_sex(table: Table, rows: list[int]) -> list[tuple[int, list[int]]]:
    """For men and for women, the column and the rows that hold their rates."""
    sexes, rates = _column(table, "sex"), _column(table, "rate")
    wide = [[at for at, name in enumerate(table.header) if sex_of(name) == sex] for sex in SEXES]
    if sexes is None and all(len(columns) == 1 for columns in wide):
        return [(columns[0], rows) for columns in wide]
    if rates is None:
        raise _lacking(table, "mx of deaths per person-year, or columns male and female")

    groups: dict[str, list[int]] = {}
    for row in rows:
        cell = "both" if sexes is None else table.cell(row, sexes)
        if (sex := sex_of(cell)) is None:
            raise InputError(f"{table.where(row)}: the sex must be male, female or both, not {shown(cell)}.")
        groups.setdefault(sex, []).append(row)
    if set(groups) == {"both"}:
        table.notice("it does not tell the sexes apart, so both get the same death rates.")
        return [(rates, rows)] * 2
    for sex in SEXES:
        if sex not in groups:
            raise InputError(f"{table.name}: no rows for sex {sex}.")
    return [(rates, groups[sex]) for sex in SEXES]


def _spans(table: Table, rows: Collection[int], column: int) -> list[slice]:
    lines: dict[tuple[float, float], int] = {}
    for row in rows:
        cell = table.cell(row, column)
        if (ages := ages_of(cell)) is None:
            raise InputError(
                f"{table.where(row)}: the age must be whole years, as 15, 15-19 or 85+, not {shown(cell)}."
            )
        if (first := lines.setdefault(ages, row)) != row:
            raise InputError(
                f"{table.where(row)}: age {cell} is also on line {table.lines[first]}. "
                "Keep one row for each sex and age in a period."
            )
    return age_spans([table.cell(row, column) for row in rows], table.name)


def _rate(table: Table, row: int, column: int, age: int) -> float:
    cell = table.cell(row, column)
    rate = table.number(cell.removesuffix("%").rstrip(), row, column)
    if cell.endswith("%") or "%" in table.header[column]:
        raise InputError(f"{table.where(row)}: give deaths per person-year, not percentages.")
    if not 0 <= rate <= (1 if age < _VERY_OLD else 10):
        raise InputError(
            f"{table.where(row)}: {shown(cell)} is no death rate at age {age}. "
            "Give deaths per person-year, not per 100 or per 1,000."
        )
    return rate
