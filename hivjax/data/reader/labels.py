"""The cells that say when and among whom: years, ages and sexes. Each gives None for what it cannot read."""

import calendar
import datetime
import math
import re
from collections.abc import Collection, Iterable
from functools import lru_cache

from hivjax.data.reader.record import Ages
from hivjax.data.tables import key

YEARS = (1900, 2200)
OLDEST = 120


def words(text: str) -> tuple[str, ...]:
    """A vocabulary, typed as one string."""
    return tuple(text.split())


_SEXES = {
    "male": "male males m man men boys masculin homme hommes hombres mle sex_mle",
    "female": "female females f w woman women girls feminin féminin femme femmes mujeres fmle sex_fmle",
    "both": "both b all total t both_sexes all_sexes persons people overall combined btsx sex_btsx mf m_f "
    "men_and_women women_and_men male_and_female males_and_females female_and_male male_female men_women",
}
SEXES = {word: sex for sex, names in _SEXES.items() for word in words(names)}

_DASH = r" ?(?:[-‐‑‒–—―_]{1,2}|to) ?"
_AGES = re.compile(
    rf"(?:age[sd]?[ _:]*|y)?([0-9]{{1,3}})(?:[.,]0+)?"
    rf"(?:{_DASH}([0-9]{{1,3}})|( ?(?:years? ?)?(?:\+|plus|(?:and|or|&) (?:over|older|above|up))))?"
    r" ?(?:years?(?: old)?|yrs?\.?|y|ans)?"
)
_INTERVAL = re.compile(r"([\[(]) ?([0-9]{1,3})(?:\.0+)? ?[,:;] ?([0-9]{1,3}|inf)(?:\.0+)? ?([\])\[])")
_AGES_WITHIN = re.compile(
    rf"[\[(][0-9]+ ?[,:] ?[0-9]+[\])]|(?:>=|≥|<|under) ?[0-9]+|all ages"
    rf"|[0-9]+(?:{_DASH}<? ?[0-9]+| ?(?:years? ?)?(?:\+|plus|(?:and|or) (?:over|older|above)))"
)
# Words that may stand beside a sex or ages without naming a narrower group.
_EVERYONE = words(
    "total totals overall all both sexes sex gender and age ages aged group groups year years yrs y old adult "
    "adults young youth people persons population general national"
)
_QUARTER = re.compile(r"(?:cy ?)?([0-9]{4})[ _-]?q([1-4])|q([1-4])[ _/-]?([0-9]{4})", re.I)
_SPAN = re.compile(rf"([0-9]{{4}})(?:{_DASH}| ?/ ?)([0-9]{{4}}|[0-9]{{1,2}})")
_TIME = r"(?:[ t][0-9]{1,2}:[0-9:.]{2,12} ?(?:[ap]m|z|utc|[+-][0-9:]{2,5})?)?"
_YEAR_FIRST = re.compile(rf"([0-9]{{4}})[-/.]([0-9]{{1,2}})[-/.]([0-9]{{1,2}}){_TIME}")
_YEAR_LAST = re.compile(rf"([0-9]{{1,2}})([-/.])([0-9]{{1,2}})\2([0-9]{{4}}){_TIME}")
_NAMED_MONTH = re.compile(r"(?:([0-9]{1,2})[ -])?([a-z]{3,9})\.?[ -](?:([0-9]{1,2}),? )?([0-9]{4})")
_MONTHS = words("january february march april may june july august september october november december")


def sex_of(cell: str) -> str | None:
    return SEXES.get(key(cell))


@lru_cache(maxsize=4096)
def ages_of(cell: str) -> Ages | None:
    """15-24, 15–49 years, 50+, [15,20), Y015_049 or one year of age."""
    cell = cell.lower()
    if found := _INTERVAL.fullmatch(cell):
        high = float(found[3]) - (found[4] != "]")
        return float(found[2]) + (found[1] == "("), high if high <= OLDEST else math.inf
    if found := re.fullmatch(rf"([0-9]{{1,3}}){_DASH}(?:<|under) ?([0-9]{{1,3}})(?: years)?", cell):
        return float(found[1]), float(found[2]) - 1
    if found := re.fullmatch(r"(?:>=|≥) ?([0-9]{1,3})(?: years)?", cell):
        return float(found[1]), math.inf
    if found := re.fullmatch(r"(?:<|under) ?([0-9]{1,3})(?: years)?", cell):
        return 0.0, float(found[1]) - 1
    if key(cell) == "all_ages":
        return 0.0, math.inf
    if found := _AGES.fullmatch(cell):
        return float(found[1]), math.inf if found[3] or found[2] == "999" else float(found[2] or found[1])
    return None


@lru_cache(maxsize=4096)
def people_of(cell: str) -> tuple[str | None, Ages | None] | None:
    """The sex and ages in a label such as "Total 15-49" or "M 50+", unless it says more, as "Urban" does."""
    if (sex := sex_of(cell)) in ("male", "female"):
        return sex, None
    if ages := ages_of(cell):
        return None, ages if ages[0] < ages[1] else None
    text = re.sub(r"(?:5|10|five|ten)[ -]year(?= age| group)", " ", cell[:300].lower())
    bands = {ages_of(band) for band in _AGES_WITHIN.findall(text)}
    found = set(key(_AGES_WITHIN.sub(" ", text)).split("_")) - {""}
    sexes = {SEXES[word] for word in found & SEXES.keys()} - {"both"}
    if (
        len(bands) > 1
        or None in bands
        or any(SEXES.get(word, "both") == "both" for word in found - {*_EVERYONE})
    ):
        return None
    both = len(sexes) > 1 or "both" in found
    return "both" if both else next(iter(sexes), None), next(iter(bands), None)


def without_shared_edges(sets: Iterable[Collection[Ages]]) -> dict[Ages, Ages]:
    """The inclusive ages of bands that are written with their upper edge, as 15-20 is beside 20-25.

    Args:
        sets: The bands that stand side by side, such as those of each year.
    """
    edges: set[float] = set()
    bands: set[Ages] = set()
    for own in sets:
        wide = {(low, high) for low, high in own if low < high}
        edges |= {low for low, _ in wide} & {high for _, high in wide}
        bands |= wide
    in_fives = any(edge % 5 == 0 for edge in edges)
    return {
        (low, high): (low, high - 1)
        for low, high in bands
        # The last band has no neighbour above, so it must be round, or as wide as the one below.
        if high in edges or (in_fives and high % 5 == 0) or (low in edges and (2 * low - high, low) in bands)
    }


def possible(ages: Ages) -> bool:
    low, high = ages
    return 0 <= low <= min(high, OLDEST) and (high <= OLDEST or high == math.inf)


def ages_text(ages: Ages) -> str:
    return f"{ages[0]:g}+" if math.isinf(ages[1]) else f"{ages[0]:g}-{ages[1]:g}"


def span_of(cell: str) -> float | None:
    """The middle of 2004/05 or 2004-2006, each year being taken as typed: 2004.5 and 2005."""
    if not (found := _SPAN.fullmatch(cell)):
        return None
    first, last = int(found[1]), int(found[2])
    if len(found[2]) < 4:
        last = first + (last - first) % 10 ** len(found[2])
    return (first + last) / 2 if 0 <= last - first <= (3 if len(found[2]) < 4 else 50) else None


def period_of(cell: str) -> float | None:
    """The middle of five years written as 1995-99 or 2000-04. The latter could also be a month."""
    found = _SPAN.fullmatch(cell)
    five = found and len(found[2]) == 2 and (int(found[2]) - int(found[1])) % 100 == 4
    return int(cell[:4]) + 2.0 if five else None


def quarter_of(cell: str) -> float | None:
    """The middle of the quarter 2016 Q1, Q1 2016 or CY2016Q1."""
    found = _QUARTER.fullmatch(cell)
    return int(found[1] or found[4]) + (int(found[2] or found[3]) - 0.5) / 4 if found else None


def month_of(cell: str) -> float | None:
    """The middle of the month 2004-06 or 06/2004."""
    if found := re.fullmatch(r"([0-9]{4})[-/]([0-9]{1,2})", cell):
        return _decimal_year(int(found[1]), int(found[2]), 15)
    if found := re.fullmatch(r"([0-9]{1,2})[-/]([0-9]{4})", cell):
        return _decimal_year(int(found[2]), int(found[1]), 15)
    return None


def dates_of(cell: str) -> dict[str, float]:
    """A date as a decimal year, under each order of day and month that can read it."""
    cell = cell.lower()
    orders = {}
    if found := _YEAR_FIRST.fullmatch(cell):
        year, month, day = map(int, found.groups())
        orders = {"day first": (month, day), "month first": (month, day)}
    elif found := _YEAR_LAST.fullmatch(cell):
        first, second, year = int(found[1]), int(found[3]), int(found[4])
        orders = {"day first": (second, first)} | (
            {} if found[2] == "." else {"month first": (first, second)}
        )
    elif found := _NAMED_MONTH.fullmatch(cell):
        month = next((at for at, name in enumerate(_MONTHS, 1) if name.startswith(found[2])), 0)
        year, day = int(found[4]), int(found[1] or found[3] or 15)
        orders = {"day first": (month, day), "month first": (month, day)}
    years = {order: _decimal_year(year, *month_and_day) for order, month_and_day in orders.items()}
    return {order: year for order, year in years.items() if year is not None}


def _decimal_year(year: int, month: int, day: int) -> float | None:
    try:
        days = datetime.date(year, month, day).timetuple().tm_yday - 1
    except ValueError:
        return None
    return round(year + days / (365 + calendar.isleap(year)), 4)
