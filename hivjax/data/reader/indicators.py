"""What each row measures, as its cells of indicator, unit and disease say."""

from dataclasses import replace

from hivjax.core.errors import InputError
from hivjax.data.reader.diseases import check_subject, disease_in, is_hiv, names_hiv
from hivjax.data.reader.labels import words
from hivjax.data.reader.layout import Layout, is_note
from hivjax.data.reader.options import Options
from hivjax.data.reader.publishers import SOURCES
from hivjax.data.reader.record import BEHAVIOURS, PROGRAMMES, Remarks
from hivjax.data.reader.rows import find_column
from hivjax.data.reader.vocabulary import Meaning, evidence_in, meaning_of, reading_of
from hivjax.data.tables.table import Table, key, shown

_VENUES = words("clinic clinics ward wards hospital centre center patients attendees")


class Indicators:
    """Tells the rows of HIV, or of a programme, from the others."""

    def __init__(self, table: Table, layout: Layout, options: Options, remarks: Remarks) -> None:
        self._table, self._layout, self._options, self._remarks = table, layout, options, remarks
        self._known: dict[tuple[str, str], Meaning | str] = {}
        self.picked_by = {find_column(table, layout.names, name, "where") for name in options.where}
        # Any other column of words may name a disease or a programme.
        others = [*layout.passed, *layout.people, *(layout.labels.get(role) for role in ("group", "dataset"))]
        self._worded = [at for at in others if at is not None and table.peek(0, at) is None]
        self._headed_hiv = all(names_hiv(layout.names[one.lead]) for one in layout.series)
        self._checked = False

    def of(self, row: int) -> Meaning | None:
        """What the row measures, or None if it is left out."""
        meaning = self._other_disease(row) or self.stated(row)
        if isinstance(meaning, Meaning) and meaning.quantity is None:
            meaning = self._with_programme(row, meaning)
        if isinstance(meaning, str):
            self._remarks.skip(meaning, row)
            return None
        if (
            not self._checked
            and "disease" not in self._layout.labels
            and not names_hiv(self._cell(row, "indicator"))
        ):
            self._checked = True
            self._check_columns(meaning.quantity)
        return meaning

    def stated(self, row: int) -> Meaning | str:
        """What the cells of indicator and unit say, or the reason why they are of no use."""
        cells = self._cell(row, "indicator"), self._cell(row, "unit")
        if cells not in self._known:
            meaning = self._indicator(cells[0])
            self._known[cells] = meaning if isinstance(meaning, str) else self._with_unit(meaning, cells[1])
        return self._known[cells]

    def _cell(self, row: int, role: str) -> str:
        place = self._layout.labels.get(role)
        return "" if place is None else self._table.cell(row, place)

    def _indicator(self, name: str) -> Meaning | str:
        if key(name) in BEHAVIOURS and not self._options.coverage:
            return Meaning("value", key(name), survey="behaviour")
        if key(name) == "virgin":
            return "the virgin rows, which Johnson's likelihood does not use"
        if key(name) in ("", "hiv"):
            return Meaning("value")
        if disease := disease_in(name):
            return f"rows of {disease}, which is not HIV"
        meaning, wanted = reading_of(name), self._options.quantities
        if meaning and meaning.quantity in wanted and meaning.strangers <= SOURCES:
            if meaning.role == "value":
                return meaning
        elif self._layout.labels["indicator"] in self.picked_by and (
            self._options.quantity or self._options.coverage
        ):
            # The user has picked these rows and said what they are, which holds unless their name says otherwise.
            said = evidence_in(name)
            if (
                said.role is None
                and said.quantity in (None, *wanted)
                and said.words.isdisjoint({"number", "n"})
            ):
                return replace(said, role="value", year=None)
        elif self._options.coverage and key(name) == "coverage":
            return Meaning("value")
        return f"indicators other than {', '.join(wanted)}"

    def _with_unit(self, meaning: Meaning, unit: str) -> Meaning | str:
        if key(unit) in ("number", "count", "people", "persons", "thousands"):
            return "rows whose unit is a number of people"
        said, publisher = evidence_in(unit), self._layout.publisher
        units = said.units
        if key(unit) in publisher.unit_cells:
            quantity = meaning.quantity or self._layout.series[0].about.quantity or self._options.quantity
            if (units := publisher.unit_cells[key(unit)].get(quantity or "prevalence")) is None:
                return f"{quantity} in {shown(unit)}, which in {publisher.name} is a share of all causes"
        if units is not None and meaning.units not in (None, units):
            raise InputError(
                f"{self._table.name}: an indicator and its unit, {shown(unit)}, differ on the units."
            )
        return replace(
            meaning, units=meaning.units if units is None else units, ages=meaning.ages or said.ages
        )

    def _other_disease(self, row: int) -> str | None:
        if "disease" in self._layout.labels and not is_hiv(cell := self._cell(row, "disease")):
            if not cell:
                raise InputError(f"{self._table.where(row)}: the disease is empty. Name it on every row.")
            return f"rows of {shown(cell)}, which is not HIV"
        if self._headed_hiv or "disease" in self._layout.labels or names_hiv(self._cell(row, "indicator")):
            return None
        for place in self._worded:
            if not (disease := disease_in(cell := self._table.cell(row, place))):
                continue
            # "STI clinic" says where people were tested, and a note may mention anything.
            passing = is_note(self._layout.names[place]) or key(cell).rpartition("_")[2] in _VENUES
            rest = key(cell).replace(key(disease), "")
            if not passing or not key(rest) or (meaning_of(rest) and not names_hiv(rest)):
                return f"rows of {shown(cell)}, which is not HIV"
        return None

    def _with_programme(self, row: int, meaning: Meaning) -> Meaning | str:
        """The programme that a cell such as "VMMC" names, in a table with a plain column of coverage."""
        if not self._options.coverage and not all(
            one.about.words == {"coverage"} for one in self._layout.series
        ):
            return meaning
        for place in self._worded:
            said = meaning_of(self._table.cell(row, place))
            if said and said.quantity in PROGRAMMES and not is_note(self._layout.names[place]):
                wanted = said.quantity in self._options.quantities
                return replace(meaning, quantity=said.quantity) if wanted else f"rows of {said.quantity}"
        return meaning

    def _check_columns(self, quantity: str | None) -> None:
        layout = self._layout
        unread = [layout.names[at] for at in layout.passed]
        for one in layout.series:
            measured = one.about.quantity or quantity
            of_hiv = any(names_hiv(layout.names[at]) for at in one.places.values())
            if not of_hiv and measured not in (*PROGRAMMES, *BEHAVIOURS, "coverage"):
                # Counts of the positive imply prevalence, but not of what.
                said = measured if "value" in one.places else None
                role = "positive" if "value" not in one.places else one.about.quantity or "value"
                stated = one.lead in layout.assigned.values()
                check_subject(self._table, one.lead, role, [] if said else unread, stated)
