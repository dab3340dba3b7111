"""From one file to its observations."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from hivjax.core.errors import InputError, option
from hivjax.core.limits import check_limit
from hivjax.data.reader import labels
from hivjax.data.reader.diseases import disease_in
from hivjax.data.reader.explain import account_of
from hivjax.data.reader.indicators import Indicators
from hivjax.data.reader.layout import NEEDED, Layout, is_known, layout_of
from hivjax.data.reader.options import Options
from hivjax.data.reader.record import Observation, Remarks
from hivjax.data.reader.rows import pick_rows, telling_apart, values_in
from hivjax.data.reader.subjects import Subjects
from hivjax.data.reader.totals import bounds_by_row, complete_total
from hivjax.data.reader.units import Units
from hivjax.data.reader.values import Entry, is_blank, observation_of, read_entry
from hivjax.data.reader.vocabulary import evidence_in
from hivjax.data.tables import read_table
from hivjax.data.tables.table import Table, key, listed, shown


def read_file(
    path: Path, options: Options, account: list[str] | None = None
) -> tuple[str, list[Observation], list[str]]:
    """The file's name, its observations, and what was assumed or skipped.

    Args:
        account: A list to which the lines of `account_of` are added, even if the file is then refused.
    """
    named = {key(name) for name in (*options.columns.values(), *options.where) if not name.isdigit()} - {""}
    wanted = [options.quantity] if options.quantity else options.quantities
    table = read_table(
        path,
        known=lambda cell: key(cell) in named or is_known(cell),
        sheet=options.sheet,
        relevant=lambda text: evidence_in(text).quantity in wanted and not disease_in(text),
        totals=True,
    )
    layout, remarks = None, Remarks(table)
    try:
        layout = layout_of(table, options)
        rows = _observations(table, layout, options, remarks)
    finally:
        if account is not None:
            account += account_of(table, layout, remarks)
    return table.name, rows, list(table.notices)


def _observations(table: Table, layout: Layout, options: Options, remarks: Remarks) -> list[Observation]:
    complete_total(table, layout, remarks)
    picked = pick_rows(table, layout.names, layout.places, options, remarks)
    _check_places(table, layout, picked, options)
    indicators = Indicators(table, layout, options, remarks)
    subjects = Subjects(table, layout, options, remarks, indicators.picked_by)
    entries = []
    for entry in _entries(table, layout, picked, indicators, subjects, remarks):
        entries.append(entry)
        check_limit("observations", len(entries), entry.subject.origin)
    entries = _in_one_unit(layout, entries, options, remarks)
    units = Units(table, layout, indicators, subjects, options, remarks).settle(entries) if entries else []
    finished = [
        (entry.row, observation_of(table, entry, own, remarks, weighed=not options.coverage))
        for entry, own in zip(entries, units, strict=True)
    ]
    rows = _distinct(table, layout, [(row, found) for row, found in finished if found], remarks)
    remarks.say()
    if not rows:
        raise InputError(
            f"{table.name}: no usable value is left, after skipping {listed(list(remarks.left_out), 6)}."
            + f" {NEEDED}" * (not options.selection and not options.country and not options.coverage)
        )
    if not options.coverage:
        _remark_on_overlap(table, rows)
    return rows


def _check_places(table: Table, layout: Layout, rows: list[int], options: Options) -> None:
    """Refuse rows of several countries. Several sites or areas may each be a study of their own."""
    several = {at: names for at in layout.places if len(names := values_in(table, rows, at)) > 1}
    for place, names in several.items():
        if layout.places[place] == "country" and options.country is None:
            raise InputError(
                f"{table.name}: holds {len(names):,} countries "
                f"({listed([shown(name) for name in names], 5)}). Choose one with {option('country')}."
            )
        table.notice(f"read all {len(names):,} of {table.label(place)}; {option('country')} picks one.")
        return


def _in_one_unit(layout: Layout, entries: list[Entry], options: Options, remarks: Remarks) -> list[Entry]:
    """Of rows that give one value in several units, keep those in the user's, or else in the finest."""
    if "unit" not in layout.labels:
        return entries
    stated = [entry.numbers["value"].units if "value" in entry.numbers else None for entry in entries]
    offered: dict[object, set[int]] = {}
    for entry, units in zip(entries, stated, strict=True):
        offered.setdefault(entry.subject.subject, set()).update([] if units is None else [units])
    kept = []
    for entry, units in zip(entries, stated, strict=True):
        own = offered[entry.subject.subject]
        if units is None or units == (options.units if options.units in own else max(own)):
            kept.append(entry)
        else:
            remarks.skip("values that another row gives in other units", entry.row)
    return kept


def _entries(
    table: Table,
    layout: Layout,
    rows: list[int],
    indicators: Indicators,
    subjects: Subjects,
    remarks: Remarks,
) -> Iterator[Entry]:
    several_quantities = len({series.about.quantity for series in layout.series}) > 1
    for row, bounds in bounds_by_row(table, layout, rows, remarks).items():
        if (indicator := indicators.of(row)) is None:
            continue
        width = len(table.rows[row])
        reached = layout.series[: bisect_left(layout.series, width, key=lambda series: series.lead)]
        if not (filled := [series for series in reached if not is_blank(table, row, series)]):
            subjects.check_valueless(row)
        if not filled or (len(filled) < len(layout.series) and not several_quantities):
            remarks.skip("missing values", row)
        owners: dict[int, str] = {}
        for series in filled:
            if (subject := subjects.of(row, series, indicator)) is None:
                continue
            if (entry := read_entry(table, row, series, subject, indicator.units, bounds, remarks)) is None:
                continue
            for role in entry.numbers.keys() & series.places.keys() - {"value", "cases"}:
                if owners.setdefault(place := series.places[role], subject.quantity) != subject.quantity:
                    raise InputError(
                        f"{table.where(row)}: {shown(table.header[place])} could belong to {owners[place]} "
                        f"or to {subject.quantity}. Give each its own row, or choose one with {option('quantity')}."
                    )
            yield entry


def _distinct(
    table: Table, layout: Layout, found: list[tuple[int, Observation]], remarks: Remarks
) -> list[Observation]:
    """Drop exact repeats, and refuse two values for the same thing."""
    kept: dict[object, tuple[int, Observation]] = {}
    for row, observation in found:
        dataset = table.cell(row, layout.labels["dataset"]) if "dataset" in layout.labels else ""
        first_row, first = kept.setdefault((observation.subject, dataset), (row, observation))
        if first is observation:
            continue
        if (first.observed, first.n) == (observation.observed, observation.n):
            remarks.skip("exact repeats of earlier rows", row)
            continue
        named = [at for role, at in layout.labels.items() if role in ("survey", "indicator", "unit")]
        choice = telling_apart(
            table, first_row, row, [*layout.places, *layout.people, *named, *layout.passed]
        )
        raise InputError(
            f"{table.where(row)}: conflicts with line {table.lines[first_row]}, a duplicate of the same year "
            f"({first.year:g}), sex and ages: {first.quantity} {observation.observed:.6g} "
            f"(n {observation.n:g}) against {first.observed:.6g} (n {first.n:g}). "
            f"{choice}Keep one; or, if both are to be fitted, tell them apart in a column named dataset."
        )
    return [observation for _, observation in kept.values()]


def _remark_on_overlap(table: Table, rows: list[Observation]) -> None:
    """Say so if totals stand beside their parts, since a fit would count those people twice."""
    groups: dict[object, list[tuple[tuple[float, float], str]]] = {}
    for row in rows:
        for sex in ("male", "female") if row.sex == "both" else (row.sex,):
            among = (row.year, sex, row.group, row.quantity, row.survey)
            groups.setdefault(among, []).append((row.ages or (0, labels.OLDEST), row.origin))
    for group in groups.values():
        group.sort()
        for (ages, first), (later, second) in pairwise(group):
            if later[0] <= ages[1]:
                lines = " and ".join(dict.fromkeys(origin.rpartition(", ")[2] for origin in (first, second)))
                table.notice(
                    f"some values overlap in sex or in ages, which are inclusive (first at {lines}), "
                    f"so a fit counts those people twice; {option('sex')} and {option('ages')} pick rows."
                )
                return
