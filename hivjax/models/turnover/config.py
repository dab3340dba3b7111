"""The turnover constraints file: its keys, its checks, and its solution as a Dataset."""

import math
from collections.abc import Mapping
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Field, StringConstraints, field_validator, model_validator

from hivjax.config.toml import Section, read_toml
from hivjax.core.errors import InputError, log, unknown
from hivjax.core.limits import LIMITS
from hivjax.models.turnover import constraints
from hivjax.models.turnover.solver import TOLERANCE, Solution, solve

FORMAT_VERSION = 1
# The unknowns are the square of the groups, and the work about the cube of those.
MOST_GROUPS = LIMITS["risk groups in a turnover file"]
MOST_COUNTS = LIMITS["population counts in a turnover file"]


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"the value should be a number, not {str(value).lower()}.")
    return value


Number = Annotated[float, BeforeValidator(_not_boolean)]
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
Rate = Annotated[Number, Field(ge=0, le=1000)]
Years = Annotated[Number, Field(ge=0.001)]


class GivenRate(Section):
    source: Name = Field(alias="from")
    to: Name
    value: Rate


class Balance(Section):
    between: tuple[Name, Name]
    ratio: Annotated[Number, Field(ge=0, le=1e6)] = 1.0


class Constraints(Section):
    groups: list[Name] = Field(min_length=1, max_length=MOST_GROUPS)
    shares: list[Annotated[Number, Field(gt=0)]]
    entry_rate: Rate | None = None
    population: dict[Number, Annotated[Number, Field(gt=0)]] | None = Field(None, max_length=MOST_COUNTS)
    exit_rate: Rate | None = None
    years_in_population: Years | None = None
    entry_shares: dict[Name, Annotated[Number, Field(ge=0, le=1)]] = Field(default_factory=dict)
    durations: dict[Name, Years] = Field(default_factory=dict)
    rates: list[GivenRate] = Field(default_factory=list, max_length=MOST_GROUPS**2)
    balance: list[Balance] = Field(default_factory=list, max_length=MOST_GROUPS**2)

    @field_validator("population", mode="before")
    @classmethod
    def _quoted_years(cls, counts: Any) -> Any:
        if isinstance(counts, Mapping) and any(isinstance(count, Mapping) for count in counts.values()):
            raise ValueError('a year with a decimal point needs quotes, as { "1990.5" = 1000 }.')
        return counts

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for first, second in (("entry_rate", "population"), ("exit_rate", "years_in_population")):
            if (getattr(self, first) is None) == (getattr(self, second) is None):
                raise ValueError(f"give exactly one of {first} and {second}.")
        if self.population is not None and len(self.population) < 2:
            raise ValueError(
                "population: give counts for two years or more, as { 1990 = 1000, 2000 = 1200 }."
            )
        if twice := [group for group in self.groups if self.groups.count(group) > 1]:
            raise ValueError(f"groups: {twice[0]!r} is listed twice.")
        if len(self.shares) != len(self.groups):
            raise ValueError(
                f"shares: give one for each of {len(self.groups)} groups, not {len(self.shares)}."
            )
        if abs(sum(self.shares) - 1) > 2 * TOLERANCE:
            raise ValueError(
                f"shares: they must be proportions that add up to 1, not {sum(self.shares):.7g}."
            )
        if min(self.shares) < 1e-6:
            raise ValueError(f"shares: each must be at least 1e-06, not {min(self.shares):g}.")

        named = {"entry_shares": tuple(self.entry_shares), "durations": tuple(self.durations)}
        named |= {f"rates[{at}]": (rate.source, rate.to) for at, rate in enumerate(self.rates, 1)}
        named |= {f"balance[{at}]": flow.between for at, flow in enumerate(self.balance, 1)}
        for key, names in named.items():
            for name in names:
                if name not in self.groups:
                    raise unknown("group", name, self.groups, key)
            if len(set(names)) < len(names):
                raise ValueError(f"{key}: name two different groups, not {names[0]!r} twice.")

        total = sum(self.entry_shares.values())
        if total > 1 + 2 * TOLERANCE or (
            len(self.entry_shares) == len(self.groups) and total < 1 - 2 * TOLERANCE
        ):
            raise ValueError(
                f"entry_shares: those of all groups must add up to 1; these add up to {total:.7g}."
            )
        return self

    @property
    def exits(self) -> float:
        """μ, as given or by eq. 6."""
        return 1 / self.years_in_population if self.years_in_population else self.exit_rate or 0.0

    @property
    def sizes(self) -> np.ndarray:
        """The shares without their rounding, which would make constant sizes contradict each other."""
        return np.array(self.shares) / sum(self.shares)


def solve_turnover(source: Path | str | Mapping[str, Any]) -> xr.Dataset:
    """Find the entry shares and turnover rates that keep risk groups at constant shares (Knight et al. 2020).

    Args:
        source: A TOML constraints file, or a mapping with the same keys.

    Returns:
        `rates` over (`from`, `to`); `shares`, `entry_shares` and `durations` over `group`; `entry_rate`,
        `exit_rate`, `unique` and `missing_constraints`. With too few constraints the solution is the
        non-negative one of least 2-norm. With more than two population counts these are for the mean growth,
        and `period_rates` and the like hold each interval's over `period`.

    Raises:
        InputError: The constraints conflict or force a negative rate. The message names those at fault.

    Example:
        >>> solved = solve_turnover({
        ...     "groups": ["core", "rest"], "shares": [0.2, 0.8], "entry_rate": 0.05, "exit_rate": 0.05,
        ...     "durations": {"core": 4}, "balance": [{"between": ["core", "rest"]}],
        ... })
        >>> solved.rates.values.round(6).tolist()
        [[0.0, 0.2], [0.05, 0.0]]
    """
    given = read_toml(source, Constraints)
    where = "" if isinstance(source, Mapping) else f"{source}: "
    years = sorted(given.population or ())
    # Periods come first, so that a refusal names the years at fault.
    periods = [_solve(given, span, where) for span in pairwise(years)] if len(years) > 2 else []
    solved, rounded = _solve(given, (years[0], years[-1]) if years else None, where)

    for group in rounded:
        log.warning(
            f"{where}the duration of {group}, {given.durations[group]:g} years, is taken as the whole stay "
            f"in the population, {1 / given.exits:.6g} years: nobody leaves that group by turnover."
        )
    if missing := int(solved.missing_constraints):
        log.warning(
            f"{where}not unique: {missing} more independent constraint{'s are' if missing > 1 else ' is'} "
            "needed. This is the non-negative solution of least norm."
        )
    if periods:
        each = xr.concat([period for period, _ in periods], "period")
        solved = solved.assign({f"period_{name}": each[name] for name in each})
        solved = solved.assign_coords(start=("period", years[:-1]), end=("period", years[1:]))
    return solved.assign(
        shares=("group", given.sizes, {"long_name": "share of the population", "units": "1"}),
        exit_rate=((), given.exits, {"long_name": "rate of exit from the population", "units": "1/year"}),
    ).assign_attrs(format_version=FORMAT_VERSION)


def _solve(given: Constraints, span: tuple[float, float] | None, where: str) -> tuple[xr.Dataset, list[str]]:
    """The solution at the growth over `span`, and the groups whose duration was taken to be exactly 1/μ."""
    entry_rate = given.entry_rate or 0.0
    if span and given.population:
        start, end = span
        where += f"population from {start:g} to {end:g}: "
        # Eq. 5 for continuous growth, which is what differential equations with these rates give.
        growth = (math.log(given.population[end]) - math.log(given.population[start])) / (end - start)
        entry_rate = growth + given.exits
        if entry_rate < 0:
            raise InputError(
                f"{where}it shrinks by {-growth:.3g} a year, more than the exit rate, {given.exits:.3g}."
            )

    def attempt(rounded: list[str]) -> tuple[xr.Dataset, list[str]]:
        solution = solve(_named(given, entry_rate, rounded), given.groups)
        return _dataset(given, entry_rate, solution), rounded

    # A duration near 1/μ is used as typed where it can be, since slow turnover gives such durations too.
    near = [group for group, years in given.durations.items() if constraints.whole_stay(years, given.exits)]
    if 0 < len(near) < len(given.groups):
        with suppress(InputError):
            return attempt([])
    try:
        return attempt(near)
    except InputError as error:
        raise InputError(f"{where}{error}") from None


def _named(
    given: Constraints, entry_rate: float, rounded: list[str]
) -> dict[str, list[constraints.Constraint]]:
    """Each constraint, under the words that a refusal uses for it."""
    n, at, sizes = len(given.groups), given.groups.index, given.sizes
    named = {}
    for group, value in given.entry_shares.items():
        named[f"entry_shares.{group} = {value:g}"] = [constraints.entry_share(n, at(group), value)]
    for group, years in given.durations.items():
        name, years = f"durations.{group} = {years:g}", 1 / given.exits if group in rounded else years
        if years * given.exits > 1 + 1e-12:
            raise InputError(
                f"{name} is longer than the {1 / given.exits:.4g} years that people stay in the population "
                "(1/exit_rate)."
            )
        named[name] = [constraints.duration(n, at(group), years, given.exits)]
    for row, rate in enumerate(given.rates, 1):
        name = f"rates[{row}] from {rate.source} to {rate.to} = {rate.value:g}"
        named[name] = [constraints.given_rate(n, at(rate.source), at(rate.to), rate.value)]
    for row, flow in enumerate(given.balance, 1):
        first, second = flow.between
        name = f"balance[{row}] between {first} and {second}"
        name += f" at ratio {flow.ratio:g}" if flow.ratio != 1 else ""
        named[name] = [constraints.balance(sizes, at(first), at(second), flow.ratio)]
    return named | {
        "constant group sizes": [constraints.constant_size(sizes, entry_rate, i) for i in range(n)]
    }


def _dataset(given: Constraints, entry_rate: float, solution: Solution) -> xr.Dataset:
    with np.errstate(divide="ignore"):
        durations = 1 / (given.exits + solution.rates.sum(axis=1))  # Eq. 13.
    variables = {
        "rates": (("from", "to"), solution.rates, "rate of turnover", "1/year"),
        "entry_shares": ("group", solution.entry_shares, "share of those who enter", "1"),
        "durations": ("group", durations, "mean stay in the group", "year"),
        "entry_rate": ((), entry_rate, "rate of entry into the population", "1/year"),
        "unique": ((), solution.missing == 0, "the constraints determine the solution", "1"),
        "missing_constraints": (
            (),
            solution.missing,
            "independent constraints short of a unique system",
            "1",
        ),
    }
    return xr.Dataset(
        {
            name: (dims, values, {"long_name": long_name, "units": units})
            for name, (dims, values, long_name, units) in variables.items()
        },
        coords=dict.fromkeys(("group", "from", "to"), given.groups),
    )
