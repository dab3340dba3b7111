"""Rows that lean on their neighbours: a closing total, and bounds that have rows of their own."""

import math

from hivjax.core.errors import InputError
from hivjax.data.reader.layout import Layout, statistic_of
from hivjax.data.reader.record import Remarks
from hivjax.data.tables.finding import TOTALS
from hivjax.data.tables.table import Table, key, shown


def complete_total(table: Table, layout: Layout, remarks: Remarks) -> None:
    """Fill in the labels that a closing "Total" row leaves out, or drop it if it measures nothing."""
    last, labels = len(table) - 1, layout.labels
    roles = {at: role for role, at in labels.items()} | dict.fromkeys(
        [*layout.places, *layout.people], "people"
    )
    lead = next(filter(None, table.rows[last]))
    if last < 1 or not any(map(_is_total, (lead, *(table.cell(last, at) for at in roles)))):
        return
    above = {at: set(table.cells(at)[:last]) for at in roles}
    unsaid = [at for at in roles if key(table.cell(last, at)) in ("", *TOTALS)]
    gaps = {roles[at] for at in unsaid if not table.cell(last, at) and "" not in above[at]}
    undated = any(roles[at].startswith("year") for at in unsaid)
    # Any row may lack ages, so that alone marks a total only where the word leads the row.
    if not undated and not (gaps - {"age_max"} if _is_total(lead) else "sex" in gaps):
        return
    varied = {roles[at] for at in unsaid if len(above[at]) > 1}
    lone = last == 1 and undated
    if lone or varied & {"year", "year_start", "indicator", "disease"} or _adds_up(table, layout):
        remarks.skip("a total over several years or a sum of rates, which measures nothing", last)
        del table.rows[last], table.lines[last]
        return
    cells = table.rows[last] = [table.cell(last, at) for at in range(len(table.header))]
    for at in unsaid:
        if roles[at] in ("age_min", "age_max") and varied & {"age_min", "age_max"}:
            cells[at] = ""
        elif len(above[at]) > 1:
            cells[at] = "" if roles[at] in ("survey", "unit", "year_end") else cells[at] or "Total"
        elif not cells[at] or roles[at] not in ("sex", "ages", "group"):
            (cells[at],) = above[at]


def _is_total(cell: str) -> bool:
    return key(cell).removeprefix("grand_").partition("_")[0] in TOTALS


def _adds_up(table: Table, layout: Layout) -> bool:
    """Whether the last row holds the sum of a column of values or years, as a spreadsheet's totals do."""
    values = [one.places["value"] for one in layout.series if "value" in one.places]
    for place in (*values, *(at for role, at in layout.labels.items() if role == "year")):
        *parts, total = (table.peek(row, place) or 0 for row in range(len(table)))
        if total > max(parts) and math.isclose(total, sum(parts), rel_tol=0.02):
            return True
    return False


def bounds_by_row(
    table: Table, layout: Layout, rows: list[int], remarks: Remarks
) -> dict[int, dict[str, int]]:
    """Each row that holds values, with the rows of its "lower" and "upper" bounds."""
    if (place := layout.labels.get("statistic")) is None:
        return {row: {} for row in rows}
    # Of the columns that are not read, those before the statistic tell rows apart. Later ones hold numbers.
    before = [at for at in layout.passed if at < place and table.peek(0, at) is None]
    columns = sorted({*layout.labels.values(), *layout.places, *layout.people, *before} - {place})
    sets: dict[tuple[str, ...], list[dict[str, int]]] = {}
    for row in rows:
        if (statistic := statistic_of(table.cell(row, place))) is None:
            raise InputError(f"{table.where(row)}: {table.label(place)} is empty. Write best, low or high.")
        alike = sets.setdefault(tuple(table.cell(row, at) for at in columns), [{}])
        if statistic in alike[-1]:
            alike.append({})
        alike[-1][statistic] = row
    found = {}
    for own in (own for alike in sets.values() for own in alike):
        if "value" in own:
            found[own.pop("value")] = own
            continue
        for row in own.values():
            remarks.skip(f"{shown(table.cell(row, place))} rows with no central value", row)
    return dict(sorted(found.items()))
