"""An account, for a person, of how a file was understood."""

from collections.abc import Iterable
from itertools import groupby

from hivjax.data.reader.labels import ages_text
from hivjax.data.reader.layout import Layout
from hivjax.data.reader.record import Remarks
from hivjax.data.tables.table import Table, listed, shown

_ROLES = {
    "value": "value",
    "cases": "number positive",
    "n": "sample size",
    "se": "standard error",
    "lower": "lower bound",
    "upper": "upper bound",
    "interval": "95% interval",
}


def account_of(table: Table, layout: Layout | None, remarks: Remarks) -> list[str]:
    """The lines that say what each column is, what the units are, and which rows were left out."""
    sheet = f", sheet {shown(table.sheet)}" if table.sheet else ""
    lines = [f"{table.name}{sheet}: the header is on line {table.header_line}."]
    if layout and layout.publisher.name:
        lines.append(f"It is laid out as a table from {layout.publisher.name}.")
    notices = [notice.removeprefix(f"{table.name}: ") for notice in table.notices]
    around = [
        text.removeprefix("skipped ")
        for text in notices
        if text.startswith("skipped ") and "(line" not in text
    ]
    sections = {
        "Columns": _columns(layout) if layout else [],
        "Units": list(remarks.units),
        "Left out": [*around, *(f"{what}: {_ranges(own)}" for what, own in remarks.left_out.items())],
        "Notes": [text for text in notices if not text.startswith(("skipped ", "passed over column"))],
    }
    for heading, items in sections.items():
        lines += ["", heading, *(f"  {item}" for item in items)] if items else []
    return lines


def _columns(layout: Layout) -> list[str]:
    parts = {at: [role] for role, at in layout.labels.items()}
    parts |= {at: ["place"] for at in layout.places} | {at: ["sex and ages"] for at in layout.people}
    for series in layout.series:
        about = series.about
        whom = [
            about.quantity,
            about.sex,
            about.ages and f"ages {ages_text(about.ages)}",
            about.year and f"{about.year:g}",
        ]
        of = f" ({', '.join(map(str, filter(None, whom)))})" if any(whom) else ""
        for role, at in series.places.items():
            parts.setdefault(at, []).append(
                ("population" if role == "n" and series.population else _ROLES[role]) + of
            )
    names = [shown(name) for name in layout.names]
    width = max(map(len, names))
    return [
        f"{at + 1:>3}  {name:<{width}}  {listed(parts.get(at, ['not read']), 3)}"
        for at, name in enumerate(names)
    ]


def _ranges(lines: Iterable[int]) -> str:
    """Line numbers as "lines 2-5, 9"."""
    ordered = sorted(lines)
    runs = [
        [line for _, line in run] for _, run in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])
    ]
    spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"line{'s' * (len(ordered) > 1)} {listed(spans, 40)}"
