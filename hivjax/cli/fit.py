"""`hivjax fit`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

import hivjax
from hivjax.cli import options
from hivjax.cli.printing import MOST_SETS, print_findings, print_misfit, print_sets, print_table

if TYPE_CHECKING:
    import xarray as xr


def fit(
    shared: options.FitOptions,
    out: options.Out,
    free: options.Free = None,
    start_from: options.From = None,
    starts: Annotated[int, Option(min=1, metavar="N", help="How many starts to run together.")] = 16,
    iterations: Annotated[int, Option(min=1, metavar="N", help="The most gradients for each start.")] = 200,
) -> None:
    """Fit parameters to the data by gradient, from many starts at once."""
    result = hivjax.fit(
        **shared.arguments(), free=free, starts=starts, start_from=start_from, iterations=iterations, out=out
    )
    print_fit(result)
    print(f"\nWrote {out / 'fit.nc'} and {out / 'fit.csv'}.")


def print_fit(result: "xr.Dataset") -> None:
    print_misfit(result)
    good = result.isel(member=result["status"].values == 0)
    count, failed = result.sizes["member"], result.sizes["member"] - good.sizes["member"]
    print(
        f"{count} start(s) against {result.attrs['data']}: {int(result['converged'].sum())} converged and "
        f"{failed or 'none'} failed. The best, at a step of {result.attrs['step']:g}:\n"
    )
    shown = good.isel(member=slice(MOST_SETS))
    print_sets(shown)
    print()
    rows = [
        [name, "{:g} to {:g}".format(*shown[name].attrs["range"]), *(f"{x:.5g}" for x in shown[name].values)]
        for name in result.attrs["free"].split()
    ]
    print_table(["parameter", "range", *(f"#{member}" for member in shown["member"].values)], rows, (0, 1))
    print_findings(shown)
