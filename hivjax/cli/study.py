"""`hivjax study`."""

from typing import Annotated

from typer import Option

import hivjax
from hivjax.cli import options
from hivjax.cli.printing import print_captioned


def study(
    shared: options.FitOptions,
    out: options.Out,
    samples: Annotated[
        int | None,
        Option(
            min=1, metavar="N", help="How many sets the sweep draws: 40,000 by default, 750,000 in the paper."
        ),
    ] = None,
    tpaf: options.Tpaf = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Sweep, fit by gradients, run the scenarios and write the report. Run again, it goes on where it stopped."""
    results = hivjax.study(
        **shared.arguments(), out=out, samples=samples, scheduler=scheduler, tpaf=tpaf or ()
    )
    from hivjax.analysis.impact import prevalence_table, published_table, tpaf_table
    from hivjax.report.findings import findings

    if "scenarios" in results:
        print_captioned(prevalence_table(results["scenarios"]))
        print_captioned(published_table(results["scenarios"], results["best"].attrs["data"]))
    if "tpaf" in results:
        print_captioned(tpaf_table(results["tpaf"]))
    print("\n".join(findings(results)))
    print(f"\nOpen {out / 'report.html'}.")
