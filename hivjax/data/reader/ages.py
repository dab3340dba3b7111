"""The ages that a table's rows and columns state."""

import math
import re
from functools import cached_property
from itertools import pairwise

from hivjax.core.errors import InputError
from hivjax.data.reader import labels
from hivjax.data.reader.layout import Layout
from hivjax.data.reader.record import Ages, Remarks
from hivjax.data.tables.numbers import is_missing
from hivjax.data.tables.table import Table, shown

_NO_BAND = re.compile(r"standardi[sz]ed|days|months|neonatal", re.I)


class AgeCells:
    """Reads the cells of ages, which between them settle what a lone 15, or the 20 of 15-20, means."""

    def __init__(self, table: Table, layout: Layout, remarks: Remarks) -> None:
        self._table, self._layout, self._remarks = table, layout, remarks

    def __getitem__(self, row: int) -> Ages | None:
        """The ages as they are typed, or None for a total or an empty cell."""
        if "ages" in self._layout.labels:
            cell = self._cell(row, "ages")
            if cell.isdigit() and self._in_fives:
                raise InputError(
                    f"{self._table.where(row)}: age {cell} could be one year of age or the start of a band. "
                    "Name the column age_start for five-year bands, or give age_min and age_max."
                )
            return self._age_cell(row, "ages")
        low = self._age_cell(row, "age_min")
        open_ended = self._cell(row, "age_max").lower() in ("inf", "infinity", "+", "∞", "999")
        high = (math.inf, math.inf) if open_ended else self._age_cell(row, "age_max")
        if low is None:
            if high is not None:
                raise InputError(
                    f"{self._table.where(row)}: there is an oldest age but no youngest (age_min)."
                )
            return None
        if high is not None or low[0] != low[1]:
            return low[0], (high or low)[1]
        if "age_max" in self._layout.labels:
            self._remarks.add("took an empty age_max as no upper limit", row)
            return low[0], math.inf
        if not self._in_fives:
            raise InputError(
                f"{self._table.where(row)}: the youngest ages are not in steps of 5; add a column age_max."
            )
        self._table.notice("took each youngest age as the start of a five-year band.")
        return low[0], low[0] + 4

    def is_no_band(self, row: int) -> bool:
        """Whether the row is age-standardised, or is for infants by their days or months."""
        return bool(_NO_BAND.search(self._cell(row, "ages")))

    def inclusive(self, row: int, ages: Ages) -> Ages:
        """The ages of a band, without an upper edge that the next band shares."""
        if ages not in self._shortened:
            return ages
        if ages[1] % 5 == 4:
            raise InputError(
                f"{self._table.where(row)}: age {ages[1]:g} could be in the band {labels.ages_text(ages)} or in the "
                "next, which starts with it. Write the bands so that each age is in one."
            )
        self._table.notice("bands share their edges, so each is taken without its upper one: 15-20 as 15-19.")
        return self._shortened[ages]

    def reach_beyond(self, row: int, ages: Ages) -> bool:
        """Whether a row with no ages is the total of bands that reach beyond these."""
        sets = self._bands.values() if self._cell(row, "ages") else [self._bands[self._survey_of(row)]]
        bands = [self._shortened.get(band, band) for own in sets for band in own]
        return any(low < ages[0] or high > ages[1] for low, high in bands)

    def _cell(self, row: int, role: str) -> str:
        place = self._layout.labels.get(role)
        return "" if place is None else self._table.cell(row, place)

    def _age_cell(self, row: int, role: str) -> Ages | None:
        if is_missing(cell := self._cell(row, role)):
            return None
        if ages := labels.ages_of(cell):
            return ages
        if role == "ages" and (people := labels.people_of(cell)):
            return people[1]
        example = "15-24 or 50+" if role == "ages" else "a whole number of years"
        raise InputError(f"{self._table.where(row)}: {shown(cell)} is no age. Write {example}.")

    def _survey_of(self, row: int) -> tuple[str, ...]:
        places = tuple(self._table.cell(row, at) for at in self._layout.places)
        return (*places, *(self._cell(row, role) for role in ("year", "year_start", "survey", "dataset")))

    @cached_property
    def _bands(self) -> dict[tuple[str, ...], set[Ages]]:
        """The bands of each place and year, in the rows that are left out too."""
        bands: dict[tuple[str, ...], set[Ages]] = {
            (): {one.about.ages for one in self._layout.series if one.about.ages}
        }
        for row in range(len(self._table)):
            low, high = (labels.ages_of(self._cell(row, role)) for role in ("age_min", "age_max"))
            cells = [self._cell(row, "ages"), *(self._table.cell(row, at) for at in self._layout.people)]
            found = [
                labels.ages_of(cell) or (labels.people_of(cell) or (None, None))[1] for cell in cells if cell
            ]
            found += [(low[0], (high or low)[1])] if low else []
            bands.setdefault(self._survey_of(row), set()).update(filter(None, found))
        return bands

    @cached_property
    def _shortened(self) -> dict[Ages, Ages]:
        return labels.without_shared_edges(self._bands.values())

    @cached_property
    def _in_fives(self) -> bool:
        places = self._layout.labels
        cells = set(self._table.cells(places["ages" if "ages" in places else "age_min"]))
        starts = sorted({ages[0] for ages in map(labels.ages_of, cells) if ages})
        return {later - start for start, later in pairwise(starts)} == {5}
