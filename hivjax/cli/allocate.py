"""`hivjax allocate`."""

from typing import Annotated

from typer import Option

import hivjax
from hivjax.cli import options
from hivjax.cli.printing import print_captioned


def allocate(
    shared: options.RunOptions,
    out: options.Out,
    params: options.Params = None,
    budget: Annotated[
        float | None, Option(metavar="AMOUNT", help="The total a year, in place of the config file's.")
    ] = None,
    starts: Annotated[int, Option(min=1, max=100, metavar="N", help="How many splits to search from.")] = 3,
    seed: options.Seed = 0,
) -> None:
    """Find the best split of the [budget] in --config, on average over the rows of a parameter table."""
    result = hivjax.allocate(
        **shared.arguments(), params=params, budget=budget, starts=starts, seed=seed, out=out
    )
    from hivjax.analysis.allocation_tables import allocation_findings, budget_table, split_table

    print_captioned(split_table(result))
    print_captioned(budget_table(result))
    print("\n".join(allocation_findings(result)))
    print(f"Wrote {out / 'allocation.nc'}, {out / 'allocation.csv'}.")
