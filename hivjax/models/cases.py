"""Scenarios as data. A *case* is one run of every parameter set, with some of the parameters changed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

BASELINE = "baseline"

# (year, value) pairs, joined by straight lines.
Points = tuple[tuple[float, float], ...]


class Case(NamedTuple):
    """One scenario, or one variant of a scenario that has several.

    Attributes:
        scenario: The name or number of the scenario that it belongs to.
        comparator: The label of the case that it is compared with.
        values: The parameters that it sets, and `factors` those that it multiplies.
        courses: Inputs that it varies over time, under names that the model's family understands.
        start: The year in which it branches from the sets' own history. None if it differs from the beginning.
        always: Those of its `values` that hold before `start` too.
        spends: Whether it gives amounts of money, which mean something only for the model's own population.
    """

    label: str
    scenario: int | str
    comparator: str
    description: str
    values: Mapping[str, float]
    factors: Mapping[str, float] = {}
    courses: Mapping[str, Points] = {}
    start: float | None = None
    always: tuple[str, ...] = ()
    spends: bool = False


class Published(NamedTuple):
    """A paper's percent changes in prevalence, to show beside ours.

    Attributes:
        data: The observations that the paper fitted, and `ages` the ages of its prevalence.
        changes: By (case, year), the mean, SD, lowest and highest of the paper's parameter sets.
        caveat: What a reader should know before comparing.
    """

    source: str
    data: str
    ages: str
    changes: Mapping[tuple[str, float], tuple[float, float, float, float]]
    caveat: str


class Presentation(NamedTuple):
    """The words and the choice of cases with which tables, figures and reports show a result. Cases go by label.

    Attributes:
        against: What the cases are compared with, as a phrase.
        names: Each case's name for a reader.
        tabled: The cases that tables show.
        findings: (case, sentence) pairs, in which {year}, {effect} and {counts} are filled in.
        variants: Where scenarios have several cases each, what sets each case apart within its scenario.
        featured: For a figure that should not show every case, those that it shows.
        counterparts: For a figure or a table, a sentence on its counterpart in a paper.
        columns: Coordinates over `case` that go into impact.csv, with their columns' names.
        sources: Readers' names for the sources of infection.
    """

    against: str
    names: Mapping[str, str]
    tabled: Sequence[str]
    findings: Sequence[tuple[str, str]]
    title: str = "Scenarios"
    listing: str = "The scenarios"
    variants: Mapping[str, str] = {}
    featured: Mapping[str, Sequence[str]] = {}
    counterparts: Mapping[str, str] = {}
    columns: Mapping[str, str] = {}
    sources: Mapping[str, str] = {}
    published: Published | None = None
