"""Which columns label the rows, and which belong together as one series of observations."""

import re
from dataclasses import dataclass, field, replace

from hivjax.core.errors import InputError, option
from hivjax.data.reader import labels
from hivjax.data.reader.columns import (
    MOST_POSITIVE,
    are_ages,
    are_sexes,
    label_columns,
    names_of,
    number_columns,
    twice,
)
from hivjax.data.reader.diseases import is_hiv
from hivjax.data.reader.options import VALUE_ROLES, Options
from hivjax.data.reader.publishers import SIGNS, Publisher, publisher_of
from hivjax.data.reader.record import Ages
from hivjax.data.reader.rows import find_column, place_columns
from hivjax.data.reader.vocabulary import Meaning, evidence_in, label_of, meaning_of
from hivjax.data.tables.table import Table, key, listed, shown

# More people than this are a population, unless their column says that they were tested.
LARGEST_SURVEY = 100_000
NEEDED = (
    "The columns needed are year and prevalence (or positive and n; or incidence, art_coverage or "
    "ever_infected), with sex, age_min, age_max and n where they are known."
)
_UNREMARKABLE = {"source", "sources", "note", "notes", "footnote", "comment", "comments", "code", "unnamed"}
_SAMPLED = labels.words(
    "tested sample samplesize participants respondents effective eff neff py pyar pys personyears"
)
# Names that leave it to a column's cells to say whom a row is about.
_OF_PEOPLE = labels.words(
    "characteristic category subgroup group population pop stratum strata breakdown label disaggregation"
)
# The cells of a column that says which statistic a row holds.
_STATISTICS = {
    "best central point mean median estimate value": "value",
    "low lower min": "lower",
    "high upper max": "upper",
}


@dataclass
class Series:
    """A column of values or of cases, and the columns that give its precision.

    Attributes:
        places: The position of each role's column.
        units: The units that each role's header states.
        population: Whether the cases are out of a whole population, which says nothing of their precision.
    """

    about: Meaning
    places: dict[str, int] = field(default_factory=dict)
    units: dict[str, int | None] = field(default_factory=dict)
    population: bool = False

    @property
    def lead(self) -> int:
        """The first column that can fill a row."""
        return min(self.places[role] for role in ("value", "cases") if role in self.places)


@dataclass
class Layout:
    """The part that each column plays.

    Attributes:
        names: The header, joined with the rows that span it.
        labels: The column of each kind of label. "statistic" says whether a row is a value or a bound.
        places: The columns that say where a row is from, as `place_columns` gives them.
        people: The columns of labels such as "Women 15-24".
        passed: The columns that are not read.
        assigned: The columns whose roles the user gave.
    """

    names: list[str]
    labels: dict[str, int]
    places: dict[int, str]
    people: list[int]
    series: list[Series]
    passed: list[int]
    assigned: dict[str, int]
    publisher: Publisher

    @property
    def wide(self) -> bool:
        """Whether there is a column for each year."""
        return any(series.about.year is not None for series in self.series)


def is_known(name: str) -> bool:
    return label_of(name) is not None or meaning_of(name) is not None or key(name) in SIGNS


def layout_of(table: Table, options: Options) -> Layout:
    names = names_of(table)
    assigned = {role: find_column(table, names, name, "columns") for role, name in options.columns.items()}
    if len(set(assigned.values())) < len(assigned):
        raise InputError(f"{table.where()}: {option('columns')} gives one column two roles. Give it one.")
    found = label_columns(table, names, assigned)
    places = {at: role for role, at in assigned.items() if role in ("country", "place", "area")}
    places = places or {at: kind for at, kind in place_columns(names).items() if at not in assigned.values()}
    found = {role: at for role, at in found.items() if role not in ("country", "place", "area")}
    meanings = number_columns(table, names, found, assigned, options)
    series = _without_populations(table, _series(table, meanings), meanings, bool(places))
    if not series:
        wanted = "a programme's coverage" if options.coverage else "HIV prevalence"
        example = option("columns", {"coverage" if options.coverage else "prevalence": "NAME"})
        raise InputError(
            f"{table.where()}: no column holds {wanted}. The columns are "
            f"{listed([shown(name) for name in names if name], 8)}. If one does, say which, as {example}."
            + f" {NEEDED}"
            * (not options.coverage)
        )
    used = {*found.values(), *places, *(place for one in series for place in one.places.values())}
    layout = Layout(names, found, places, [], series, [], assigned, publisher_of(table.columns))
    for place in range(len(names)):
        if place not in used and not _label_by_cells(table, layout, place):
            layout.passed.append(place)
    remarkable = [
        shown(names[at]) if names[at] else f"number {at + 1}"
        for at in layout.passed
        if any(table.cells(at)) and not is_note(names[at])
    ]
    if remarkable:
        table.notice(f"passed over column{'s' * (len(remarkable) > 1)} {listed(remarkable)}.")
    return layout


def is_note(name: str) -> bool:
    """Whether a column of this name is for remarks, which say nothing of a row's subject."""
    return not _UNREMARKABLE.isdisjoint(key(name).split("_"))


def statistic_of(cell: str) -> str | None:
    """Whether a cell such as "best" or "Lower bound" marks its row as a value, a lower or an upper."""
    found = set(key(cell).split("_")) - {"bound", "limit", "ci", "ui", "95"}
    found = found - {"estimate"} or found
    return next((role for names, role in _STATISTICS.items() if found and found <= set(names.split())), None)


def _label_by_cells(table: Table, layout: Layout, place: int) -> bool:
    """Take a column with an unknown name as a label, if its cells plainly are one. A doubtful one is refused."""
    name, cells = layout.names[place], set(table.cells(place)) - {""}
    if not cells or is_note(name) or table.peek(0, place) is not None:
        return False
    if (
        "disease" not in layout.labels
        and any(map(is_hiv, cells))
        and not any(evidence_in(c).quantity for c in cells)
    ):
        layout.labels["disease"] = place
        return True
    statistics = set(map(statistic_of, cells))
    if (
        "statistic" not in layout.labels
        and "value" in statistics
        and len(statistics) > 1
        and None not in statistics
    ):
        layout.labels["statistic"] = place
        return True

    generic = not name or not set(key(name).split("_")).isdisjoint(_OF_PEOPLE)
    for at, (role, holds) in enumerate((("sex", are_sexes), ("ages", are_ages))):
        if {role, "age_min" if role == "ages" else role} & layout.labels.keys():
            continue
        by_column = any(getattr(one.about, role) for one in layout.series)
        stating = {cell for cell in cells if (labels.people_of(cell) or (None, None))[at]} - {"T", "F"}
        if role == "ages":
            stating |= {cell for cell in cells if not cell[0].isdigit() and evidence_in(cell).ages}
        # Whatever its column's name, "Total 15-49" gives ages. A bare 15-49 could be those of partners.
        worded = role == "ages" and any(
            re.search(r"\bage", cell.lower()) or (labels.people_of(cell) and not labels.ages_of(cell))
            for cell in stating
        )
        if (stating and generic and (role == "ages" or stating != cells or are_sexes(cells))) or worded:
            layout.people.append(place)
            return True
        if not by_column and holds(cells):
            raise InputError(
                f"{table.where()}: column {table.label(place)} seems to give the {role}. "
                f"If it does, give {option('columns', {role: name})}; if not, remove it."
            )
    return False


def _without_populations(
    table: Table, series: list[Series], meanings: dict[int, Meaning], placed: bool
) -> list[Series]:
    """Keep national totals from standing for a survey's counts. Their ratio is read only if nothing else gives it."""
    for one in series:
        cases, n = one.places.get("cases"), one.places.get("n")
        if n is None:
            one.population = cases is not None and table.largest(cases) > _most_cases(meanings[cases])
        elif meanings[n].words.isdisjoint(_SAMPLED):
            # The tidy format's n is as given, unless it stands beside a place or the number infected.
            tidy = meanings[n].words == {"n"} and (cases is None or "positive" in meanings[cases].words)
            most = LARGEST_SURVEY * (1 if not tidy else 10 if placed else float("inf"))
            one.population = table.largest(n) > most
            if not one.population and table.largest(n) > 10 * LARGEST_SURVEY:
                table.notice(f"{table.label(n)} is over a million; if it is a population, remove it.")
            elif not one.population and meanings[n].words == {"total"}:
                table.notice(f"took {table.label(n)} as the number tested.")
        if one.population and (counted := cases if n is None else n) is not None:
            remedy = "" if n is None else f"; {option('columns', {'n': table.header[n]})} says that it is one"
            table.notice(
                f"{table.label(counted)} is too large to be from a sample, so it gives no n{remedy}."
            )
        if one.population and "value" in one.places:
            one.places = {role: at for role, at in one.places.items() if role not in ("cases", "n")}
    valued = {one.about.quantity or "prevalence" for one in series if "value" in one.places}
    kept = [
        one
        for one in series
        if "value" in one.places or not one.population or (one.about.quantity or "prevalence") not in valued
    ]
    return sorted(kept, key=lambda one: one.lead)


def _most_cases(meaning: Meaning) -> int:
    """The most cases that a study would find. National totals speak of the infected, and surveys of the positive."""
    return (
        2_000 if meaning.quantity == "incidence" else 5_000 if "infected" in meaning.words else MOST_POSITIVE
    )


def _series(table: Table, meanings: dict[int, Meaning]) -> list[Series]:
    leads: dict[tuple[object, ...], Series] = {}
    quantities = {m.quantity for m in meanings.values() if m.role in ("value", "cases")}
    plain = any(m.role == "value" and m.quantity is None for m in meanings.values())
    by_year: dict[float | None, list[tuple[int, Meaning]]] = {}
    for place, meaning in meanings.items():
        by_year.setdefault(meaning.year, []).append((place, meaning))

    for role in ("value", "cases"):
        for place, meaning in meanings.items():
            if meaning.role != role:
                continue
            if role == "cases" and meaning.quantity is None and not plain and quantities != {None}:
                # Beside incidence or ART, the positive are still those who have HIV.
                ever = quantities == {None, "ever_infected"}
                meaning = replace(meaning, quantity="ever_infected" if ever else "prevalence")
            subject = (meaning.quantity, meaning.year, meaning.sex, meaning.ages, meaning.survey)
            series = leads.setdefault(subject, Series(meaning))
            if role in series.places:
                if "median" in meaning.words:
                    continue
                wanted = "positive" if role == "cases" else meaning.quantity
                raise twice(
                    table,
                    wanted if wanted in ("positive", *VALUE_ROLES) else "value",
                    series.places[role],
                    place,
                )
            series.places[role], series.units[role] = place, meaning.units

    for series in leads.values():
        nearby = by_year[series.about.year] + (by_year.get(None, []) if series.about.year else [])
        for role in ("n", "se", "lower", "upper", "interval"):
            _attach(table, series, role, nearby)
    whole = [series for series in leads.values() if {"value", "n"} & series.places.keys()]
    if leads and not whole:
        name = shown(table.header[next(iter(leads.values())).lead])
        raise InputError(
            f"{table.where()}: {name} is a count, with no column n of how many were tested. "
            f"If there is one, say which, as {option('columns', {'n': 'NAME'})}."
        )
    bands: dict[int, set[Ages | None]] = {}
    for series in whole:
        if "n" in series.places:
            bands.setdefault(series.places["n"], set()).add(series.about.ages)
    for place in (place for place, sharing in bands.items() if len(sharing) > 1):
        table.notice(f"{shown(table.header[place])} names no ages, so each age band's column takes it whole.")
    return whole


def _attach(table: Table, series: Series, role: str, columns: list[tuple[int, Meaning]]) -> None:
    """Give a series the column of this role that names it most closely."""
    fits = []
    for place, meaning in columns:
        on_art = series.about.quantity == "art_coverage" and role == "n"
        eligible = on_art and meaning.role == "cases" and meaning.quantity is None
        if meaning.role != role and not eligible:
            continue
        pairs = [
            (getattr(meaning, name), getattr(series.about, name))
            for name in ("year", "sex", "ages", "survey", "quantity")
        ]
        if series.about.quantity is None:
            pairs.pop()
        if "tested" in meaning.words and series.about.quantity in ("incidence", "art_coverage"):
            continue
        if all(its in (None, ours) for its, ours in pairs):
            effective = not meaning.words.isdisjoint({"effective", "eff", "neff"})
            fits.append((sum(its is not None for its, _ in pairs), effective, eligible, place, meaning))
    if not fits:
        return
    *_, place, meaning = best = max(fits, key=lambda fit: fit[:3])
    if rivals := [fit[3] for fit in fits if fit[:3] == best[:3] and fit is not best]:
        raise twice(table, role, place, rivals[0])
    series.places[role], series.units[role] = place, meaning.units
    if role == "n" and series.about.quantity is None:
        implied = meaning.quantity or ("prevalence" if "tested" in meaning.words else None)
        series.about = replace(series.about, quantity=implied)
    if series.about.sex in ("male", "female") and meaning.sex is None:
        table.notice(f"{shown(table.header[place])} names no sex, so each sex's column takes it whole.")
