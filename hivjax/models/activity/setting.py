"""A setting: everything about a population that is not a parameter. The defaults are rural Uganda's."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hivjax.core.parameters import Interval
from hivjax.models.activity.demography import (
    OLDEST,
    brass_mortality,
    by_year,
    growth_rate,
    overlap,
    stable_shape,
)

# Table S1 of Shafer et al. 2014. Each rate holds from its age until the next.
FERTILITY = {15: 0.180, 20: 0.333, 30: 0.275, 35: 0.211, 40: 0.079, 45: 0.028, 50: 0.0}
MALE_DEBUT = {0: 0.032, 16: 0.128, 20: 0.214, 25: 0.160, 29: 0.096}
FEMALE_DEBUT = {0: 0.023, 16: 0.138, 20: 0.253, 25: 0.184, 29: 0.161}
LIFE_EXPECTANCY = (66.0, 69.0)
# Counts are for a population of this size in this year, where trajectories begin.
POPULATION, FIRST_YEAR = 1e6, 1970.0
# A population table governs the inflow at this age, or at the edge of an age group just below it.
ENTRY_AGE = 10
# Old people's death rates rise by about this share with each year of age.
GOMPERTZ = 0.09
# US$ for a year of one person, or for one circumcision. They vary widely by country, and are placeholders.
UNIT_COSTS = {"art": 180.0, "circumcision": 90.0, "prep": 120.0, "condoms": 0.0}

BySexAndYear = Float[np.ndarray, "sex year_of_age"]
ByGroupAndYear = Float[np.ndarray, "sex level year_of_age"]


# (year, value) pairs, joined by straight lines. A repeated year makes a jump.
Points = tuple[tuple[float, float], ...]


class Programme(NamedTuple):
    """Treatment or prevention, for those of one `sex`, `level` and inclusive `ages`.

    Attributes:
        kind: "art", "circumcision", "prep" or "condoms".
        coverage: For men and for women, held before the first year and after the last.
        unit_cost: For a year of one person, or for one circumcision. It may be only a `placeholder`.
        saturation: The most of those eligible that any spending reaches.
        table_ends: The last year of the file that its coverage came from, if it did.
    """

    name: str
    kind: str
    coverage: tuple[Points, Points]
    sex: str = "both"
    level: str = "all"
    ages: Interval = (15, OLDEST)
    unit_cost: float = 0.0
    saturation: float = 1.0
    placeholder: bool = True
    table_ends: float = np.inf

    @property
    def lasts(self) -> bool:
        """Whether it is bought once for each person, and not year by year."""
        return self.kind == "circumcision"


class PopulationTable(NamedTuple):
    """People by single years of age, from the youngest to the oldest of `ages`."""

    years: Float[np.ndarray, " year"]
    people: Float[np.ndarray, "year sex year_of_age"]
    ages: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Setting:
    """Inputs by age are given for single years, and averaged over the age groups.

    Attributes:
        debut: Rates of becoming active; they apply from `debut_age` on.
        desire_decline: Desired partner rates fall by this share a year of age, from `decline_age`.
        stage_years: Mean years to leave stages 1, 2 and 3 for the next.
        art_settling_rate: The rate from new on ART to stable on ART.
        transitions: Rates from one infected state to another, by their names, on top of `states.FLOWS`.
        migration: Rates between levels, for the active.
        acts: Acts in a partnership. Given these, transmission probabilities are for one act.
        susceptibility: A factor on the probability of being infected.
        age_preference: For men and for women, the weights that each age group gives to partners' age groups.
            It replaces the near-age kernel.
        age_patterns: Whether parameters set the patterns by age of debut, partners, susceptibility and age gaps.
        knots: The years between which everyone's desired partners change along straight lines.
        population: Where given, the starting population and those who come of age follow it.
        discount_rate: For the years of life that a death takes away. With None, no DALYs or costs are counted.
    """

    age_edges: Float[np.ndarray, " edge"] = field(default_factory=lambda: np.arange(71.0))
    levels: tuple[str, ...] = ("low", "mid", "high")
    epsilon_by_level: bool = False
    fertility: Float[np.ndarray, " year_of_age"] = field(default_factory=lambda: by_year(FERTILITY))
    male_births: float = 0.5
    mortality: BySexAndYear = field(
        default_factory=lambda: np.stack([*map(brass_mortality, LIFE_EXPECTANCY)])
    )
    debut: BySexAndYear = field(
        default_factory=lambda: np.stack([by_year(MALE_DEBUT), by_year(FEMALE_DEBUT)])
    )
    desire_decline: float = 0.03
    decline_age: int = 30
    older_man_share: float = 0.8
    cross_gen_gap: int = 30
    cross_gen_exit_age: int = 25
    seed_share: float = 1e-6
    seed_ages: Interval = (20, 29)
    stage_years: tuple[float, float, float] = (5 / 12, 7.0, 1.5)
    art_settling_rate: float = 0.5
    transitions: Mapping[tuple[str, str], BySexAndYear] = field(default_factory=dict)
    migration: Float[np.ndarray, "sex old new year_of_age"] | None = None
    acts: ByGroupAndYear | None = None
    susceptibility: ByGroupAndYear | None = None
    age_preference: Float[np.ndarray, "sex age partner_age"] | None = None
    age_patterns: bool = False
    knots: tuple[int, ...] = ()
    population: PopulationTable | None = None
    programmes: tuple[Programme, ...] = ()
    discount_rate: float | None = None

    @cached_property
    def art(self) -> Programme | None:
        """The programme that ART follows, if there is one."""
        return next((programme for programme in self.programmes if programme.kind == "art"), None)

    @cached_property
    def entry_group(self) -> int:
        """The age group whose inflow follows the population table."""
        return int(np.searchsorted(self.age_edges, ENTRY_AGE, side="right")) - 1

    @cached_property
    def years_left(self) -> Float[np.ndarray, "sex age"]:
        """The discounted life expectancy without HIV, at the middle of each year of age, averaged over each group."""
        # Rates past the model's ages may not have been given, so the last one within them is carried on.
        last = int(self.age_edges[-1]) - 1
        ages = np.arange(OLDEST)
        hazard = self.mortality[:, np.minimum(ages, last)] * np.exp(GOMPERTZ * np.maximum(ages - last, 0))
        decay = np.maximum(hazard + (self.discount_rate or 0), 1e-9)
        left = np.zeros((2, OLDEST + 1))
        for age in reversed(range(OLDEST)):
            left[:, age] = (
                -np.expm1(-decay[:, age]) / decay[:, age] + np.exp(-decay[:, age]) * left[:, age + 1]
            )
        return self.grouped((left[:, 1:] + left[:, :-1]) / 2)

    @cached_property
    def ageing(self) -> Float[np.ndarray, " age"]:
        """The yearly rate of leaving each age group for the next."""
        return 1 / np.diff(self.age_edges)

    @cached_property
    def averaging(self) -> Float[np.ndarray, "age year_of_age"]:
        """The weights that turn single years into the mean of each age group."""
        return overlap(self.age_edges) * self.ageing[:, None]

    @cached_property
    def growth(self) -> float:
        """The yearly growth rate of the stable population, before HIV."""
        daughters = (1 - self.male_births) * self.grouped(self.fertility)
        return growth_rate(self.ageing, self.grouped(self.mortality[1]), daughters)

    @cached_property
    def first_births(self) -> float:
        """Births a year in `FIRST_YEAR`, when the stable population numbers `POPULATION`."""
        men, women = stable_shape(self.growth, self.ageing, self.grouped(self.mortality)).sum(1)
        return POPULATION / (self.male_births * men + (1 - self.male_births) * women)

    def grouped(self, values: Float[np.ndarray, "*batch year_of_age"]) -> Float[np.ndarray, "*batch age"]:
        """Values for single years of age, averaged over each age group."""
        return values @ self.averaging.T

    def share_aged(self, ages: Interval) -> Float[np.ndarray, " age"]:
        """The share of each age group within inclusive `ages`, taking people as spread evenly inside it."""
        years = np.arange(OLDEST)
        return self.grouped(np.clip(np.minimum(years, ages[1]) + 1 - np.maximum(years, ages[0]), 0, 1))
