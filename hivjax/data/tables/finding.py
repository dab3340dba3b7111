"""Finding the table in a file: its separator or sheet, its header, and where its rows end."""

import re
from collections.abc import Callable, Collection, Iterable
from itertools import islice, zip_longest
from pathlib import Path

from hivjax.core.errors import InputError, option
from hivjax.core.files import as_path
from hivjax.core.limits import LIMITS, check_limit
from hivjax.data.tables import text, workbook
from hivjax.data.tables.numbers import is_missing
from hivjax.data.tables.table import Table, key, listed, shown
from hivjax.data.tables.text import Row

Known = Callable[[str], bool]
Score = tuple[int, bool, int]

# How far down a header is looked for.
_TOP_ROWS, _TOP_CHARACTERS = 100, 500_000
_NUMERIC = re.compile(r"(?![0-9]{1,3}[).]? [^\W\d]{2})[<>≤≥~+-]? ?(?:[.,]?[0-9]|inf$)", re.I)
_YEAR = re.compile(r"(?:19|20)[0-9]{2}(?![0-9.,])")
_REMARK = re.compile(r"[*†‡]+ ?[^\W\d]|(?:data )?(?:sources?|notes?|footnotes?)\b ?:|©", re.I)
_SCALE = re.compile(r"%|per ?cent|per [0-9]|proportion", re.I)
_UNIT = re.compile(
    r"[(\[]?(?:|-|%|per ?cent|per [0-9][0-9, ]*(?: ?py)?|proportion"
    r"|years?|yrs|persons|people|count|number)[)\]]?",
    re.I,
)
TOTALS = {"total", "totals", "grand_total", "overall", "all"}
_SUMMARIES = {*TOTALS, "sum", "mean", "average", "median"}
_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "a NetCDF file",
    b"%PDF": "a PDF",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML file",
}


def read_table(
    path: Path | str,
    required: Collection[str] = (),
    *,
    known: Known | None = None,
    sheet: str | None = None,
    relevant: Known | None = None,
    totals: bool = False,
) -> Table:
    """Read CSV, TSV or xlsx, passing over titles, empty rows and footers with a notice.

    Args:
        required: Columns that must be there. They also tell the header from any titles above it.
        known: Whether a cell is a column name that the caller understands, for the same purpose.
        sheet: The workbook's sheet. By default it is the one with the best header.
        relevant: Whether a sheet's name, title or column name says that it holds what is wanted.
            Such sheets are preferred.
        totals: Keep a closing row of totals, which is otherwise a footer.
    """
    path, wanted = as_path(path), {key(name) for name in required}
    name = " ".join(path.name.encode(errors="replace").decode().split())
    raw = _read(path)

    def recognised(cell: str) -> bool:
        return key(cell) in wanted or (known is not None and known(cell))

    if raw.startswith(b"PK\x03\x04"):
        sheets = {own: rows for own, rows in workbook.sheets(raw, name).items() if rows}
        chosen = (
            _best_sheet(sheets, name, recognised, relevant) if sheet is None else _named(sheets, name, sheet)
        )
        table = _table(sheets.get(chosen, []), name, "", recognised, totals)
        table.sheet = chosen
        if sheet is None and (others := [shown(own) for own in sheets if own != chosen]):
            table.notice(
                f"read sheet {shown(chosen)}, and not {listed(others)}; {option('sheet')} picks another."
            )
    elif sheet is not None:
        raise InputError(f"{name}: this is no workbook, so it has no sheets. Leave out {option('sheet')}.")
    else:
        table = _from_text(raw, name, recognised, totals)
    for column in required:
        table.position(column)
    return table


def _read(path: Path) -> bytes:
    try:
        check_limit("bytes in a file", path.stat().st_size, str(path))
        with path.open("rb") as file:
            # A pipe has no size to check beforehand.
            raw = file.read() if path.is_file() else file.read(LIMITS["bytes in a file"] + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    check_limit("bytes in a file", len(raw), str(path))
    for start, kind in _NOT_TABLES.items():
        if raw.startswith(start):
            raise InputError(f"{path.name}: this is {kind}. Give the table as CSV, TSV or xlsx.")
    return raw


def _from_text(raw: bytes, name: str, known: Known, totals: bool) -> Table:
    content, guess = text.decode(raw, name)
    check_limit("rows in a table", content.count("\n") - 1, name)
    content, separator = text.declared_separator(content)
    separator = separator or _separator(content[:_TOP_CHARACTERS], name, known)
    table = _table(text.split(content, separator, name), name, separator, known, totals)
    if guess:
        table.notice(f"not UTF-8, so read as {guess}.")
    return table


def _separator(top: str, name: str, known: Known) -> str:
    """The separator that gives the best header, and of equals the widest."""
    failed = []

    def score(separator: str) -> tuple[int, bool, int, int]:
        rows: list[Row] = []
        try:
            rows.extend(islice(text.split(top, separator, name), _TOP_ROWS))
        except InputError:  # If this is the separator, the full reading raises it again.
            failed.append(separator)
        best, at = _header(rows, known)
        return *best, len(rows[at][1]) if rows else 0

    # The comma comes last, so that a lone column of 0,5 is not split.
    scores = {separator: score(separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    names, _, _, width = scores[best]
    if width > 1:
        return best
    if failed:
        return failed[-1]
    return " " if score(" ") >= (names + 1, True, 2) else best


def _named(sheets: Collection[str], name: str, sheet: str) -> str:
    matching = [own for own in sheets if own == sheet] or [
        own for own in sheets if key(own) == key(str(sheet))
    ]
    if len(matching) != 1:
        names = listed([shown(own) for own in sheets], 20)
        raise InputError(
            f"{name}: {option('sheet', sheet)} names no sheet with anything in it. It has {names}."
        )
    return matching[0]


def _best_sheet(sheets: dict[str, list[Row]], name: str, known: Known, relevant: Known | None) -> str:
    scores = {}
    for sheet, rows in sheets.items():
        (names, numbers, _), at = _header(rows[:_TOP_ROWS], known)
        texts = [sheet, *(cell for _, cells in rows[: at + 1] for cell in cells if cell)]
        wanted = relevant is not None and names > 0 and numbers and any(map(relevant, texts))
        scores[sheet] = (wanted, names, numbers)
    best = max(scores, key=scores.__getitem__, default="")
    if len(rivals := [shown(sheet) for sheet, score in scores.items() if score == scores[best]]) > 1:
        raise InputError(
            f"{name}: sheets {listed(rivals)} could each be the table. Choose one, as {option('sheet', best)}."
        )
    return best


def _header(rows: list[Row], known: Known) -> tuple[Score, int]:
    """The first row with the most known names; of equals, one with numbers below and the most labels."""
    scores = []
    for at, (_, cells) in enumerate(rows):
        labels = {cell for cell in cells if cell and (_YEAR.match(cell) or not _NUMERIC.match(cell))}
        names = sum(known(cell) for cell in labels if len(cell) <= 300)
        # Years can head columns, but beside other numbers they are data. A fraction counts against a row.
        if any(cell and cell not in labels for cell in cells):
            names = sum(known(cell) for cell in labels if len(cell) <= 300 and not _YEAR.match(cell))
        names -= names > 0 and any(cell.startswith(("0.", "0,")) for cell in cells)
        scores.append((names, at + 1 < len(rows) and _has_number(rows[at + 1][1]), len(labels)))
    best = max(scores, default=(0, False, 0))
    return best, scores.index(best) if scores else 0


def _has_number(cells: list[str]) -> bool:
    return any(_NUMERIC.match(cell) for cell in cells)


def _table(found: Iterable[Row], name: str, separator: str, known: Known, totals: bool) -> Table:
    rows = list(found)
    if not rows:
        raise InputError(f"{name}: the file is empty. It needs a header row, and rows of values below it.")
    at = _header(rows[:_TOP_ROWS], known)[1]
    if at + 1 < len(rows) and _subdivides(rows[at + 1][1], rows[at][1]):
        at += 1
    (header_line, header), above, body = rows[at], rows[:at], rows[at + 1 :]
    width = len(header)
    if len(rows) * width > LIMITS["bytes in a file"]:
        raise InputError(
            f"{name}: {len(rows) * width:,} cells is over the limit of {LIMITS['bytes in a file']:,}."
        )
    for line, cells in above:
        if sum(bool(_NUMERIC.match(cell)) for cell in cells) >= max(2, sum(map(bool, header)) // 2 + 1):
            raise InputError(
                f"{name}, line {line}: values come before any header. Name the columns above them."
            )

    skipped = {"title": [line for line, _ in above]}
    skipped["repeated header"] = [line for line, cells in body if cells == header]
    skipped["comment"] = [line for line, cells in body if _is_comment(cells)]
    body = [(line, cells) for line, cells in body if cells != header and not _is_comment(cells)]
    if body and all(_UNIT.fullmatch(cell) for cell in body[0][1]) and len(body[0][1]) <= width:
        line, units = body.pop(0)
        header = [
            f"{name} ({unit})" if _SCALE.search(unit) else name
            for name, unit in zip_longest(header, units, fillvalue="")
        ]
        if not any(map(_SCALE.search, units)):
            skipped["units"] = [line]
    skipped["footer"] = []
    while body and _is_footer(body[-1][1], body[0][1], header, totals):
        skipped["footer"].append(body.pop()[0])
    if not body:
        raise InputError(f"{name}: no rows of numbers under the header on line {header_line}.")

    # R's write.table gives its row names no place in the header.
    if separator != "," and all(
        len(cells) == width + 1 and cells[0] == str(row) and cells[-1]
        for row, (_, cells) in enumerate(body, 1)
    ):
        header, width = ["", *header], width + 1
    _check_widths(body, width, name, separator)
    lines, kept = [line for line, _ in body], [cells for _, cells in body]
    table = Table(name, header, header_line, kept, lines, [cells for _, cells in above], separator)
    for kind, numbers in skipped.items():
        if numbers:
            places = listed([str(line) for line in sorted(numbers)])
            table.notice(f"skipped {kind} line{'s' * (len(numbers) > 1)} {places}.")
    return table


def _subdivides(cells: list[str], above: list[str]) -> bool:
    """Whether this is a header's second row, as "%" and "n" are under a "Women" that spans both."""
    under_gap = any(cell and not over for cell, over in zip(cells, above, strict=False))
    return under_gap and not cells[0] and bool(above[0]) and not _has_number(cells)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not re.match(r"#(?:[A-Z/0]+[!?]|N/A|[0-9]+|#+)$", cells[0])


def _is_footer(cells: list[str], first: list[str], header: list[str], totals: bool) -> bool:
    place, lead = next((place, cell) for place, cell in enumerate(cells) if cell)
    if _REMARK.match(lead):
        return True
    if totals and key(lead) in TOTALS and _has_number(cells):
        return False
    if key(lead) in _SUMMARIES and cells is not first:
        # "Total" is a sum under years, or with no label beside it. Under "male" it is both sexes.
        unlabelled = not any(cells[place + 1 : place + 2]) and any(first[place + 1 : place + 2])
        of_ages = "age" in "".join(header[place : place + 1]).lower()
        return unlabelled or (_has_number(first[place : place + 1]) and not of_ages)
    if _has_number(cells) or any(cell and is_missing(cell) for cell in cells):
        return False
    filled = sum(map(bool, cells))
    return 2 * filled <= len(header) or " " in lead or ":" in lead


def _check_widths(body: list[Row], width: int, name: str, separator: str) -> None:
    """A row with too many cells has slipped sideways, most often at an unquoted 4,175."""
    exact = any(len(cells) == width for _, cells in body)
    for line, cells in body:
        if len(cells) > width and (
            any(cells[width:])
            or (separator == "," and exact and cells[width - 1].isdigit() and len(cells[width - 1]) == 3)
        ):
            raise InputError(
                f"{name}, line {line}: {len(cells)} cells under a header of {width}. "
                f"Put quotation marks round any cell that holds {separator!r}."
            )
