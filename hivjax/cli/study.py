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
    posterior: Annotated[
        bool,
        Option(help="Sample the posterior and project from it. Without it, the best sets are projected."),
    ] = True,
    scheduler: options.Scheduler = None,
    best_only: options.BestOnly = False,
) -> None:
    """Sweep, fit, sample the posterior, run the scenarios and write the report. Run again, it goes on."""
    results = hivjax.study(
        **shared.arguments(),
        out=out,
        samples=samples,
        scheduler=scheduler,
        tpaf=tpaf or (),
        posterior=posterior,
        best_only=best_only,
    )
    from hivjax.analysis.impact import tpaf_table
    from hivjax.report.findings import findings
    from hivjax.report.sections import change_tables

    print("\n".join(findings(results)), end="\n\n")
    for table in change_tables(results) if "scenarios" in results else ():
        print_captioned(table)
    if "tpaf" in results:
        print_captioned(tpaf_table(results["tpaf"]))
    print(f"Open {out / 'report.html'}.")
