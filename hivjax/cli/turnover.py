"""`hivjax turnover`: solve a constraints file for the rates of movement between risk groups."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import hivjax

if TYPE_CHECKING:
    import xarray as xr


def turnover(
    file: Annotated[Path, Argument(metavar="FILE.toml", help="The groups and the constraints on them.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON, with rates[from][to].")] = False,
) -> None:
    """Solve for the rates of turnover between risk groups."""
    solved = hivjax.solve_turnover(file)
    print(json.dumps(_document(solved), allow_nan=False) if as_json else _tables(solved))


def _periods(solved: "xr.Dataset") -> list["xr.Dataset"]:
    """Each interval between population counts, under the names that the whole span uses."""
    if "period" not in solved.dims:
        return []
    names = {name: name.removeprefix("period_") for name in map(str, solved) if name.startswith("period_")}
    periods = solved[[*names, "shares", "exit_rate"]].rename(names)
    return [periods.isel(period=at) for at in range(periods.sizes["period"])]


def _document(solved: "xr.Dataset") -> dict[str, Any]:
    def fields(one: "xr.Dataset") -> dict[str, Any]:
        return {
            "entry_shares": one.entry_shares.values.tolist(),
            "rates": one.rates.values.tolist(),
            "unique": bool(one.missing_constraints == 0),
            "missing_constraints": int(one.missing_constraints),
            # JSON has no infinity, which is the stay in a group that nobody leaves.
            "durations": [years if math.isfinite(years) else None for years in one.durations.values.tolist()],
            "entry_rate": float(one.entry_rate),
            "exit_rate": float(one.exit_rate),
        }

    document = {"groups": solved.group.values.tolist(), **fields(solved)}
    if periods := _periods(solved):
        document["periods"] = [{"start": float(p.start), "end": float(p.end), **fields(p)} for p in periods]
    return document | {"format_version": solved.attrs["format_version"]}


def _tables(solved: "xr.Dataset") -> str:
    def table(one: "xr.Dataset", title: str) -> str:
        frame = one.rates.to_pandas().add_prefix("to ").rename_axis(index=None, columns=None)
        frame = frame.assign(
            **{"share": one.shares.values, "entry share": one.entry_shares.values},
            years=[f"{years:.2f}" for years in one.durations.values],
        )
        heading = f"{title} (entry {float(one.entry_rate):.6g}, exit {float(one.exit_rate):.6g})"
        return f"{heading}\n{frame.to_string(float_format='{:.6f}'.format)}"

    periods = [table(p, f"From {float(p.start):g} to {float(p.end):g}") for p in _periods(solved)]
    return "\n\n".join([table(solved, "Rates per person-year"), *periods])
