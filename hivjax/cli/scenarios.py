"""`hivjax scenarios`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

import hivjax
from hivjax.cli import options
from hivjax.cli.printing import print_captioned
from hivjax.core.errors import log

if TYPE_CHECKING:
    import xarray as xr


def scenarios(
    shared: options.RunOptions,
    out: options.Out,
    params: options.Params = None,
    comparator: Annotated[
        str | None, Option(metavar="NAME", help="Which of your own scenarios the others are compared with.")
    ] = None,
    until: Annotated[float | None, Option(metavar="YEAR", help="The horizon; 2025 by default.")] = None,
    population: Annotated[
        float | None, Option(metavar="N", help="Give counts for this many people; 100,000 by default.")
    ] = None,
    population_year: Annotated[
        float | None,
        Option(metavar="YEAR", help="When it has that size; by default when the scenarios begin."),
    ] = None,
    ages: Annotated[str | None, Option(metavar="15-49", help="The ages of prevalence and incidence.")] = None,
    tpaf: options.Tpaf = None,
    tpaf_start: Annotated[
        float | None, Option(metavar="YEAR", help="When the tPAF starts; art_year by default.")
    ] = None,
) -> None:
    """Run the scenarios in --config, or else the paper's six on ART, for each row of a parameter table."""
    arguments = shared.arguments()
    chosen = arguments["model"]
    from hivjax.analysis import attribution
    from hivjax.analysis.cases import plan_of
    from hivjax.analysis.impact import tpaf_table
    from hivjax.analysis.scenarios import TABLES
    from hivjax.data.reader.options import Options

    horizon = plan_of(chosen, horizon=until).impact.horizon
    if tpaf:
        attribution.muted_groups(chosen, tpaf)
        if tpaf_start is not None:
            attribution.span_of(chosen, {}, tpaf_start, horizon)
    elif tpaf_start is not None:
        log.warning("--tpaf-start has no effect without --tpaf.")
    result = hivjax.scenarios(
        **arguments,
        params=params,
        comparator=comparator,
        until=until,
        population=population,
        population_year=population_year,
        ages=Options.of(ages=ages).ages,
        out=out,
    )
    print_scenarios(result)
    written = ["scenarios.nc", *TABLES]
    if tpaf:
        shares = attribution.tpaf(
            **arguments, params=params, of=tpaf, start=tpaf_start, until=horizon, out=out / "tpaf.nc"
        )
        print_captioned(tpaf_table(shares))
        written.append("tpaf.nc")
    print(f"Wrote {', '.join(str(out / name) for name in written)}.")


def print_scenarios(result: "xr.Dataset") -> None:
    from hivjax.analysis.impact import cost_table, outcome_table, prevalence_table, scenario_table

    for table in (scenario_table, prevalence_table, outcome_table, cost_table):
        print_captioned(table(result))
