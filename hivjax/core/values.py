"""Arguments as NumPy, pandas and xarray give them, turned into Python's own."""

from collections.abc import Mapping
from typing import Any

from hivjax.core.errors import InputError, option
from hivjax.core.parameters import Interval


def plain(value: Any) -> Any:
    """`value` with every array, Series and NumPy scalar in it as a list or a number."""
    if isinstance(value, Mapping):
        return {plain(key): plain(dict(own) if _is_row(own) else own) for key, own in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(own) for own in value]
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    return value.tolist() if hasattr(value, "tolist") else value


def _is_row(value: Any) -> bool:
    """Whether it is a Series of values by name, which within a mapping stands for another mapping."""
    return hasattr(value, "iloc") and all(isinstance(label, str) for label in value.index)


def checked_ages(ages: Any) -> Interval | None:
    """(youngest, oldest) from any pair of numbers."""
    match plain(ages):
        case None:
            return None
        case [int() | float() as youngest, int() | float() as oldest]:
            return youngest, oldest
    raise InputError(f"{option('ages')} must be two numbers, such as (15, 49), not {ages!r:.60}.")
