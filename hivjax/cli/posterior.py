"""`hivjax posterior`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

import hivjax
from hivjax.cli import options
from hivjax.cli.printing import print_findings, print_misfit, print_table

if TYPE_CHECKING:
    import xarray as xr


def posterior(
    shared: options.FitOptions,
    out: options.Out,
    free: Annotated[
        str | None,
        Option(
            metavar="A,B,…", help="Vary only these, and hold the rest. By default, all that a sweep varies."
        ),
    ] = None,
    start_from: options.From = None,
    draws: Annotated[int, Option(min=1, metavar="N", help="How many draws to keep.")] = 2000,
    max_runs: Annotated[int, Option(min=1, metavar="N", help="The most model runs to spend.")] = 1_000_000,
) -> None:
    """Sample the posterior of every parameter that a sweep varies. Run again after a kill, it goes on."""
    result = hivjax.posterior(
        **shared.arguments(), free=free, start_from=start_from, draws=draws, max_runs=max_runs, out=out
    )
    print_posterior(result)
    print(f"\nWrote {out / 'posterior.nc'} and {out / 'posterior.csv'}.")


def print_posterior(result: "xr.DataTree") -> None:
    draws, attrs = result["posterior"].dataset, result.attrs
    assessment = result["assessment"].to_dataset().assign_attrs(attrs)
    print_misfit(assessment)
    print(
        f"{draws.sizes['draw']:,} draws against {attrs['data']}, from {attrs['runs']:,} runs. "
        f"The effective sample size is {attrs['effective_sample_size']:,.0f}.\n"
    )
    rows = [
        [
            name,
            "{:g} to {:g}".format(*values.attrs["range"]),
            *(f"{x:.5g}" for x in values.quantile([0.5, 0.025, 0.975]).values),
        ]
        for name, values in draws.data_vars.items()
    ]
    print_table(["parameter", "range", "median", "2.5%", "97.5%"], rows, (0, 1))
    print_findings(assessment)
