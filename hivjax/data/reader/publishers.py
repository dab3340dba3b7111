"""What is known of each publisher's tables and cannot be read from them."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from hivjax.data.reader.labels import words


@dataclass(frozen=True)
class Publisher:
    """Units are decimal places from a proportion: 2 for percent.

    Attributes:
        signs: Sets of column names, any one of which marks the publisher's tables. "YYYY" stands for a year.
        units: The units of each quantity, where the table states none.
        unit_cells: What the cells of its column of units mean, for each quantity that they can measure.
        thousands: Whether it counts people in thousands.
    """

    name: str
    signs: tuple[str, ...]
    units: Mapping[str, int] = field(default_factory=dict)
    unit_cells: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    thousands: bool = False


PUBLISHERS = (
    Publisher(
        "IHME's Global Burden of Disease",
        (
            "metric val",
            "metric_name val",
            "metric_id",
            "metric cause",
            "metric measure",
            "metric_name measure_name",
        ),
        # Its "Percent" of incidence is HIV's share of the new cases of all diseases, which is no rate.
        unit_cells={"percent": {"prevalence": 0}, "rate": {"prevalence": 5, "incidence": 5}},
    ),
    Publisher(
        "UNAIDS AIDSinfo",
        ("country YYYY YYYY_lower YYYY_upper",),
        {"prevalence": 2, "incidence": 3, "art_coverage": 2, "ever_infected": 2, "coverage": 2},
    ),
    Publisher(
        "Our World in Data",
        ("entity code year",),
        {"prevalence": 2, "art_coverage": 2, "ever_infected": 2, "coverage": 2},
    ),
    Publisher("Gapminder", ("geo name",), {"prevalence": 2, "art_coverage": 2}),
    Publisher("DHS STATcompiler", ("country survey characteristic",), {"prevalence": 2, "circumcision": 2}),
    Publisher(
        "Naomi",
        ("survey_mid_calendar_quarter estimate", "n_eff_kish estimate"),
        {"prevalence": 0, "art_coverage": 0, "circumcision": 0, "viral_suppression": 0},
    ),
    Publisher("Optima", ("YYYY assumption",), {"prevalence": 0}),
    Publisher(
        "the UN's World Population Prospects",
        ("popmale popfemale", "popm popf", "country_code name age", "country_code country age", "locid"),
        thousands=True,
    ),
)

SIGNS = {name for publisher in PUBLISHERS for sign in publisher.signs for name in sign.split()}
# The acronyms of household surveys and cohorts, which a country's initials or a year may adjoin: MDHS, ZAMPHIA.
HOUSEHOLD_SURVEY = re.compile(
    r"(?<![a-z])(?:[a-z]{0,4}(?:dhs|phia|mics)|[a-z]?ais|naiis|shims|hsrc|sabssm|rccs)(?![a-z])", re.I
)
# Words before or after a quantity that say where its values come from, or for what area, and not what they are.
SOURCES = frozenset(
    words(
        "unaids who wb worldbank gbd ihme spectrum epp naomi thembisa optima emod dhs phia ais hsrc moh survey "
        "surveyed study cohort data empirical measured reported published official target calibration calib "
        "est model modelled modeled best national nat country provincial province regional region district "
        "subnational annual avg average adj unadjusted unweighted raw final"
    )
)


def publisher_of(columns: Collection[str]) -> Publisher:
    """The publisher that lays tables out with these column keys, or one of whom nothing is known."""
    names = {re.sub(r"^(?:19|20)[0-9]{2}", "YYYY", name) for name in columns}
    matching = (own for own in PUBLISHERS if any(names.issuperset(sign.split()) for sign in own.signs))
    return next(matching, Publisher("", ()))
