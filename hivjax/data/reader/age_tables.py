"""Tables of one measure by period, sex and age, with any of the three across the columns."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from hivjax.core.errors import InputError
from hivjax.core.files import as_path
from hivjax.data.reader import labels
from hivjax.data.reader.options import Options
from hivjax.data.reader.record import Ages, Remarks
from hivjax.data.reader.rows import pick_rows, place_columns, telling_apart, values_in
from hivjax.data.reader.vocabulary import label_of, spaced
from hivjax.data.tables import read_table
from hivjax.data.tables.table import key, listed, shown

SEXES = ("male", "female")

# The names that each label goes by, the preferred first. They include those of the UN's tables.
_LABELS = {
    "age": "age_start agegrpstart agestart age_min age_from start_age age age_group agegroup agegrp age_band age_x "
    "ages x",
    "age_max": "age_max age_end ageend age_to end_age",
    "sex": "sex gender sex_name",
    "period": "period year time years reference_date_as_of_1_july time_period",
    "year_start": "year_start start_year",
    "year_end": "year_end end_year",
    "indicator": "indicator indicatorname indicator_name measure variable",
    "unit": "unit units",
}
_PERIOD = re.compile(r"x?((?:19|20|21)[0-9]{2})(?:_0|_((?:19|20|21)[0-9]{2}))?")
_SCALE = re.compile(r"[(\[]?(?:in )?(?:thousands?|millions?|persons|%|'?000s?)[)\]]?", re.I)
_OTHER_SEX = {"male": "female", "males": "females", "men": "women", "m": "f"}
_OTHER_SEX |= {second: first for first, second in _OTHER_SEX.items()}
# A sex as a word, or as the end of mxM or pop_f. The F of the UN's POP_F02 numbers the file.
_SEX_IN_NAME = re.compile(
    r"(?:(?<![a-z])(?:(?:fe)?males?|(?:wo)?men)|(?:(?<=mx)|(?<=pop))(?:(?:fe)?male|[mf])"
    r"|(?:(?<=mx_)|(?<=pop_))[mf](?![0-9]))(?![a-z])",
    re.I,
)


@dataclass(frozen=True)
class Measure:
    """What a kind of table holds.

    Attributes:
        names: The keys that its column goes by, the preferred first.
        needs: That column, as a message asks for it.
        others: Matches an indicator or a title that is about something else.
    """

    table: str
    names: tuple[str, ...]
    needs: str
    others: re.Pattern[str]


class Cell(NamedTuple):
    """Where one value is. `period` is empty, and `sex` None, where the table does not say."""

    period: str
    sex: str | None
    age: str
    row: int
    place: int


class AgeTable:
    """One file's values for one place."""

    def __init__(self, path: Path, measure: Measure, options: Options) -> None:
        self.path, self._measure, self._options = path, measure, options
        known = {name for names in _LABELS.values() for name in names.split()} | set(map(key, options.where))
        self.table = table = read_table(
            path,
            known=lambda cell: (
                key(cell) in known or any((label_of(cell), self._value_of(cell), _period(cell)))
            ),
            sheet=options.sheet,
        )
        self.labels = {
            kind: table.position(found[0])
            for kind, names in _LABELS.items()
            if (found := [name for name in names.split() if name in table])
        }
        self.places = place_columns(table.header)

    @cached_property
    def rows(self) -> list[int]:
        return pick_rows(self.table, self.table.header, self.places, self._options, Remarks(self.table))

    @property
    def countries(self) -> list[str]:
        """The places that the rows picked are from."""
        return max((values_in(self.table, self.rows, at) for at in self.places), key=len, default=[])

    @property
    def titles(self) -> list[str]:
        return [" ".join(filter(None, cells)) for cells in self.table.titles]

    @cached_property
    def named_sex(self) -> str | None:
        """The one sex that the table is of, as its sheet's name, its titles or else the file's name say."""
        if "sex" in self.labels or any(sex for _, sex, _, _ in self._columns):
            return None
        for text in (self.table.sheet, " ".join(self.titles), self.path.stem):
            if sexes := {labels.sex_of(word) for word in _SEX_IN_NAME.findall(text)}:
                return sexes.pop() if len(sexes) == 1 else None
        return None

    def twin(self) -> tuple[Path, str | None]:
        """The file and sheet that would hold the other sex: mxF.txt for mxM.txt."""
        if _SEX_IN_NAME.search(self.table.sheet):
            return self.path, _SEX_IN_NAME.sub(_swapped, self.table.sheet)
        name = _SEX_IN_NAME.sub(_swapped, self.path.name)
        # The UN numbers its workbooks by sex too: F02_2_..._MALE and F02_3_..._FEMALE.
        number = rf"\g<1>{3 if self.named_sex == 'male' else 2}_"
        return self.path.with_name(re.sub(r"(_F[0-9]+_)[23]_", number, name)), self._options.sheet

    def cells(self) -> Iterator[Cell]:
        """Every value, but for totals over all ages."""
        self._check_subject()
        for row in self.rows:
            own_period = self._own_period(row)
            for place, sex, period, age in self._columns:
                age = age or self._own_age(row)
                if key(age) not in ("total", "all", "all_ages"):
                    yield Cell(period or own_period, sex or self._own_sex(row), age, row, place)

    def spans(self, cells: Sequence[Cell], open_ended: bool) -> list[slice]:
        """The single years of age that each cell of one period and sex covers.

        A band includes both its ends, and a lone age holds until the next. The last holds for all older ages if
        `open_ended`, and otherwise is as wide as the one before it.
        """
        seen: dict[Ages, Cell] = {}
        for cell in cells:
            where, ages = self.table.where(cell.row), labels.ages_of(cell.age)
            if ages is None or ages[0] >= labels.OLDEST or ages[1] < ages[0]:
                raise InputError(
                    f"{where}: the age must be whole years under {labels.OLDEST}, as 15, 15-19 or 85+, "
                    f"not {shown(cell.age)}."
                )
            if (first := seen.setdefault(ages, cell)) is not cell:
                others = [
                    at for at in range(len(self.table.header)) if at != cell.place and self.table.header[at]
                ]
                raise InputError(
                    f"{where}: age {cell.age} is also on line {self.table.lines[first.row]}. "
                    f"{telling_apart(self.table, first.row, cell.row, others)}"
                    "Keep one row for each sex and age in a period."
                )
        shortened, ordered, spans = labels.without_shared_edges([seen]), sorted(seen), {}
        if shortened:
            self.table.notice(
                "bands share their edges, so each is taken without its upper one: 15-20 as 15-19."
            )
        for at, ages in enumerate(ordered):
            low, high = shortened.get(ages, ages)
            following = ordered[at + 1][0] if at + 1 < len(ordered) else math.inf
            if high >= following and following < math.inf:
                raise InputError(
                    f"{self.table.where(seen[ages].row)}: ages {seen[ages].age} and "
                    f"{seen[ordered[at + 1]].age} overlap. Keep one set of bands."
                )
            if ages[0] == ages[1] and "-" not in seen[ages].age:
                high = (
                    following - 1 if open_ended or following < math.inf else 2 * low - ordered[at - 1][0] - 1
                )
            spans[ages] = slice(int(low), int(min(max(high, low) + 1, labels.OLDEST)))
        return [spans[ages] for ages in seen]

    def cell(self, row: int, kind: str) -> str:
        return self.table.cell(row, self.labels[kind]) if kind in self.labels else ""

    def _value_of(self, name: str) -> tuple[int, str | None] | None:
        """The rank of a column of values, and its sex if it has one, as mxM and PopFemale do."""
        plain = key(spaced(_SCALE.sub("", name))) or key(name)
        if plain in self._measure.names:
            return self._measure.names.index(plain), None
        for rank, own in enumerate((*self._measure.names, "")):
            for rest in {plain.removeprefix(own), plain.removesuffix(own)}:
                if sex := labels.sex_of(rest):
                    return rank, sex
        return None

    @cached_property
    def _columns(self) -> list[tuple[int, str | None, str, str]]:
        """Each column of values, with the sex, period and age that its name gives."""
        header = list(enumerate(self.table.header))
        if "age" not in self.labels:
            if len(ages := [(at, None, "", name) for at, name in header if labels.ages_of(name)]) > 1:
                return list(ages)
            raise self._lacking("age_start (or age, or age_group)")
        values = sorted((found[0], at, found[1]) for at, name in header if (found := self._value_of(name)))
        by_sex = [[(rank, at) for rank, at, own in values if own == sex] for sex in SEXES]
        if "sex" not in self.labels and all(by_sex):
            for (rank, at), *others in by_sex:
                if others and others[0][0] == rank:
                    raise InputError(
                        f"{self.table.where()}: two columns are named {self.table.label(at)}; keep one."
                    )
            return [(own[0][1], sex, "", "") for sex, own in zip(SEXES, by_sex, strict=True)]
        if plain := [at for _, at, sex in values if sex is None]:
            return [(self.table.position(self.table.header[plain[0]]), None, "", "")]
        if periods := [(at, None, period, "") for at, name in header if (period := _period(name))]:
            return list(periods)
        if values and "sex" not in self.labels:
            return [(values[0][1], values[0][2], "", "")]
        raise self._lacking(self._measure.needs)

    def _lacking(self, wanted: str) -> InputError:
        names = listed([shown(name) for name in self.table.header if name], 20)
        return InputError(
            f"{self.table.where()}: a {self._measure.table} table needs a column {wanted}. The columns are {names}."
        )

    def _check_subject(self) -> None:
        """Refuse a table that says it is of something else, unless its column of values says otherwise."""
        named = [key(spaced(self.table.header[at])) for at, *_ in self._columns]
        if any(own in name for name in named for own in self._measure.names[:2]):
            return
        indicators = (
            values_in(self.table, self.rows, self.labels["indicator"]) if "indicator" in self.labels else []
        )
        for text in (*indicators, *self.titles, self.path.stem):
            if found := self._measure.others.search(key(spaced(text)).replace("_", " ")):
                raise InputError(
                    f"{self.table.name}: {shown(text)} speaks of {found[0]!r}, but a {self._measure.table} table "
                    f"needs a column {self._measure.needs}."
                )

    def _own_period(self, row: int) -> str:
        if {"year_start", "year_end"} <= self.labels.keys() and "period" not in self.labels:
            return "-".join(self.cell(row, kind).removesuffix(".0") for kind in ("year_start", "year_end"))
        if not (cell := self.cell(row, "period")) and "period" in self.labels and self._dated:
            raise InputError(
                f"{self.table.where(row)}: the period is empty, as under a merged cell. Fill it in."
            )
        return _period(cell) or cell

    @cached_property
    def _dated(self) -> bool:
        return any(self.cell(row, "period") for row in self.rows)

    def _own_sex(self, row: int) -> str | None:
        if "sex" not in self.labels:
            return self.named_sex
        if (sex := labels.sex_of(cell := self.cell(row, "sex"))) is None:
            raise InputError(
                f"{self.table.where(row)}: the sex must be male, female or both, not {shown(cell)}."
            )
        return sex

    def _own_age(self, row: int) -> str:
        low, high = (self.cell(row, kind).removesuffix(".0") for kind in ("age", "age_max"))
        if "age_max" not in self.labels or not low.isdigit():
            return low
        # An open band's end is left empty, or is a code such as -1 or inf.
        return f"{low}-{high}" if high.isdigit() else f"{low}+"


def read_age_tables(
    paths: Path | str | Sequence[Path | str], measure: Measure, options: Options
) -> list[AgeTable]:
    """The tables in these files. A lone table of one sex brings in the other's, from the file or sheet beside it."""
    files = [as_path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not files:
        raise InputError(f"give the file of a {measure.table} table.")
    tables = [AgeTable(path, measure, options) for path in files]
    if len(tables) == 1 and (sex := (first := tables[0]).named_sex):
        path, sheet = first.twin()
        if (path, sheet) == (first.path, options.sheet) or not path.is_file():
            beside = f", as {path.name} beside it" if path != first.path else ""
            raise InputError(
                f"{first.table.name}: this is a table of {sex}s only. Give the other sex's too{beside}."
            )
        tables.append(AgeTable(path, measure, replace(options, sheet=sheet)))
        other = tables[1].table.name if path != first.path else f"sheet {shown(tables[1].table.sheet)}"
        first.table.notice(f"this is a table of {sex}s, so read the other sex from {other}.")
    return tables


def _period(name: str) -> str:
    """A year or a period in one spelling, such as 1975-1980 for R's X1975.1980. Anything else gives ""."""
    found = _PERIOD.fullmatch(key(name))
    return "-".join(filter(None, found.groups())) if found else ""


def _swapped(found: re.Match[str]) -> str:
    word, other = found[0], _OTHER_SEX[found[0].lower()]
    return other.upper() if word.isupper() else other.title() if word.istitle() else other
