"""Writing tables that read back exactly and are safe to open in a spreadsheet."""

from pathlib import Path
from typing import TYPE_CHECKING

from hivjax.core.files import replacing

if TYPE_CHECKING:
    import pandas as pd


def as_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula. `read_table` takes it off."""
    risky = isinstance(cell, str) and (cell.lstrip()[:1] in tuple("=+-@'") or cell[:1] in ("\t", "\r"))
    return f"'{cell}" if risky else cell


def write_table(frame: "pd.DataFrame", path: Path | str) -> None:
    """Write CSV, whole or not at all, with every digit of every float. The index is left out."""
    safe = frame.copy()
    for place, dtype in enumerate(frame.dtypes):
        column = frame.iloc[:, place]
        if dtype.kind == "f":
            # The shortest text of a float32 would read back as another float64.
            safe.isetitem(place, column.astype("float64").array)
        elif dtype.kind not in "iub":
            safe.isetitem(place, column.astype(object).map(as_text).array)
    with replacing(path) as aside:
        safe.rename(columns=as_text).to_csv(aside, index=False, lineterminator="\n", encoding="utf-8")
