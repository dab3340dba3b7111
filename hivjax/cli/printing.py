"""Results as plain tables on stdout."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

    from hivjax.analysis.impact import Table

MOST_SETS, MOST_ROWS = 7, 60


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]], left: Sequence[int] = (0,)) -> None:
    """Columns in `left` are text; the others line up on the right. Nothing wraps, so it can be piped."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.ljust(w) if i in left else cell.rjust(w)
            for i, (cell, w) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(padded).rstrip())


def print_captioned(table: "Table | None") -> None:
    if table:
        print(f"{table.caption}:")
        print_table(table.header, table.rows, left=range(table.labels))
        print(table.note + "\n" * bool(table.note))


def print_sets(result: "xr.Dataset") -> None:
    """An assessment's scores, and its first sets beside the data."""
    from hivjax.data.measures import MEASURES

    scores = zip(result["member"].values, *(result[name].values for name in MEASURES), strict=True)
    rows = [(member, f"{squares:.3e}", f"{chi:.3f}", f"{nll:.3f}") for member, squares, chi, nll in scores]
    print_table(["member", *MEASURES], rows, left=())

    shown = result.isel(member=slice(MOST_SETS), observation=slice(MOST_ROWS))
    print(f"\nThe data and the first {shown.sizes['member']} set(s), in percent:")
    columns = ("year", "quantity", "sex", "group", "age_min", "age_max", "observed", "fitted")
    table = []
    for *row, predicted in zip(
        *(shown[name].values for name in columns), shown["predicted"].values.T, strict=True
    ):
        year, quantity, sex, group, low, high, observed, fitted = row
        ages = "" if math.isnan(low) else f" {low:g}+" if math.isinf(high) else f" {low:g}-{high:g}"
        among = f"{sex if group == 'all' and (ages or sex != 'both') else group}{ages}"
        values = [f"{100 * value:.2f}" for value in (observed, *predicted)]
        table.append([f"{year:g}", quantity, among, *values, "" if fitted else "held out"])
    header = [
        "year",
        "quantity",
        "among",
        "observed",
        *(f"#{member}" for member in shown["member"].values),
        "",
    ]
    print_table(header, table, left=(0, 1, 2))
    if (more := result.sizes["observation"] - MOST_ROWS) > 0:
        print(f"and {more:,} more rows.")


def print_misfit(result: "xr.Dataset") -> None:
    """Say so if an assessment's best set does not fit the data. It comes before anything else."""
    from hivjax.ensemble.adequacy import misfit

    if sentences := misfit(result):
        print("\n".join(sentences), end="\n\n")


def print_findings(result: "xr.Dataset") -> None:
    """What an assessment's data moved and left undecided, and the incidence that it implies."""
    from hivjax.ensemble.adequacy import implied_incidence

    stored = (result.attrs.get(key, "") for key in ("findings", "moved"))
    print("\n" + "\n".join(filter(None, [*stored, *implied_incidence(result)])))
