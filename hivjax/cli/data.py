"""`hivjax data`."""

import sys
from typing import Annotated, Any

from typer import Argument, Option

from hivjax.cli import options
from hivjax.core.errors import InputError

Where = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN=VALUE", help="Keep the rows with this cell. Repeat it for more columns or values."
    ),
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="Which sheet of a workbook to read.")]
Column = Annotated[
    list[str] | None,
    Option(
        metavar="ROLE=HEADER", help="Say which column is which, as prevalence=p_hat or n=Sample. Repeatable."
    ),
]


def picking(where: list[str] | None, sheet: str | None, column: list[str] | None) -> dict[str, Any]:
    """The `where`, `sheet` and `columns` arguments of a reader, from the flags as they were typed."""
    columns = _by_name("--column", "ROLE=HEADER", column)
    for role, headers in columns.items():
        if len(set(headers)) > 1:
            raise InputError(f"--column: {role} is given twice. Give each role one column.")
    return {
        "where": _by_name("--where", "COLUMN=VALUE", where) or None,
        "sheet": sheet,
        "columns": {role: headers[0] for role, headers in columns.items()} or None,
    }


def _by_name(flag: str, form: str, typed: list[str] | None) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for pair in typed or ():
        name, equals, value = pair.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag}: give {form}, not {pair!r}.")
        values.setdefault(name.strip(), []).append(value.strip())
    return values


def data(
    source: Annotated[
        list[str],
        Argument(
            metavar="NAME|FILE...", help="masaka, rakai, rakai-art, knight, or a CSV, TSV or xlsx file."
        ),
    ],
    country: options.Country = None,
    sex: options.Sex = None,
    ages: options.Ages = None,
    units: options.Units = None,
    quantity: options.Quantity = None,
    survey: options.Survey = None,
    where: Where = None,
    sheet: Sheet = None,
    column: Column = None,
    explain: Annotated[
        bool,
        Option("--explain", help="Print how each column and unit was taken, and which rows were left out."),
    ] = False,
) -> None:
    """Print observations as they are understood, as tidy CSV."""
    from hivjax.data.observations import explain_observations, read_observations, tidy_csv

    arguments = picking(where, sheet, column)
    arguments |= {
        "country": country,
        "sex": sex,
        "ages": ages,
        "units": units,
        "quantity": quantity,
        "survey": survey,
    }
    if not explain:
        sys.stdout.write(tidy_csv(read_observations(source, **arguments)))
        return
    try:
        print(explain_observations(source, **arguments))
    except InputError as error:
        sys.stdout.writelines(f"{note}\n" for note in getattr(error, "__notes__", ()))
        raise
