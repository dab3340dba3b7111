"""A table's cells, each with the line it came from."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from jaxtyping import Float

from hivjax.core.errors import InputError, log
from hivjax.data.tables.numbers import TWO_WAYS, is_missing, marks_in, parse, shifted

_LEADING_NUMBER = re.compile(r"[0-9.,'’ ]{0,30}[0-9](?:[eE][+-]?[0-9]+)?(?= ?(?:$|[%*†‡(\[]))")


def key(name: str) -> str:
    """A name without its case, spacing and punctuation: " Age-Min " is "age_min"."""
    return "_".join(re.findall(r"[^\W_]+", name.lower()))


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    return repr(cell if len(cell) <= 70 else cell[:67] + "...")


def listed(items: Sequence[str], most: int = 8) -> str:
    """The first few items, for a message."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


@dataclass(eq=False)
class Table:
    """The rows under a header. A column is given by its name (compared by `key`) or by its position.

    Attributes:
        name: The file's name, without directories.
        rows: Trimmed cells. A row may be shorter than the header.
        lines: Each row's line in the file (its row in a workbook), from 1.
        titles: The rows above the header.
        separator: What stood between cells; empty for a workbook.
        sheet: The name of the workbook's sheet.
        notices: What was assumed or skipped. Each has been logged.
    """

    name: str
    header: list[str]
    header_line: int
    rows: list[list[str]]
    lines: list[int]
    titles: list[list[str]]
    separator: str
    sheet: str = ""
    notices: dict[str, None] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return key(name) in self.columns

    @cached_property
    def columns(self) -> list[str]:
        """The `key` of each name in the header."""
        return [key(name) for name in self.header]

    def where(self, row: int | None = None) -> str:
        """The place of a row, counted from 0, or of the header."""
        return f"{self.name}, line {self.header_line if row is None else self.lines[row]}"

    def notice(self, sentence: str) -> None:
        """Say, once, that something was assumed or skipped."""
        if (text := f"{self.name}: {sentence}") not in self.notices:
            self.notices[text] = None
            log.warning(text)

    def position(self, column: str | int) -> int:
        if isinstance(column, int):
            return column
        places = [place for place, name in enumerate(self.columns) if name == key(column)]
        if not places:
            names = listed([shown(name) for name in self.header if name], 20)
            raise InputError(f"{self.where()}: no column {column!r}. The columns are {names}.")
        if len(places) > 1:
            raise InputError(f"{self.where()}: {len(places)} columns are named {column!r}; keep one.")
        return places[0]

    def cell(self, row: int, place: int) -> str:
        cells = self.rows[row]
        return cells[place] if place < len(cells) else ""

    def cells(self, column: str | int) -> list[str]:
        place = self.position(column)
        return [cells[place] if place < len(cells) else "" for cells in self.rows]

    def numbers(
        self, column: str | int, *, missing: bool = False, infinite: bool = False, count: bool = False
    ) -> Float[np.ndarray, " row"]:
        """A column as floats: 8.5%, or 8.5 under a header with "%", is 0.085. A bad cell is refused by line.

        Args:
            missing: Let empty cells, NA and the like through, as NaN.
            infinite: Let inf through.
            count: These are numbers of people, so 4,175 is likelier thousands than a fraction.
        """
        place = self.position(column)
        values, percent = np.empty(len(self)), "%" in self.header[place]
        for row, cell in enumerate(self.cells(place)):
            if missing and is_missing(cell):
                values[row] = math.nan
                continue
            value = self.number(cell.removesuffix("%").rstrip(), row, place, count=count)
            if math.isinf(value) and not infinite:
                raise InputError(f"{self.where(row)}: {self.label(place)} must be finite, not {shown(cell)}.")
            values[row] = shifted(value, 2) if percent or cell.endswith("%") else value
        if percent and not self.separator and not (values > 0.01).any():
            # A cell that Excel shows as 8.5% holds 0.085.
            raise InputError(
                f"{self.where()}: {self.label(place)} may be formatted as percentages already. "
                "Give proportions, with no % in the header."
            )
        return values

    def number(self, text: str, row: int, place: int, *, count: bool = False) -> float:
        """The number that `text`, all or part of a cell, stands for in this table."""
        two_ways = TWO_WAYS.fullmatch(text)
        for mark in self._decimal_mark(text, two_ways[1], row, place, count) if two_ways else ".,":
            if (value := parse(text, mark)) is not None:
                return value
        cell = self.cell(row, place)
        found = f"not {shown(cell)}" if cell else "but the cell is empty"
        raise InputError(f"{self.where(row)}: {self.label(place)} must be a number, {found}.")

    def peek(self, row: int, place: int, *, count: bool = False) -> float | None:
        """The number that a cell starts with, or None. It refuses nothing, so suits rows that are not read."""
        if not (found := _LEADING_NUMBER.match(self.cell(row, place))):
            return None
        try:
            return self.number(found[0], row, place, count=count)
        except InputError:
            return None

    def largest(self, place: int) -> float:
        """The largest count in a column, or 0 if it has none."""
        return max((self.peek(row, place, count=True) or 0 for row in range(len(self))), default=0)

    def _decimal_mark(self, text: str, seen: str, row: int, place: int, count: bool) -> str:
        """Settle 1,234 or 1.234 by its column, then the whole table, then the separator."""
        other = "." if seen == "," else ","
        if len(own := self._column_marks[place]) == 1:
            return next(iter(own))
        if not own and count:
            if self._marks == {seen} == {"."}:
                self.notice(f"took the point in {self.label(place)} as a decimal point, not as thousands.")
                return seen
            if self._marks != {seen}:
                return other
        elif not own:
            if len(self._marks) == 1:
                return next(iter(self._marks))
            if (seen == ",") == (self.separator == ";") and (seen == "." or not self._marks):
                return seen
        raise InputError(
            f"{self.where(row)}: {shown(text)} in {self.label(place)} could be thousands or a fraction. "
            f"Write {text.replace(seen, '')} or {text}0."
        )

    def label(self, place: int) -> str:
        """A column as a message names it."""
        return shown(self.header[place]) if self.header[place] else f"column {place + 1}"

    @cached_property
    def _column_marks(self) -> list[set[str]]:
        columns: list[set[str]] = [set() for _ in self.header]
        for cells in self.rows:
            for column, cell in zip(columns, cells, strict=False):
                column.add(cell)
        return [marks_in(column) for column in columns]

    @cached_property
    def _marks(self) -> set[str]:
        return set().union(*self._column_marks)
