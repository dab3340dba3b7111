"""A column of years, spans of years or dates, as decimal years."""

import re
from functools import cached_property

from hivjax.core.errors import InputError
from hivjax.data.reader import labels
from hivjax.data.reader.layout import NEEDED
from hivjax.data.reader.publishers import HOUSEHOLD_SURVEY
from hivjax.data.tables.numbers import is_missing, parse
from hivjax.data.tables.table import Table, shown

# DHS names a survey "2015-16 DHS", and the World Bank a year "2000 [YR2000]".
_DECORATED = re.compile(r"(?:FY ?|YR)?([0-9]{4}(?:[-–/][0-9]{2,4})?)(?: [A-Z]{3,6}| \[YR[0-9]{4}\]|\*+)?")
_WITHIN = re.compile(r"(?<![0-9])(?:19|20)[0-9]{2}(?:[-–/][0-9]{2,4})?(?![0-9])")


class Years:
    """Reads the cells of one column, which between them settle what 01/02/2004 or 2004-06 means."""

    def __init__(self, table: Table, place: int, model_time: bool) -> None:
        self._table, self._place, self._model_time = table, place, model_time

    def __getitem__(self, row: int) -> float:
        year = self._read(row)
        first, last = (0, 1e6) if self._model_time else labels.YEARS
        if not first <= year <= last:
            raise InputError(
                f"{self._table.where(row)}: year {shown(self._table.cell(row, self._place))} is impossible. "
                f"Give a year from {labels.YEARS[0]} to {labels.YEARS[1]}, or a model's time beside a group."
            )
        return year

    def _read(self, row: int) -> float:
        table, typed = self._table, self._table.cell(row, self._place)
        cell = _bare(typed)
        if parse(cell, ".") is not None or parse(cell, ",") is not None:
            return table.number(cell, row, self._place, count=not self._model_time)
        if (quarter := labels.quarter_of(cell)) is not None:
            table.notice("a quarter is taken at its middle, so that 2016 Q1 is 2016.125.")
            return quarter
        span, month = labels.span_of(cell), labels.month_of(cell)
        if cell in self._periods:
            span = self._periods[cell]
        elif span is not None and month is not None:
            if self._short_forms == {"month"}:
                span = None
            elif self._short_forms != {"span"} and span - int(cell[:4]) != 0.5:
                raise InputError(
                    f"{table.where(row)}: {shown(typed)} could be a month or a span of years. "
                    f"Write {cell[:4]}-{2 * span - int(cell[:4]):.0f} or a whole date."
                )
        if span is not None:
            table.notice("a span of years is taken at its middle, so that 2004/05 is 2004.5.")
            return span
        dates = labels.dates_of(cell) if month is None else {"month": month}
        if len(set(dates.values())) > 1:
            if len(self._orders) != 1:
                raise InputError(
                    f"{table.where(row)}: {shown(typed)} could be day first or month first. "
                    "Write dates year first, as 2004-02-01."
                )
            dates = {order: dates[order] for order in self._orders}
        if dates:
            table.notice("dates are taken as decimal years, and a month at its 15th day.")
            return next(iter(dates.values()))
        problem = f"{shown(typed)} is no year" if typed else "the year is empty"
        raise InputError(
            f"{table.where(row)}: {problem} (column {shown(table.header[self._place])}). "
            f"Write it as 1991, 1991.5, 2004/05 or 2004-06-30. {NEEDED}"
        )

    @cached_property
    def _orders(self) -> set[str]:
        """The orders of day and month that some date can only be read in."""
        readings = map(labels.dates_of, set(self._table.cells(self._place)))
        return {order for dates in readings if len(dates) == 1 for order in dates}

    @cached_property
    def _periods(self) -> dict[str, float]:
        """The middle of each cell, if the column holds five-year periods and not chance months."""
        cells = {_bare(cell) for cell in set(self._table.cells(self._place)) if not is_missing(cell)}
        middles = {cell: middle for cell in cells if (middle := labels.period_of(cell))}
        in_step = len(middles) == len(cells) and len({middle % 5 for middle in middles.values()}) == 1
        return middles if in_step and (len(cells) > 1 or not any(map(labels.month_of, cells))) else {}

    @cached_property
    def _short_forms(self) -> set[str]:
        """Which of "span" and "month" some cell can only be."""
        cells = {_bare(cell) for cell in self._table.cells(self._place)}
        kinds = {(labels.span_of(cell) is not None, labels.month_of(cell) is not None) for cell in cells}
        return {"span" if span else "month" for span, month in kinds if span != month}


def _bare(cell: str) -> str:
    """A year without the name of its survey, or a publisher's marks."""
    if HOUSEHOLD_SURVEY.search(cell) and len(years := _WITHIN.findall(cell)) == 1:
        return years[0]
    return found[1] if (found := _DECORATED.fullmatch(cell)) else cell
