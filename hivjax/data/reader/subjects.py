"""What each value measures, among whom and when.

The cells and the header speak first, then the titles, then the options, and last the file's name.
"""

import math
import re
from functools import cached_property
from pathlib import PurePath
from typing import Any

from hivjax.core.errors import InputError, option
from hivjax.data.reader import labels
from hivjax.data.reader.ages import AgeCells
from hivjax.data.reader.layout import NEEDED, Layout, Series
from hivjax.data.reader.options import UNITS, Options
from hivjax.data.reader.publishers import HOUSEHOLD_SURVEY
from hivjax.data.reader.record import PROGRAMMES, QUANTITIES, SURVEYS, Ages, Observation, Remarks
from hivjax.data.reader.values import is_blank
from hivjax.data.reader.vocabulary import Meaning, evidence_in, meaning_of
from hivjax.data.reader.years import Years
from hivjax.data.tables.finding import TOTALS
from hivjax.data.tables.numbers import is_missing
from hivjax.data.tables.table import Table, key, shown

_TITLE, _NAME = "the title", "the file's name"
_SURVEY_WORDS = {
    "antenatal": labels.words("antenatal anc pregnant prenatal"),
    "household": labels.words("household hh population community cohort"),
    "behaviour": labels.words("behaviour behavior"),
}


class Subjects:
    """Reads the labels of a table's rows."""

    def __init__(
        self, table: Table, layout: Layout, options: Options, remarks: Remarks, picked_by: set[int]
    ) -> None:
        self._table, self._layout, self._options, self._remarks = table, layout, options, remarks
        self._ages = AgeCells(table, layout, remarks)
        # Among labels such as "Total 15-49", one such as "Urban" is a subgroup, unless the user picked it.
        self._with_subgroups = {
            at
            for at in layout.people
            if at not in picked_by and any(map(labels.people_of, set(table.cells(at)) - {""}))
        }
        places = layout.labels
        undated = not layout.wide and "year" not in places and "year_start" not in places
        if undated and re.search("(?:19|20)[0-9]{2}", self._cell(0, "survey")):
            places = places | {"year": places["survey"]}
        self._years = {
            role: Years(table, places[role], model_time="group" in places)
            for role in ("year", "year_start", "year_end")
            if role in places
        }
        lines = [" ".join(cells) for cells in table.titles] + [table.sheet]
        titles = [evidence_in(line) for line in lines if line]
        named = evidence_in(PurePath(table.name).stem)
        self._other_quantities = {own.quantity for own in (*titles, named)} - {None, *options.quantities}
        self._off_topic = bool(self._other_quantities) or any(meaning.role for meaning in (*titles, named))
        # A title that is about something else, such as who made the table, is no evidence.
        about = [
            evidence_in(line)
            for line in lines
            if line and (meaning_of(line) or evidence_in(line).quantity or "hiv" in evidence_in(line).words)
        ]
        self._evidence = {_TITLE: about, _NAME: [named]}
        for name in ("quantity", "survey", "sex", "ages"):
            given, hinted = getattr(options, name), getattr(named, name)
            if given and hinted and given != hinted:
                table.notice(f"{option(name)} is not what the file's name suggests.")

    def suggested(self, name: str, sources: tuple[str, ...] = (_TITLE, _NAME)) -> Any:
        """What the titles, or else the file's name, say of one field of `Meaning`, with a notice."""
        for source in sources:
            said = {getattr(meaning, name) for meaning in self._evidence[source]} - {
                None,
                *self._other_quantities,
            }
            if len(said) == 1:
                value = said.pop()
                text = (
                    labels.ages_text(value) if name == "ages" else f"{value:g}" if name == "year" else value
                )
                text = next((own for own, places in UNITS.items() if places == value), text)
                optional = name == "units" or (
                    source == _NAME and name != "year" and not self._options.coverage
                )
                self._table.notice(
                    f"took {name} {text} from {source}{f'; {option(name)} overrides it' * optional}."
                )
                return value
        return None

    def of(self, row: int, series: Series, indicator: Meaning) -> Observation | None:
        """An observation that lacks only its value and n, or None if it is left out."""
        options, about = self._options, series.about
        if (people := self._people(row)) is None:
            return None
        quantity = self._quantity(row, series, indicator)
        sex = self._agreed(row, "sex", about.sex, indicator.sex, *(own for own, _ in people))
        survey = self._agreed(row, "survey", about.survey, indicator.survey, self._survey(row))
        if not survey and quantity == "prevalence":
            survey = (
                self._unsaid("survey")
                if sex in (None, "female")
                else options.survey or self.suggested("survey")
            )
        survey = survey or options.survey or "household"
        if survey == "antenatal" and (sex or options.sex or "female") != "female":
            raise InputError(
                f"{self._table.where(row)}: an antenatal survey is of women, not {sex or options.sex!r}. "
                f"If it is no such survey, say so with {option('survey', 'household')} or in a survey column."
            )
        sex = sex or ("female" if survey == "antenatal" else self._unsaid_sex(row, series, quantity))
        ages = self._ages[row] or self._agreed(row, "ages", *(own for _, own in people))
        ages = ages or self._agreed(row, "ages", about.ages, indicator.ages)
        ages = self._ages.inclusive(row, ages) if ages else self._unsaid_ages(row, series)
        if ages and not labels.possible(ages):
            raise InputError(
                f"{self._table.where(row)}: ages {labels.ages_text(ages)} are impossible. "
                f"Give the youngest and then the oldest, from 0 to {labels.OLDEST}."
            )
        group = self._cell(row, "group").lower()
        if not group and "group" in self._layout.labels:
            self._remarks.add("took an empty group as all", row)
        group = "all" if group in ("", *TOTALS) else group
        if len(group) > 100:
            raise InputError(f"{self._table.where(row)}: {shown(group)} is too long for the name of a group.")
        year = about.year or self._year(row, survey)
        found = Observation(
            year, math.nan, math.nan, self._table.where(row), sex, ages, group, quantity, survey
        )
        if options.admits(found):
            return found
        self._remarks.skip(f"values that do not match {options.selection}", row)
        return None

    def check_valueless(self, row: int) -> None:
        """Refuse a heading among the rows, such as "Women", since the rows below would lose their meaning."""
        filled = [cell for cell in self._table.rows[row] if not is_missing(cell)]
        places = [self._table.cell(row, at) for at, kind in self._layout.places.items() if kind == "country"]
        if len(filled) == 1 and not filled[0][0].isdigit() and filled[0] not in places:
            raise InputError(
                f"{self._table.where(row)}: {shown(filled[0])} stands alone among the rows. If it is a "
                "heading, give it as a column on every row; if it is a note, start it with #."
            )
        if not is_missing(self._cell(row, "year")):
            _ = self._years["year"][row]

    def _cell(self, row: int, role: str) -> str:
        place = self._layout.labels.get(role)
        return "" if place is None else self._table.cell(row, place)

    def _agreed(self, row: int, what: str, *said: Any) -> Any:
        values = list(dict.fromkeys(value for value in said if value is not None))
        if len(values) > 1:
            raise InputError(f"{self._table.where(row)}: the row and its column differ on the {what}.")
        return values[0] if values else None

    def _unsaid(self, name: str) -> Any:
        """What holds where the cells and the header are silent. A title is the file's word, and its name a hint."""
        return (
            self.suggested(name, (_TITLE,)) or getattr(self._options, name) or self.suggested(name, (_NAME,))
        )

    def _quantity(self, row: int, series: Series, indicator: Meaning) -> str:
        table, about, coverage = self._table, series.about, self._options.coverage
        if about.words == {"coverage"} and not coverage and not indicator.quantity:
            if (others := {*PROGRAMMES} & self._other_quantities) and not self._options.quantity:
                raise InputError(
                    f"{table.where()}: {table.label(series.lead)} could be that of ART or, as the title or the "
                    f"file's name says, of {min(others)}. If it is ART's, give {option('quantity', 'art_coverage')}."
                )
            table.notice(f"took {table.label(series.places['value'])} as ART coverage.")
        stated = self._agreed(
            row, "quantity", about.quantity if about.quantity != "coverage" else None, indicator.quantity
        )
        if quantity := stated or self._unsaid("quantity"):
            return quantity
        if coverage:
            if (
                about.quantity is None
                and "coverage" not in about.words
                and (self._off_topic or "cases" in series.places)
            ):
                raise InputError(
                    f"{table.where()}: nothing says that {table.label(series.lead)} is a programme's coverage. "
                    f"If it is, give {option('columns', {'coverage': table.header[series.lead]})}."
                )
            return "coverage"
        download = self._layout.wide or ("country" in self._layout.places.values() and not about.sex)
        if "cases" not in series.places and (self._off_topic or download):
            raise InputError(
                f"{table.where()}: nothing says that these values are HIV prevalence. "
                f"Say what they are with {option('quantity')}: {', '.join(QUANTITIES)}."
            )
        table.notice(f"took the values as HIV prevalence; {option('quantity')} overrides it.")
        return "prevalence"

    def _year(self, row: int, survey: str) -> float:
        if "year_start" in self._years:
            first, last = self._years["year_start"][row], self._years["year_end"][row]
            if last < first:
                raise InputError(f"{self._table.where(row)}: the years {first:g} to {last:g} run backwards.")
            if last > first:
                self._remarks.add("took a span of years at its middle", row)
            return (first + last) / 2
        if "year" in self._years:
            return self._years["year"][row]
        # A behaviour table is one survey's. Elsewhere a year in a name is as likely the download's.
        if survey == "behaviour" and (year := self.suggested("year")):
            return year
        raise InputError(f"{self._table.where()}: no column gives the year. {NEEDED}")

    def _survey(self, row: int) -> str | None:
        if is_missing(cell := self._cell(row, "survey")) or self._options.coverage:
            return None
        found = set(key(HOUSEHOLD_SURVEY.sub(" household ", cell)).split("_"))
        kinds = [kind for kind, names in _SURVEY_WORDS.items() if found.intersection(names)]
        if len(kinds) == 1 and "non" not in found:
            return kinds[0]
        if self._options.survey is None:
            raise InputError(
                f"{self._table.where(row)}: survey {shown(cell)} is not {' or '.join(SURVEYS[:2])}. "
                f"Write one of these, or say which with {option('survey')}."
            )
        return None

    def _people(self, row: int) -> list[tuple[str | None, Ages | None]] | None:
        """The sex and ages that each of the row's labels states, or None for a row that is left out."""
        if self._ages.is_no_band(row):
            self._remarks.skip("age-standardised rows, and ages in days or months", row)
            return None
        cell = self._cell(row, "sex")
        sex, ages = (
            (labels.sex_of(cell), None) if labels.sex_of(cell) else labels.people_of(cell) or (None, None)
        )
        if not is_missing(cell) and not sex and not (ages and labels.ages_of(cell) is None):
            raise InputError(f"{self._table.where(row)}: sex {shown(cell)} is not male, female or both.")
        found = [
            (sex or (ages and "both"), ages),
            ((labels.people_of(self._cell(row, "ages")) or [None])[0], None),
        ]
        for place in self._layout.people:
            if not (cell := self._table.cell(row, place)):
                raise InputError(
                    f"{self._table.where(row)}: {self._table.label(place)} is empty. Fill it in."
                )
            if (own := labels.people_of(cell)) is None and place in self._with_subgroups:
                self._remarks.skip(
                    f"subgroups in {self._table.label(place)}, which {option('where')} can pick", row
                )
                return None
            found.append(own or (evidence_in(cell).sex, evidence_in(cell).ages))
        return found

    def _totals_sexes(self, series: Series) -> bool:
        """Whether a value that names no sex stands beside the one that `sex` picks, and so is not it."""
        if (sex := self._options.sex) is None:
            return False
        return sex in self._labelled_sexes or any(
            (about.quantity, about.sex) == (series.about.quantity, sex) for about in self._filled_columns
        )

    def _totals_ages(self, row: int, series: Series) -> bool:
        """The same for `ages`."""
        if (ages := self._options.ages) is None:
            return False
        return self._ages.reach_beyond(row, ages) or any(
            (about.quantity, about.sex) == (series.about.quantity, series.about.sex)
            and about.ages
            and (
                about.ages == ages
                or about.ages[0] < ages[0]
                or self._ages.inclusive(row, about.ages)[1] > ages[1]
            )
            for about in self._filled_columns
        )

    @cached_property
    def _filled_columns(self) -> set[Meaning]:
        return {
            Meaning(quantity=series.about.quantity, sex=series.about.sex, ages=series.about.ages)
            for series in self._layout.series
            if not all(is_blank(self._table, row, series) for row in range(len(self._table)))
        }

    @cached_property
    def _labelled_sexes(self) -> set[str | None]:
        """The sexes that indicators, and labels such as "Women 15-24", name."""
        names = {self._cell(row, "indicator") for row in range(len(self._table))}
        cells = {cell for at in self._layout.people for cell in self._table.cells(at)}
        return {meaning.sex for meaning in map(meaning_of, names) if meaning and meaning.quantity} | {
            people[0] for people in map(labels.people_of, cells) if people
        }

    def _unsaid_sex(self, row: int, series: Series, quantity: str) -> str:
        if self._totals_sexes(series):
            return "both"
        if self._options.sex is None and self._cell(row, "group"):
            return "both"
        if self._options.sex is None and self._gives_sexes:
            raise InputError(f"{self._table.where(row)}: the sex is empty. Write male, female or both.")
        beside_sexes = any(one.about.sex for one in self._layout.series) or any(self._labelled_sexes)
        if sex := self._options.sex if beside_sexes else self._unsaid("sex"):
            return sex
        if not self._options.coverage:
            self._table.notice(f"no sex is given, so took both together; {option('sex')} overrides it.")
        return "male" if quantity == "circumcision" else "both"

    @cached_property
    def _gives_sexes(self) -> bool:
        place = self._layout.labels.get("sex")
        return place is not None and not all(map(is_missing, self._table.cells(place)))

    def _unsaid_ages(self, row: int, series: Series) -> Ages | None:
        labelled = self._layout.labels.keys()
        if self._totals_ages(row, series):
            return None
        by_row = bool({"ages", "age_min"} & labelled)
        ages = self._options.ages if by_row or "group" in labelled else self._unsaid("ages")
        if ages or "group" in labelled or self._options.coverage:
            return ages
        if by_row:
            self._remarks.add("no ages are given, so the model's usual ages apply", row)
        else:
            self._table.notice(
                f"no ages are given, so the model's usual ages apply; {option('ages')} overrides it."
            )
        return None
