"""`hivjax sweep`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

import hivjax
from hivjax.cli import options
from hivjax.cli.printing import print_findings, print_misfit, print_sets

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    shared: options.FitOptions,
    samples: Annotated[int, Option(min=1, metavar="N", help="How many sets to draw. More extends a sweep.")],
    out: options.Out,
    scheduler: options.Scheduler = None,
    best_only: options.BestOnly = False,
) -> None:
    """Draw parameter sets over their ranges, simulate, score and rank them."""
    best = hivjax.sweep(
        **shared.arguments(), samples=samples, out=out, scheduler=scheduler, best_only=best_only
    )
    print_sweep(best)
    print(f"\nWrote {out / 'sweep.nc'}, {out / 'best.nc'} and {out / 'best.csv'}.")


def print_sweep(best: "xr.Dataset") -> None:
    from hivjax.ensemble.members import describe_failures

    print_misfit(best)
    failures = describe_failures(best.attrs["status_counts"]) or "None failed."
    print(f"{best.attrs['samples']:,} runs against {best.attrs['data']}. {failures}")
    print(f"The {best.sizes['member']} best sets, at a step of {best.attrs['step']:g}:\n")
    print_sets(best)
    print_findings(best)
