"""`hivjax data`."""

import sys
from typing import Annotated

from typer import Argument, Option

from hivjax.cli import options
from hivjax.core.errors import InputError


def data(
    shared: options.ReadingOptions,
    source: Annotated[
        list[str],
        Argument(
            metavar="NAME|FILE...",
            help="A built-in cohort, such as masaka, rakai or eswatini, or a CSV, TSV or xlsx file.",
        ),
    ],
    explain: Annotated[
        bool,
        Option("--explain", help="Print how each column and unit was taken, and which rows were left out."),
    ] = False,
) -> None:
    """Print observations as they are understood, as tidy CSV."""
    from hivjax.data.observations import explain_observations, read_observations, tidy_csv

    arguments = shared.reading()
    if not explain:
        sys.stdout.write(tidy_csv(read_observations(source, **arguments)))
        return
    try:
        print(explain_observations(source, **arguments))
    except InputError as error:
        sys.stdout.writelines(f"{note}\n" for note in getattr(error, "__notes__", ()))
        raise
