"""What the activity model reports. Each quantity is a count of people or events, or the ratio of two."""

from typing import Any

from hivjax.core.model import SEXES, Quantity, Series
from hivjax.models.activity.states import INFECTED

USUAL_AGES = (15, 54)

_COUNT: dict[str, Any] = {
    "units": "people, from 1,000,000 in 1970",
    "by": "sex",
    "labels": SEXES,
    "routine": False,
}
QUANTITIES = {
    "prevalence": Quantity("HIV prevalence", "1", "sex", SEXES),
    "incidence": Quantity("HIV incidence", "1/year", "sex", SEXES),
    "art_coverage": Quantity("share of people with HIV who are on ART", "1", "sex", SEXES),
    "attribution": Quantity("share of new infections by the partner's state", "1", "source", INFECTED),
    "population": Quantity("population", **_COUNT),
    "in_need_of_art": Quantity("people on ART or eligible for it", **_COUNT),
    "cumulative_infections": Quantity("infections so far", **_COUNT),
    "cumulative_hiv_deaths": Quantity("HIV deaths so far", **_COUNT),
}
CUMULATIVE = ("cumulative_infections", "cumulative_hiv_deaths")
# Each share is one count over another. Attribution's upper count is named by its source.
RATIOS = {
    "prevalence": ("infected", "population"),
    "incidence": ("infections", "uninfected"),
    "art_coverage": ("on_art", "infected"),
    "attribution": ("infections", "infections"),
}


def counts_needed(series: Series) -> tuple[str, ...]:
    """The one or two counts that make up a series."""
    if series.quantity == "attribution" and series.source != "all":
        return series.source, "infections"
    return RATIOS.get(series.quantity, (series.quantity,))
