"""Picking rows: those of one place, and those with given cells."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

from hivjax.core.errors import InputError, option
from hivjax.data.reader.options import Options
from hivjax.data.reader.record import Remarks
from hivjax.data.reader.vocabulary import label_of
from hivjax.data.tables.table import Table, key, listed, shown

_KINDS = ("country", "place", "area")
_CODES = re.compile(r"code|iso|id$|^geo$")


def find_column(table: Table, names: Sequence[str], typed: str, argument: str) -> int:
    """The column that the user means by its name, or else by its number from 1."""
    for among in (names, table.header):
        places = [at for at, name in enumerate(among) if name == typed]
        places = places or [at for at, name in enumerate(among) if key(name) == key(typed) != ""]
        if len(places) == 1:
            return places[0]
        if places:
            raise InputError(
                f"{table.where()}: {len(places)} columns are named {shown(typed)}. "
                f"Give {option(argument)} the number of one: {listed([str(at + 1) for at in places])}."
            )
    if typed.isdecimal() and len(typed) < 9 and 1 <= int(typed) <= len(names):
        return int(typed) - 1
    raise InputError(
        f"{table.where()}: {option(argument)} names {shown(typed)}, but no column has that name. "
        f"The columns are {listed([shown(name) for name in names if name], 20)}."
    )


def place_columns(names: Sequence[str]) -> dict[int, str]:
    """The columns that say where a row is from, widest first: each is a "country", "area", or either ("place")."""
    ranked = sorted(
        (_KINDS.index(label[0]), label[1], at)
        for at, name in enumerate(names)
        if (label := label_of(name)) and label[0] in _KINDS
    )
    places = {at: _KINDS[kind] for kind, _, at in ranked}
    # Beside nothing but a code, a plain "name" is the place's.
    if places and all(_CODES.search(key(names[at])) for at in places):
        places = {at: "country" for at, name in enumerate(names) if key(name) == "name"} | places
    return places


def pick_rows(
    table: Table, names: Sequence[str], places: dict[int, str], options: Options, remarks: Remarks
) -> list[int]:
    """The rows that `country` and `where` keep."""
    rows = list(range(len(table)))

    def keep(kept: set[int], chosen: str) -> list[int]:
        for row in rows:
            if row not in kept:
                remarks.skip(f"rows that do not match {chosen}", row, quietly=True)
        return [row for row in rows if row in kept]

    if options.country is not None:
        rows = keep(_of_place(table, places, options.country), option("country", options.country))
    for name, wanted in options.where.items():
        place = find_column(table, names, name, "where")
        kept = set()
        for value in wanted:
            if not (found := _matching(table, rows, place, value)):
                cells = listed([shown(cell) for cell in values_in(table, rows, place)], 12)
                among = "" if len(rows) == len(table) else " among those picked"
                raise InputError(
                    f"{table.name}: no row{among} matches {option('where', {name: value})}. The column has {cells}."
                )
            kept |= found
        if any(not table.cell(row, place) for row in rows if row not in kept):
            table.notice(f"left out rows whose {table.label(place)} is empty; fill in any merged cells.")
        rows = keep(kept, " or ".join(option("where", {name: value}) for value in wanted))
    return rows


def values_in(table: Table, rows: Sequence[int], place: int) -> list[str]:
    """The different cells that these rows have in a column, whatever their case and accents."""
    cells = dict.fromkeys(table.cell(row, place) for row in rows)
    return list({_folded(cell): cell for cell in cells if cell}.values())


def telling_apart(table: Table, first: int, second: int, places: Sequence[int]) -> str:
    """A sentence on how to choose between two rows by those of these columns in which they differ, if any."""
    differing = [at for at in places if table.cell(first, at) != table.cell(second, at)]
    # Words are likelier than numbers to name a kind of row.
    differing.sort(key=lambda at: table.peek(first, at) is not None)
    if not differing:
        return ""
    name = table.header[at := differing[0]] or str(at + 1)
    choices = " or ".join(option("where", {name: table.cell(row, at)[:70]}) for row in (first, second))
    return f"The rows differ in {listed([table.label(at) for at in differing], 3)}: choose with {choices}. "


def _of_place(table: Table, places: dict[int, str], country: str) -> set[int]:
    everything = range(len(table))
    names = {at: found for at in places if (found := values_in(table, everything, at))}
    matches = {at: rows for at in names if (rows := _matching(table, everything, at, country))}
    if not matches and all(places[at] == "area" and len(found) == 1 for at, found in names.items()):
        table.notice(f"no column names a country, so {option('country', country)} picks nothing out.")
        return set(everything)
    if not matches:
        known = [name for found in names.values() for name in found]
        close = [name for name in known if _folded(country) in _folded(name)]
        close = close or difflib.get_close_matches(country.title(), known[:2000], n=1)
        hint = f"Did you mean {shown(close[0])}?" if close else f"It has {listed([shown(n) for n in known])}."
        raise InputError(f"{table.name}: {option('country', country)} has no values in the file. {hint}")
    # Where a nation is also one of its own areas, the fewer rows are its own.
    place = min(matches, key=lambda at: len(matches[at]))
    # A region has no country's code, and a nation no province. Otherwise an empty cell is a merged one.
    may_lack = places[place] == "area" or _CODES.search(table.columns[place])
    named_elsewhere = [
        at for at in names if may_lack or (places[at] != "area" and not _CODES.search(table.columns[at]))
    ]
    for row in everything:
        if not table.cell(row, place) and not any(table.cell(row, at) for at in named_elsewhere):
            raise InputError(f"{table.where(row)}: the country is empty. Name it on every row.")
    return matches[place]


def _matching(table: Table, rows: Sequence[int], place: int, value: str) -> set[int]:
    cells = {table.cell(row, place) for row in rows}
    alike = {cell for cell in cells if _folded(cell) == _folded(value)}
    return {row for row in rows if table.cell(row, place) in alike}


def _folded(name: str) -> str:
    """A cell without its case, accents and punctuation. The signs of 15+ and <15 are kept."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+|[+<>≤≥]", re.sub(r"(?<=[0-9])\.0+$", "", plain).lower()))
