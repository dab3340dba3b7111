"""Values that vary by sex, activity level or age: from nested TOML tables to arrays, and back."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from jaxtyping import Float

from hivjax.config.toml import shown
from hivjax.core.errors import InputError, unknown
from hivjax.core.parameters import Interval
from hivjax.data.reader.labels import ages_of
from hivjax.models.activity.demography import OLDEST

SEXES = ("male", "female")
YEARS = range(OLDEST)

Axes = Mapping[str, Sequence[Any]]


def varying(value: Any, key: str, axes: Axes, limits: Interval, hint: str = "") -> Float[np.ndarray, "*axes"]:
    """An array over `axes`, from a number or from tables nested in any order. What is left out is NaN.

    Args:
        axes: The labels of "sex" and "level", and `YEARS` for "age".
        hint: What to add when a number is outside `limits`.
    """
    values = np.full([len(labels) for labels in axes.values()], np.nan)

    def fill(value: Any, key: str, chosen: dict[str, int | slice]) -> None:
        free = {axis: labels for axis, labels in axes.items() if axis not in chosen}
        if isinstance(value, Mapping) and value and free:
            for label, axis, place in _places(list(value), key, free):
                fill(value[label], f"{key}.{label}", chosen | {axis: place})
        elif type(value) not in (int, float):
            table = f" or a table by {' or '.join(free)}" if free else ""
            raise InputError(f"{key}: the value should be a number{table}, not {shown(value)}.")
        elif not limits[0] <= value <= limits[1]:
            span = "from {:g} to {:g}".format(*limits)
            raise InputError(f"{key}: the value should be {span}{hint}, not {shown(value)}.")
        else:
            values[tuple(chosen.get(axis, slice(None)) for axis in axes)] = value

    fill(value, key, {})
    return values


def complete(values: np.ndarray, key: str, axes: Axes, exit_age: float = OLDEST) -> np.ndarray:
    """Refuse values that leave anyone in the model out. Older ages, which nothing reads, become 0."""
    needed = values[..., : math.ceil(exit_age)] if "age" in axes else values
    for place in np.argwhere(np.isnan(needed))[:1]:
        whom = ", ".join(
            f"{axis} {labels[at]}" for (axis, labels), at in zip(axes.items(), place, strict=True)
        )
        raise InputError(f"{key}: no value for {whom}. Give one for every {' and '.join(axes)}.")
    return np.nan_to_num(values)


def _places(labels: list[str], key: str, free: Axes) -> Iterator[tuple[str, str, int | slice]]:
    names = {name: axis for axis, own in free.items() if axis != "age" for name in own}
    kinds = {}
    for label in labels:
        if label in names:
            kinds[names[label]] = label
        elif "age" in free and ages_of(label):
            kinds["age"] = label
        elif not names or ("age" in free and label[:1].isdigit()):
            raise InputError(f'{key}: {shown(label)} is no age. Write whole years, as 15, 15-19 or "50+".')
        else:
            raise unknown("key", label, [*names, *["an age"] * ("age" in free)], key)
    if len(kinds) > 1:
        first, second, *_ = kinds.values()
        raise InputError(
            f"{key}: {first} and {second} cannot be keys of one table. Nest them, as {first}.{second} = ..."
        )
    (axis,) = kinds
    if axis == "age":
        return ((label, axis, span) for label, span in zip(labels, age_spans(labels, key), strict=True))
    return ((label, axis, free[axis].index(label)) for label in labels)


def age_spans(labels: Sequence[str], where: str) -> list[slice]:
    """The years that each label covers. A band includes both ends; a lone age holds until the next label."""
    ages = [ages_of(label) or (math.inf, math.inf) for label in labels]
    for label, (low, high) in zip(labels, ages, strict=True):
        if low >= OLDEST or high < low:
            raise InputError(f"{where}: ages must rise and start below {OLDEST}, not {shown(label)}.")
    order = sorted(range(len(labels)), key=ages.__getitem__)
    for before, after in pairwise(order):
        if ages[before][1] >= ages[after][0]:
            raise InputError(
                f"{where}: ages {labels[before]} and {labels[after]} overlap. A band includes both its ends."
            )
    following = dict(zip(order, [*(ages[at][0] for at in order[1:]), OLDEST], strict=True))
    return [
        slice(int(low), int(following[at] if low == high and "-" not in label else min(high + 1, OLDEST)))
        for at, (label, (low, high)) in enumerate(zip(labels, ages, strict=True))
    ]


def as_toml(by_year: Float[np.ndarray, " year_of_age"]) -> str:
    """The inline table that reads back as exactly these values."""
    changes = np.flatnonzero(np.diff(by_year, prepend=np.nan))
    return "{ " + ", ".join(f"{age} = {float(by_year[age])!r}" for age in changes) + " }"
