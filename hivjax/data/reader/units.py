"""Whether values are proportions, percents or rates. The whole table is the evidence, not the rows picked."""

from collections.abc import Collection
from dataclasses import dataclass

from hivjax.core.errors import InputError, option
from hivjax.data.reader.indicators import Indicators
from hivjax.data.reader.layout import Layout
from hivjax.data.reader.options import UNITS, Options
from hivjax.data.reader.record import HIGH_INCIDENCE, Remarks
from hivjax.data.reader.subjects import Subjects
from hivjax.data.reader.values import Entry, agrees_with_counts
from hivjax.data.reader.vocabulary import Meaning
from hivjax.data.tables.table import Table, key

_NAMES = {places: name for name, places in UNITS.items()}


@dataclass
class _Peers:
    """Every value of the table that is in the same units as some entries.

    Attributes:
        sets: The values of each place, or of each other kind of row that can be picked.
        top: The largest value, and its row.
        marked: Whether some other cell has a percent sign.
    """

    sets: dict[object, list[float]]
    top: tuple[float, int]
    marked: bool = False


@dataclass
class Units:
    """Settles the units of a table's values, and records why."""

    table: Table
    layout: Layout
    indicators: Indicators
    subjects: Subjects
    options: Options
    remarks: Remarks

    def settle(self, entries: list[Entry]) -> list[int]:
        """The units of each entry's value."""
        valued = [entry for entry in entries if "value" in entry.numbers]
        if self.options.units is not None:
            self._override(valued)
        groups: dict[tuple[str, int | None], list[Entry]] = {}
        for entry in valued:
            groups.setdefault((entry.subject.quantity, _stated(entry)), []).append(entry)
        settled = {}
        for (quantity, stated), alike in groups.items():
            units, reason = self._unstated(alike) if stated is None else (stated, self._check_stated(alike))
            self.remarks.units[f"{quantity}: {_NAMES[units]}, {reason}"] = None
            settled[quantity, stated] = units
        if len(valued) < len(entries):
            self.remarks.units["counts: divided by their n"] = None
        return [
            settled[own.subject.quantity, _stated(own)] if "value" in own.numbers else 0 for own in entries
        ]

    def _override(self, entries: list[Entry]) -> None:
        """Put the user's units in place of the file's. Where only some values lack units, they are for those."""
        stated, given = set(map(_stated, entries)), option("units", _NAMES[self.options.units or 0])
        if not entries:
            self.table.notice(f"the values are counts, so {given} does not apply.")
        elif len(stated) > 1 and stated.isdisjoint({None, self.options.units}):
            raise InputError(
                f"{self.table.name}: its values are in several units, so {given} cannot be for them all. "
                f"Leave it out, or pick some with {option('where')}."
            )
        elif len(stated) > 1:
            self.table.notice(
                f"its values are in several units, so {given} is only for those that state none."
            )
        elif (own := stated.pop()) is not None:
            if own != self.options.units:
                self.table.notice(f"the file gives its units as {_NAMES[own]}, but {given} overrides that.")
            for entry in entries:
                entry.numbers |= {
                    role: n._replace(units=None) for role, n in entry.numbers.items() if n.units == own
                }

    def _check_stated(self, entries: list[Entry]) -> str:
        # A cell that Excel shows as 8.5% holds 0.085, whatever its header says.
        by_header = [entry for entry in entries if _stated(entry) == 2 and not entry.percent_sign]
        typed_by_hand = not self.table.separator and "country" not in self.layout.places.values()
        if (
            by_header
            and typed_by_hand
            and self.options.units is None
            and 0 < self._peers(by_header).top[0] <= 1
        ):
            raise InputError(
                f"{by_header[0].subject.origin}: the header says percent, but no value is over 1, as when cells are "
                f"formatted as percentages. Give {option('units', 'proportion')} if they are, "
                f"or else {option('units', 'percent')}."
            )
        if self.layout.publisher.unit_cells:
            return f"which is what its unit means in {self.layout.publisher.name}"
        return "as the file states"

    def _unstated(self, entries: list[Entry]) -> tuple[int, str]:
        if self.options.units is not None:
            return self.options.units, f"as {option('units')} says"
        if counted := [entry for entry in entries if {"cases", "n"} <= entry.numbers.keys()]:
            fits = [units for units in _NAMES if all(agrees_with_counts(entry, units) for entry in counted)]
            if len(fits) == 1:
                if fits[0]:
                    self.table.notice(f"took the values as {_NAMES[fits[0]]}, which agrees with the counts.")
                return fits[0], "which agrees with the counts"
        quantity, publisher, peers = entries[0].subject.quantity, self.layout.publisher, self._peers(entries)
        usual = publisher.units.get(quantity)
        if (units := self.subjects.suggested("units")) is not None:
            # A title's "(%)" over proportions is as likely a slip as a very low prevalence.
            if units == 2 != usual and quantity != "incidence" and 0 < peers.top[0] <= 1:
                raise self._either(peers, "percent", "proportion")
            return units, "as the title or the file's name says"
        if usual is not None:
            self.table.notice(
                f"laid out as a download from {publisher.name}, so took {_NAMES[usual]}; "
                f"{option('units')} overrides it."
            )
            return usual, f"as is usual for {publisher.name}"
        return self._from_size(entries, peers), f"since the largest in the whole table is {peers.top[0]:g}"

    def _peers(self, entries: list[Entry]) -> _Peers:
        table, layout = self.table, self.layout
        columns = {(entry.series.about.quantity, entry.series.units["value"]) for entry in entries}
        series = [
            one
            for one in layout.series
            if "value" in one.places and (one.about.quantity, one.units["value"]) in columns
        ]

        def kind(row: int) -> object:
            said = self.indicators.stated(row)
            return (said.quantity, said.units) if isinstance(said, Meaning) else None

        kinds = {kind(entry.row) for entry in entries}
        sex, ages = self.options.sex, self.options.ages
        roles = ["disease", *["sex"] * bool(sex), *["ages", "age_min"] * bool(ages)]
        apart = [
            *layout.places,
            *self.indicators.picked_by,
            *(at for r, at in layout.labels.items() if r in roles),
        ]
        peers = _Peers({}, max((entry.numbers["value"].value, entry.row) for entry in entries))
        for row in (row for row in range(len(table)) if kind(row) in kinds):
            cells = tuple(table.cell(row, at) for at in apart)
            for one in series:
                place = one.places["value"]
                values = peers.sets.setdefault((cells, sex and one.about.sex, ages and one.about.ages), [])
                if "%" in table.cell(row, place):
                    peers.marked = True
                elif (value := table.peek(row, place)) is not None:
                    values.append(value)
                    peers.top = max(peers.top, (value, row))
        return peers

    def _either(self, peers: _Peers, *units: str) -> InputError:
        value, row = peers.top
        return InputError(
            f"{self.table.where(row)}: {value:g} could be {' or '.join(units)}. "
            f"Give {' or '.join(option('units', own) for own in units)}."
        )

    def _from_size(self, entries: list[Entry], peers: _Peers) -> int:
        table, layout, quantity, largest = self.table, self.layout, entries[0].subject.quantity, peers.top[0]
        top = max(entries, key=lambda entry: entry.numbers["value"].value)
        if "count" in top.series.about.words:
            raise InputError(
                f"{table.where()}: {table.label(top.series.lead)} could hold numbers of people. "
                f"If it does not, give {option('units', 'percent')} or {option('units', 'proportion')}."
            )
        if quantity == "incidence":
            if largest > HIGH_INCIDENCE or peers.marked:
                raise self._either(peers, "proportion", "percent", "per-1000")
            return 0
        if largest <= 1:
            # Only the tidy format promises proportions; agencies mostly publish percents.
            by_country = "country" in layout.places.values()
            tidy = table.columns[top.series.lead] in (quantity, "coverage")
            if largest and (peers.marked or layout.wide or (by_country and not tidy)):
                raise self._either(peers, "percent", "proportion")
            if by_country or not tidy or (quantity == "prevalence" and largest > 0.5):
                table.notice(
                    f"took values up to {largest:g} as proportions; {option('units', 'percent')} overrides it."
                )
            return 0

        picked = [entry.numbers["value"].value for entry in entries]
        rate = "unit" in layout.labels and key(table.cell(top.row, layout.labels["unit"])) == "rate"
        if rate or max(picked) <= 100 < largest:
            raise self._either(peers, "percent", "per-1000", "per-100000")
        # One place whose values are plainly percents speaks for the column, however low the others are.
        if _are_percents(picked) or (
            any(map(_are_percents, peers.sets.values())) and not _has_strays(picked)
        ):
            table.notice("values in the table are over 1, so took them all as percent.")
            return 2
        small = [entry for entry in entries if 0 < entry.numbers["value"].value <= 1] or entries
        rows = [small[0].row, peers.top[1]]
        odd, other = rows if 2 * len(small) < len(entries) else rows[::-1]
        raise InputError(
            f"{table.where(odd)}: {quantity} {largest:g} is over 100% as a proportion, but "
            f"{small[0].numbers['value'].value:g} looks like one (compare line {table.lines[other]}). "
            f"Correct the row, or give {option('units', 'percent')} if all are percents."
        )


def _stated(entry: Entry) -> int | None:
    return entry.numbers["value"].units


def _has_strays(values: Collection[float]) -> bool:
    """Whether the values under 1 would, as proportions, be about as large as the others are as percents."""
    small = [value for value in values if 0 < value < 1]
    return bool(small) and 100 * max(small) <= 1.5 * max(values)


def _are_percents(values: Collection[float]) -> bool:
    return sum(value > 1 for value in values) > sum(0 < value < 1 for value in values) and not _has_strays(
        values
    )
