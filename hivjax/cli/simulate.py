"""`hivjax simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import hivjax
from hivjax.cli import options
from hivjax.cli.printing import print_table


def simulate(
    shared: options.RunOptions,
    out: Annotated[Path, Option(metavar="FILE.nc", help="The file for the trajectories.")],
    params: options.Params = None,
    until: Annotated[float | None, Option(metavar="YEAR", help="The last year; 2025 by default.")] = None,
    state: Annotated[
        bool, Option("--state", help="Also store `people`, the count in every compartment.")
    ] = False,
    ages: Annotated[str | None, Option(metavar="15-49", help="The ages to report.")] = None,
) -> None:
    """Run each row of a parameter table, or the defaults, and store the trajectories."""
    arguments = shared.arguments()
    from hivjax.data.reader.options import Options

    band = Options.of(ages=ages).ages
    result = hivjax.simulate(**arguments, params=params, until=until, ages=band, state=state, out=out)

    good = result.isel(member=result["status"].values == 0)
    if count := good.sizes["member"]:
        values = good["prevalence" if "prevalence" in good else next(iter(good))]
        times, in_percent = result.sizes["time"], values.name == "prevalence"
        shown = values.mean("member").isel(time=slice((times - 1) % (gap := max(times // 11, 1)), None, gap))
        table = shown.to_pandas() if shown.ndim == 2 else shown.to_dataframe()
        print(
            values.attrs["long_name"]
            + ", in percent" * in_percent
            + f" (mean of {count:,} runs)" * (count > 1)
        )
        rows = [
            [f"{t:g}", *(f"{100 * x:.2f}" if in_percent else f"{x:.4g}" for x in row)]
            for t, row in table.iterrows()
        ]
        print_table(["time", *table.columns], rows)
    print(f"Wrote {out}.")
