"""`hivjax sensitivity`."""

from typing import Annotated

from typer import Option

import hivjax
from hivjax.cli import options
from hivjax.cli.printing import print_captioned


def sensitivity(
    shared: options.FitOptions,
    out: options.Out,
    output: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="A measure of fit (neg_log_likelihood by default), or a quantity such as prevalence.",
        ),
    ] = None,
    year: Annotated[float | None, Option("--year", metavar="YEAR", help="When the quantity is read.")] = None,
    scenario: Annotated[
        str | None,
        Option(
            metavar="NAME", help="Study this scenario's effect: one of your own, or the paper's, as 1:0.25."
        ),
    ] = None,
    vary: Annotated[
        str | None, Option(metavar="A,B,…", help="The parameters to vary; by default those that are swept.")
    ] = None,
    samples: Annotated[
        int, Option(metavar="N", help="A power of 2. It takes N × (parameters + 2) runs.")
    ] = 1024,
    params: options.Params = None,
) -> None:
    """Find which parameters drive an output: Sobol indices over their ranges, and elasticities at --params."""
    result = hivjax.sensitivity(
        **shared.arguments(),
        output=output,
        year=year,
        scenario=scenario,
        vary=None if vary is None else [name.strip() for name in vary.split(",") if name.strip()],
        params=params,
        samples=samples,
        out=out,
    )
    from hivjax.analysis.sensitivity import sensitivity_table

    print_captioned(sensitivity_table(result))
    print(f"Wrote {out / 'sensitivity.nc'}.")
