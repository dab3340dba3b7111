"""The keys that a config file has for the activity model. One that is left out is None, and keeps the default."""

import itertools
import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, PlainValidator, StrictBool, StrictInt, StrictStr

from hivjax.config.budget import Budget
from hivjax.config.schema import ConfigFile, DataFile, Label, Scenario, Scenarios, Text
from hivjax.config.toml import Number, Section, read_toml
from hivjax.models.activity.setting import FIRST_YEAR, Points

MOST_POINTS = 500

Share = Annotated[Number, Field(ge=0, le=1)]
Age = Annotated[StrictInt, Field(ge=0, lt=120)]
Years = Annotated[Number, Field(ge=0.01)]
Matrix = list[list[Annotated[Number, Field(ge=0, le=1e12)]]]
# A number, or tables by sex, level and age. Their keys depend on other keys, so `varying` checks them.
Varying = Any


def _is_number(value: Any) -> bool:
    try:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:
        return False


def _points(value: Any) -> Points:
    try:
        points = tuple((year, level) for year, level in value)
    except (TypeError, ValueError):
        points = ()
    if not points or not all(_is_number(x) for point in points for x in point):
        raise ValueError(f"give [year, value] pairs, as [[2004, 0.1], [2014, 0.9]], not {value!r:.60}.")
    if len(points) > MOST_POINTS:
        raise ValueError(f"{len(points):,} points is over the limit of {MOST_POINTS}.")
    for (earlier, _), (later, _) in itertools.pairwise(points):
        if later < earlier:
            raise ValueError(f"years must not fall, but {later:g} comes after {earlier:g}.")
    if (lowest := min(level for _, level in points)) < 0:
        raise ValueError(f"values must be at least 0, not {lowest:g}.")
    return tuple((float(year), float(level)) for year, level in points)


def _course(value: Any) -> float | Points | None:
    return None if value is None else _amounts(value)


def _amounts(value: Any) -> float | Points:
    if not isinstance(value, Real):
        return _points(value)
    if not _is_number(value) or value < 0:
        raise ValueError(f"give a number of at least 0 or [year, value] pairs, not {value!r:.60}.")
    return float(value)


def _course_by_sex(value: Any) -> float | Points | dict[str, Points] | None:
    if not isinstance(value, Mapping):
        return _course(value)
    if set(value) != {"male", "female"}:
        raise ValueError("give a number, [year, value] pairs, or such pairs under both `male` and `female`.")
    return {sex: _points(points) for sex, points in value.items()}


def _shares(value: Any) -> Points:
    if (highest := max(share for _, share in _points(value))) > 1:
        raise ValueError(f"coverage is a share from 0 to 1, not {highest:g}.")
    return _points(value)


def _by_sex(value: Any, one: Callable[[Any], Any]) -> Any:
    """`one(value)`, or that of each sex's value."""
    if isinstance(value, Mapping) and value and set(value) <= {"male", "female"}:
        return {sex: one(own) for sex, own in value.items()}
    return one(value)


def _file(value: Any) -> DataFile:
    return read_toml(value if isinstance(value, Mapping) else {"file": value}, DataFile)


def _history(value: Any) -> Points | DataFile:
    if _is_number(value):
        return _shares([(FIRST_YEAR, value)])
    return _file(value) if isinstance(value, str | Mapping) else _shares(value)


def _future(value: Any) -> float | Points:
    return _shares([(0, value)])[0][1] if _is_number(value) else _shares(value)


class Who(Section):
    sex: Literal["male", "female", "both"] | None = None
    ages: tuple[Age, Age] | None = None
    level: StrictStr = "all"


class ProgrammeEntry(Section):
    kind: StrictStr | None = None
    who: Who = Who()
    coverage: Annotated[Any, PlainValidator(lambda value: _by_sex(value, _history))] = ()
    delay: Annotated[Number, Field(ge=-5, le=5)] = 0
    efficacy: Share | None = None
    unit_cost: Annotated[Number, Field(ge=0)] | None = None
    saturation: Annotated[Number, Field(gt=0, le=1)] = 1
    placeholder: StrictBool = False


class PopulationCounts(Section):
    """A population table written in the file: for each sex, the people in each band of ages, by year."""

    age_edges: Annotated[list[Annotated[StrictInt, Field(ge=0, le=120)]], Field(min_length=2)]
    male: dict[str, list[Annotated[Number, Field(gt=0)]]]
    female: dict[str, list[Annotated[Number, Field(gt=0)]]]


def _population(value: Any) -> DataFile | PopulationCounts:
    return (
        read_toml(value, PopulationCounts)
        if isinstance(value, Mapping) and "file" not in value
        else _file(value)
    )


def _rising(years: tuple[int, ...]) -> tuple[int, ...]:
    if len(years) < 2 or any(later <= earlier for earlier, later in itertools.pairwise(years)):
        raise ValueError(f"give two years or more, in rising order, not {list(years)}.")
    return years


class Population(Section):
    age_width: Annotated[Number, Field(gt=0)] | None = None
    exit_age: Annotated[Number, Field(gt=0)] | None = None
    age_edges: Annotated[list[Number], Field(min_length=2)] | None = None
    fertility: Varying = None
    male_births: Annotated[Number, Field(gt=0, lt=1)] | None = None
    table: Annotated[DataFile | PopulationCounts | None, PlainValidator(_population)] = None


class Mortality(Section):
    life_expectancy: Varying = None
    rates: Varying = None
    file: Text | Annotated[list[Text], Field(min_length=1)] | None = None
    period: Label | None = None
    country: StrictStr | None = None
    sheet: Label | None = None
    where: dict[str, Label | list[Label]] | None = None


class Behaviour(Section):
    levels: Annotated[list[StrictStr], Field(min_length=1)] | None = None
    debut: Varying = None
    desire_decline: Annotated[Number, Field(ge=0, lt=1)] | None = None
    decline_age: Age | None = None
    age_patterns: StrictBool | None = None
    knots: (
        Annotated[tuple[Annotated[StrictInt, Field(ge=1900, le=2500)], ...], AfterValidator(_rising)] | None
    ) = None


class AgePreference(Section):
    age_edges: Annotated[list[Number], Field(min_length=2)] | None = None
    male: Matrix
    female: Matrix


class Mixing(Section):
    epsilon_by_level: StrictBool | None = None
    older_man_share: Share | None = None
    cross_gen_gap: Annotated[Age, Field(ge=1)] | None = None
    cross_gen_exit_age: Age | None = None
    age_preference: AgePreference | None = None


class Infection(Section):
    stage_years: tuple[Years, Years, Years] | None = None
    art_settling_rate: Annotated[Number, Field(ge=0, le=100)] | None = None
    acts: Varying = None
    susceptibility: Varying = None


class Seeding(Section):
    share: Annotated[Number, Field(gt=0, le=1)] | None = None
    ages: tuple[Age, Age] | None = None


class Move(Section):
    source: StrictStr = Field(alias="from")
    to: StrictStr
    rate: Varying


class ArtScenario(Scenario):
    """A scenario can also change ART and behaviour over time. A number takes effect at `art_year`, as in the paper."""

    art_rate: Annotated[float | Points | dict[str, Points] | None, PlainValidator(_course_by_sex)] = None
    partner_factor: Annotated[float | Points | None, PlainValidator(_course)] = None
    start: Number | None = Field(default=None, alias="from")
    coverage: dict[str, Annotated[Any, PlainValidator(lambda value: _by_sex(value, _future))]] = Field(
        default_factory=dict
    )
    scale: dict[str, Annotated[Any, PlainValidator(lambda value: _by_sex(value, _amounts))]] = Field(
        default_factory=dict
    )
    spend: dict[str, Annotated[Any, PlainValidator(_amounts)]] = Field(default_factory=dict)


class ActivityFile(ConfigFile):
    """A config file for the activity model, which can also describe its setting."""

    population: Population = Population()
    mortality: Mortality = Mortality()
    behaviour: Behaviour = Behaviour()
    mixing: Mixing = Mixing()
    infection: Infection = Infection()
    seeding: Seeding = Seeding()
    migration: list[Move] = Field(default_factory=list)
    transitions: list[Move] = Field(default_factory=list)
    programmes: dict[str, ProgrammeEntry] = Field(default_factory=dict)
    budget: Budget | None = None
    scenarios: Scenarios[ArtScenario] = Field(default_factory=dict)  # type: ignore[assignment]
