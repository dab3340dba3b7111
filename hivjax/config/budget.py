"""The [budget] of a config file, for a model that has programmes."""

import itertools
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field, PlainValidator, StrictStr

from hivjax.config.toml import Number, Section
from hivjax.core.errors import InputError, unknown

CURRENT = "current"
MOST_AMOUNTS = 200

Aim = Literal["dalys", "infections", "deaths"]


class Price(NamedTuple):
    """What a programme costs for each person first reached, and the most of those eligible that it can reach."""

    unit_cost: float
    saturation: float
    placeholder: bool


def _limit(value: Any) -> float | str:
    if value == CURRENT:
        return CURRENT
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < math.inf:
        raise ValueError(f'give an amount a year of at least 0, or "{CURRENT}", not {value!r:.60}.')
    return float(value)


def _weights(value: Any) -> Any:
    aims = Aim.__args__  # type: ignore[attr-defined]
    for name in value if isinstance(value, Mapping) else [value]:
        if name not in aims:
            raise ValueError(f"give {', '.join(aims)}, or weights for them, not {name!r:.60}.")
    return value if isinstance(value, Mapping) else {value: 1}


Limits = dict[str, Annotated[float | str, PlainValidator(_limit)]]


class Budget(Section):
    """`total` a year is split among `programmes`, by default all. The split may change in each of `changes`."""

    start: Number = Field(alias="from")
    until: Number
    total: Annotated[Number, Field(gt=0)] | None = None
    minimise: Annotated[dict[Aim, Annotated[Number, Field(ge=0)]], BeforeValidator(_weights)] = Field(
        {"dalys": 1}
    )
    programmes: tuple[StrictStr, ...] | None = None
    changes: tuple[Number, ...] = ()
    at_least: Limits = Field(default_factory=dict)
    at_most: Limits = Field(default_factory=dict)

    def names(self, prices: Mapping[str, Price]) -> tuple[str, ...]:
        return tuple(prices if self.programmes is None else dict.fromkeys(self.programmes))

    def check(self, prices: Mapping[str, Price]) -> None:
        """Refuse what is wrong whatever the parameter sets are."""
        names = self.names(prices)
        if not prices or not names:
            raise InputError("there is no programme to spend it on. Define some under [programmes].")
        for key, listed, among in (
            ("programmes", names, prices),
            ("at_least", self.at_least, names),
            ("at_most", self.at_most, names),
        ):
            for name in (name for name in listed if name not in among):
                raise unknown("programme", name, among, key)
        for name in (name for name in names if not prices[name].unit_cost):
            raise InputError(
                f"give programmes.{name} a unit_cost above 0, or list the others in `programmes`."
            )
        years = (self.start, *self.changes, self.until)
        if any(later <= earlier for earlier, later in itertools.pairwise(years)):
            raise InputError(
                f"from, any changes and until must rise, not {', '.join(f'{x:g}' for x in years)}."
            )
        if (amounts := len(names) * (len(years) - 1)) > MOST_AMOUNTS:
            raise InputError(f"{amounts} amounts (programmes × periods) is over the limit of {MOST_AMOUNTS}.")
        if not any(self.minimise.values()):
            raise InputError("minimise: give at least one weight above 0.")

    def limits(self, names: tuple[str, ...], current: Mapping[str, float]) -> tuple[list[float], list[float]]:
        """The least and the most that each programme may get. A "current" that is not known limits nothing."""

        def amounts(given: Mapping[str, float | str], otherwise: float) -> list[float]:
            own = [given.get(name, otherwise) for name in names]
            return [
                current.get(name, otherwise) if x == CURRENT else float(x)
                for name, x in zip(names, own, strict=True)
            ]

        least, most = amounts(self.at_least, 0.0), amounts(self.at_most, math.inf)
        for name, low, high in zip(names, least, most, strict=True):
            if low > high:
                raise InputError(f"{name} is to get at least {low:,.0f} and at most {high:,.0f}.")
        if self.total is not None and sum(least) > self.total:
            parts = ", ".join(f"{name} {low:,.0f}" for name, low in zip(names, least, strict=True) if low)
            raise InputError(
                f"a total of {self.total:,.0f} a year is below the {sum(least):,.0f} that at_least needs ({parts}). "
                "Raise the total, or lower at_least."
            )
        return least, most
