"""Checks on the size of a job, made before anything is allocated. The limits lie well above real use."""

import math
from numbers import Integral

from hivjax.core.errors import InputError, option

LIMITS = {
    "bytes in a file": 100_000_000,
    "rows in a table": 1_000_000,
    "columns in a table": 2_000,
    "observations": 10_000,
    "age groups": 200,
    "activity levels": 20,
    "risk groups in a turnover file": 40,
    "population counts in a turnover file": 1_000,
    "years in a run": 2_000,
    "steps in a run": 100_000,
    "draws": 100_000_000,
    "values held in memory": 1_000_000_000,
}


def check_limit(what: str, count: float, where: str) -> None:
    """Refuse `count` of `what`, naming the file or option `where` it came from."""
    if count > LIMITS[what]:
        raise InputError(f"{where}: {count:,.0f} {what} is over the limit of {LIMITS[what]:,}.")


def check_at_least(least: int, **counts: int) -> None:
    """Refuse arguments, given by name, that are not whole numbers of at least `least`."""
    for name, count in counts.items():
        if not isinstance(count, Integral) or count < least:
            raise InputError(f"{option(name)} must be a whole number of at least {least}, not {count}.")


def checked_step(step: float | None, default: float) -> float:
    """The integrator's step that the user gave, or else `default`."""
    if step is not None and not 0 < step < math.inf:
        raise InputError(
            f"{option('step')} must be a positive number of years, such as {default:g}, not {step:g}."
        )
    return default if step is None else float(step)
