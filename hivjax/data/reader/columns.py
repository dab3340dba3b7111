"""What each column is: a label of the rows, numbers with a meaning, or neither."""

import re
from collections.abc import Collection
from dataclasses import replace

from hivjax.core.errors import InputError, option
from hivjax.data.reader import labels
from hivjax.data.reader.diseases import disease_in, names_hiv
from hivjax.data.reader.options import VALUE_ROLES, Options
from hivjax.data.reader.publishers import SOURCES
from hivjax.data.reader.record import PROGRAMMES
from hivjax.data.reader.vocabulary import OTHER_TOPICS, Meaning, label_of, meaning_of, reading_of
from hivjax.data.tables.numbers import TWO_WAYS
from hivjax.data.tables.table import Table, key, shown

# No survey finds more people with HIV than this.
MOST_POSITIVE = 20_000
# Beside "HIV prevalence", these make it some other number, or that of a part of the population.
_QUALIFYING = {
    *OTHER_TOPICS,
    *labels.words(
        "fsw sw msm pwid idu tg transgender worker workers clients prisoners key kp patients children child infants "
        "paediatric pediatric urban rural ratio change diff difference delta rank trend log logit odds or rr "
        "flag id sd var variance weight weights undiagnosed diagnosed aware unaware resistance recent not non"
    ),
}


def names_of(table: Table) -> list[str]:
    """The header, joined with any rows above it that span columns, as "Women" does over "%" and "n"."""
    names = list(table.header)
    for banner in reversed(table.titles):
        if banner[0] and (table.header[0] or label_of(banner[0]) is None):
            continue
        over = ""
        for place, name in enumerate(names):
            own = banner[place] if place < len(banner) else ""
            below = None if label_of(name) else meaning_of(name)
            if not name:
                names[place] = own
            elif below is None:
                over = ""
            elif over := own or over:
                joined = meaning_of(f"{over} {name}") or disease_in(over, True)
                if joined or (below.role == "value" and below.quantity is None):
                    names[place] = f"{over} {name}"
    return names


def label_columns(table: Table, names: list[str], assigned: dict[str, int]) -> dict[str, int]:
    """The column of each kind of label. `assigned` holds the columns whose roles the user gave."""
    outright = {role: place for role, place in assigned.items() if label_of(role)}
    replaced = set(outright)
    for one, pair in (("ages", {"age_min", "age_max"}), ("year", {"year_start", "year_end"})):
        replaced |= pair if one in outright else {one} if pair & outright.keys() else set()
    ranked = sorted(
        (label, place)
        for place, name in enumerate(names)
        if (label := label_of(name)) and label[0] not in replaced and place not in assigned.values()
    )
    found = dict(outright)
    for (role, rank), place in ranked:
        first = found.setdefault(role, place)
        # A date beside a year, or a code beside a name, is usual. Two sexes for one row are not.
        alike = role in ("sex", "age_min", "age_max") or label_of(names[first]) == (role, rank)
        if first != place and alike and table.cells(first) != table.cells(place):
            raise twice(table, role, first, place)
    if "age_min" in found and "age_max" in found:
        found.pop("ages", None)
    elif "ages" in found:
        found.pop("age_min", None)
        found.pop("age_max", None)
    if {"year_start", "year_end"} <= found.keys() and (
        "year" not in found or table.columns[found["year"]] == "round"
    ):
        found.pop("year", None)
    else:
        found.pop("year_start", None)
        found.pop("year_end", None)
    if "disease" in found and not any(table.cells(found["disease"])):
        del found["disease"]
    if "group" in found and "group" not in outright:
        groups = set(table.cells(found["group"]))
        if "sex" not in found and are_sexes(groups):
            found["sex"] = found.pop("group")
        elif not {"ages", "age_min"} & found.keys() and are_ages(groups):
            found["ages"] = found.pop("group")
        elif all(map(labels.people_of, groups)) and any(any(labels.people_of(cell) or ()) for cell in groups):
            del found["group"]  # It holds labels such as "Women 15-24", and no risk groups.
    return found


def are_sexes(cells: Collection[str]) -> bool:
    sexes = set(map(labels.sex_of, cells))
    # A column of F alone is as likely R's FALSE.
    return None not in sexes and sexes != {"both"} and not set(cells) <= {"T", "F"}


def are_ages(cells: Collection[str]) -> bool:
    return all((ages := labels.ages_of(cell)) and ages[0] < ages[1] for cell in cells)


def number_columns(
    table: Table, names: list[str], found: dict[str, int], assigned: dict[str, int], options: Options
) -> dict[int, Meaning]:
    """The meaning of each column of numbers that is read."""
    readings = {
        place: meaning
        for place, name in enumerate(names)
        if label_of(name) is None and place not in assigned.values()
        if (
            meaning := reading_of(
                "coverage" if options.coverage and key(name) in ("share", "uptake") else name
            )
        )
        if meaning.year is None or "year" not in found
        if meaning.quantity in (None, *options.quantities)
    }
    outright = {
        place: _assigned(table, names[place], role, options)
        for role, place in assigned.items()
        if not label_of(role)
    }
    taken = {meaning.role for meaning in outright.values()}
    if taken & {"value", "cases"}:
        taken |= {"value", "cases"}
    readings = {place: meaning for place, meaning in readings.items() if meaning.role not in taken}
    meanings = {place: meaning for place, meaning in readings.items() if not meaning.strangers} | outright
    if "indicator" not in found:
        meanings |= _affixed(table, names, readings, meanings, options)
    # Bounds and sizes follow their value's prefix, as dhs_prev_lower does dhs_prev.
    affixes = {meaning.strangers for meaning in meanings.values() if meaning.role == "value"}
    meanings |= {at: own for at, own in readings.items() if own.role != "value" and own.strangers in affixes}
    return _settled(table, dict(sorted(meanings.items())), outright, options)


def _assigned(table: Table, name: str, role: str, options: Options) -> Meaning:
    """A column whose role the user gave. What else its name states still holds."""
    read = reading_of(name) or Meaning()
    if role not in (*VALUE_ROLES, "positive"):
        # An n that is given outright is preferred to any other, and is never taken for a population.
        return Meaning(role, units=None if role == "n" else read.units, words=frozenset({"effective"}))
    quantity = role if role not in ("value", "positive", "coverage") else read.quantity
    if role == "coverage" and quantity not in PROGRAMMES:
        quantity = "coverage" if options.coverage else "art_coverage"
    given = option("columns", {role: name})
    # Surveys speak of the prevalence of circumcision.
    borrowed = options.coverage and read.quantity == "prevalence" and not names_hiv(name)
    if other := disease_in(name) or (read.quantity != quantity and not borrowed and read.quantity):
        raise InputError(f"{table.where()}: {given} names a column of {other}. Give another column.")
    if quantity not in (None, *options.quantities):
        raise InputError(f"{table.where()}: {given} gives {quantity}, not {' or '.join(options.quantities)}.")
    role = "cases" if role == "positive" else "value"
    return replace(
        read, role=role, quantity=quantity, words=frozenset({"positive"} if role == "cases" else ())
    )


def _affixed(
    table: Table, names: list[str], readings: dict[int, Meaning], plain: dict[int, Meaning], options: Options
) -> dict[int, Meaning]:
    """The columns such as national_prevalence, if no plainer one gives the values. A doubtful one is refused."""
    named = {own.quantity for own in plain.values() if own.role == "value" or own.quantity in PROGRAMMES} - {
        None
    }
    surveyed = any(own.role == "n" or own.words == {"total"} for own in plain.values()) and any(
        own.role == "cases" and "infected" not in own.words and table.largest(at) <= MOST_POSITIVE
        for at, own in plain.items()
    )
    if any(own.words == {"coverage"} for own in plain.values()):
        named.add("art_coverage")
    if surveyed or (named and options.quantity in (None, *named)):
        return {}
    affixed = {
        at: own
        for at, own in readings.items()
        if own.strangers and own.role == "value" and (own.quantity or "coverage" in own.words)
        if options.quantity in (None, own.quantity) and not disease_in(names[at], True) and table.largest(at)
    }
    harmless = {
        at: own
        for at, own in affixed.items()
        if own.strangers <= SOURCES
        or (
            names_hiv(names[at])
            and own.strangers.isdisjoint(_QUALIFYING)
            and all(map(str.isalpha, own.strangers))
        )
    }
    for at, own in () if harmless else affixed.items():
        quantity = "coverage" if options.coverage or not own.quantity else own.quantity
        raise InputError(
            f"{table.where()}: {shown(names[at])} could be the {quantity} that is wanted, or that of something else "
            f"({' '.join(sorted(own.strangers))}). "
            f"If it is the former, give {option('columns', {quantity: names[at]})}."
        )
    for at, own in harmless.items():
        table.notice(f"took {shown(names[at])} as {own.quantity or 'coverage'}.")
    return harmless


def _is_share(cell: str) -> bool:
    """Whether this is a number such as 8.2 or 0.082, which is no sample's size."""
    return bool(re.fullmatch(r"[0-9]{0,2}[.,][0-9]*[1-9]0* ?%?", cell)) and not TWO_WAYS.fullmatch(cell)


def _settled(
    table: Table, meanings: dict[int, Meaning], outright: Collection[int], options: Options
) -> dict[int, Meaning]:
    """Decide the names that depend on their neighbours: total, count, coverage and the like."""

    def any_is(role: str, besides: int = -1) -> bool:
        return any(other.role == role for place, other in meanings.items() if place != besides)

    for place, meaning in meanings.items():
        if meaning.role == "interval" and meaning.quantity:  # "Prevalence (95% CI)" over 5.7 (5.4-6.1)
            rivals = [m for m in meanings.values() if (m.role, m.quantity) == ("value", meaning.quantity)]
            if all((m.year, m.sex, m.ages) != (meaning.year, meaning.sex, meaning.ages) for m in rivals):
                meanings[place] = replace(meaning, role="value")
        elif meaning.words in ({"circumcised"}, {"suppressed"}) and meaning.units is None and any_is("n"):
            whole = not any(_is_share(cell) or "%" in cell for cell in table.cells(place))
            meanings[place] = replace(meaning, role="cases" if whole else meaning.role)

    by_sex = any(meaning.sex for meaning in meanings.values())
    named = {m.quantity for m in meanings.values() if m.role in ("value", "cases") and m.quantity}
    for place, meaning in list(meanings.items()):
        if meaning.role != "value" or meaning.quantity or meaning.units is not None or meaning.year:
            continue
        if meaning.words == {"total"} and not any_is("n") and (named or any_is("cases")):
            if by_sex and not any_is("cases") and any(map(_is_share, table.cells(place))):
                del meanings[place]  # It is the value for both sexes, beside its parts.
                continue
            meanings[place] = replace(meaning, role="n")
        elif (
            meaning.words == {"count"} and any_is("n") and not any_is("value", place) and not any_is("cases")
        ):
            meanings[place] = replace(meaning, role="cases")
        elif meaning.words in ({"total"}, {"overall"}, {"all"}) and by_sex and not meaning.sex:
            meanings[place] = replace(meaning, sex="both")

    valued = {m.quantity for m in meanings.values() if m.role == "value"} - {None}
    unnamed = any(m.role == "value" and "coverage" not in m.words for m in meanings.values())
    for place, meaning in list(meanings.items()):
        if meaning.role != "value" or meaning.quantity or place in outright:
            continue
        if "coverage" in meaning.words and options.coverage:
            meanings[place] = replace(meaning, quantity=next(iter(named)) if len(named) == 1 else None)
        elif "coverage" in meaning.words:
            if "art_coverage" not in named and (unnamed or any_is("cases")):
                del meanings[place]
                continue
            meanings[place] = replace(meaning, quantity="art_coverage")
        elif valued or (
            options.coverage and not meaning.sex and any("coverage" in m.words for m in meanings.values())
        ):
            # Beside "prevalence", a column "male" or "rate" could be anything.
            del meanings[place]
        elif len(named) == 1:
            meanings[place] = replace(meaning, quantity=next(iter(named)))
    return meanings


def twice(table: Table, role: str, first: int, second: int) -> InputError:
    """The error for two columns that could each have one role."""
    both = " and ".join(f"{place + 1} ({shown(table.header[place])})" for place in (first, second))
    name = table.header[first] if table.columns.count(table.columns[first]) == 1 else str(first + 1)
    return InputError(
        f"{table.where()}: columns {both} name the same thing. Choose one, as {option('columns', {role: name})}."
    )
