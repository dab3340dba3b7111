"""What the activity model reports. Each quantity is a count of people or events, or the ratio of two."""

from hivjax.core.model import ELIGIBLE, PERSON_YEARS, REACHED, SEXES, SPENDING, Quantity, Series
from hivjax.models.activity.setting import Setting
from hivjax.models.activity.states import compartments

USUAL_AGES = (15, 54)


def quantities_of(setting: Setting) -> dict[str, Quantity]:
    whose = "" if setting.population else ", from 1,000,000 in 1970"

    def count(meaning: str, units: str = "people") -> Quantity:
        return Quantity(meaning, units + whose, "sex", SEXES, routine=False)

    sources = compartments(setting).infected
    quantities = {
        "prevalence": Quantity("HIV prevalence", "1", "sex", SEXES),
        "incidence": Quantity("HIV incidence", "1/year", "sex", SEXES),
        "art_coverage": Quantity("share of people with HIV who are on ART", "1", "sex", SEXES),
        "attribution": Quantity("share of new infections by the partner's state", "1", "source", sources),
        "population": count("population"),
        "in_need_of_art": count("people on ART or eligible for it"),
        "cumulative_infections": count("infections so far"),
        "cumulative_hiv_deaths": count("HIV deaths so far"),
    }
    if setting.art:
        quantities["art_shortfall"] = Quantity(
            "the ART programme's coverage less that reached", "1", "sex", SEXES
        )
    if setting.discount_rate is not None:
        quantities["on_art"] = count("people on ART")
        quantities["cumulative_dalys"] = count("DALYs from HIV so far", "year")
        quantities["cumulative_cost"] = count("the programmes' cost so far", "US$")
    for name in (programme.name for programme in setting.programmes):
        quantities[name + PERSON_YEARS] = count(f"person-years of {name} so far", "year")
        quantities[name + ELIGIBLE] = Quantity(f"people eligible for {name}", "people" + whose, routine=False)
        quantities[name + REACHED] = Quantity(f"share of those eligible whom {name} reaches", routine=False)
        meaning = f"spending that holds the coverage of {name} steady"
        quantities[name + SPENDING] = Quantity(meaning, "US$/year" + whose, routine=False)
    return quantities


def is_running_total(name: str) -> bool:
    return name.startswith("cumulative_") or name.endswith(PERSON_YEARS)


def is_programme_total(name: str) -> bool:
    """Whether it is one number for a whole programme, and so has no sex, ages or group."""
    return name.endswith((ELIGIBLE, REACHED, SPENDING))


# Each share is one count over another. Attribution's upper count is named by its source.
RATIOS = {
    "prevalence": ("infected", "population"),
    "incidence": ("infections", "uninfected"),
    "art_coverage": ("on_art", "infected"),
    "art_shortfall": ("short_of_art", "infected"),
    "attribution": ("infections", "infections"),
}


def counts_needed(series: Series) -> tuple[str, ...]:
    """The one or two counts that make up a series."""
    if series.quantity == "attribution" and series.source != "all":
        return series.source, "infections"
    return RATIOS.get(series.quantity, (series.quantity,))
