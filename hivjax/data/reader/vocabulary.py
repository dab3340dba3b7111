"""What a column's name, an indicator's name, a title or a file's name says.

A name counts only if every word of it is known, so "syphilis prevalence" is never read as HIV's.
`reading_of` gives the rest of the meaning of a name with unknown words, for the caller to judge.
"""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from hivjax.data.reader import labels
from hivjax.data.reader.labels import words
from hivjax.data.reader.record import PROGRAMMES, Ages
from hivjax.data.tables import key

# Columns that label a row. Where a table has several of one role, the earlier name is taken.
_LABELS = {
    "year": "year years yr survey_year calendar_year year_of_survey mid_year midyear midpoint decimal_year "
    "année annee año ano jahr time time_period timeperiod date survey_date period "
    "survey_mid_calendar_quarter calendar_quarter round",
    "year_start": "year_start start_year year_from from_year",
    "year_end": "year_end end_year year_to to_year",
    "sex": "sex gender sex_name sexe sexo geschlecht",
    "ages": "age_group agegroup age_groups age_band age_range age_category age_cat agegrp age_grp ages "
    "age_name age_class age_bin agebin age_group_name age_group_label age ageyrs age_years age_yrs âge",
    "age_min": "age_min agemin min_age minimum_age age_from from_age age_low age_lower lower_age age_lo "
    "age_start agestart start_age",
    "age_max": "age_max agemax max_age maximum_age age_to to_age age_high age_upper upper_age age_hi "
    "age_end ageend end_age",
    "group": "group risk_group",
    "survey": "survey survey_type survey_name",
    "country": "country country_name entity country_region country_or_area countries pays país "
    "country_code iso3 iso iso_code iso3_code",
    "place": "code location location_name area area_name ref_area geographic_area setting geo geo_name loc_id "
    "locid region_subregion_country_or_area",
    "area": "province province_name region region_name district district_name county state zone admin1 admin_1 "
    "admin2 admin_2 adm1 adm2 subregion sub_region subnational subnational_area division area_id",
    "disease": "disease disease_name cause cause_name cause_of_death_or_injury pathogen infection organism "
    "sti cause_id",
    "indicator": "indicator indicator_name series_name quantity measure measure_name series variable",
    "unit": "unit units unit_of_measure metric metric_name",
    "dataset": "dataset",
}
LABELS = {name: (role, rank) for role, names in _LABELS.items() for rank, name in enumerate(words(names))}

_SEP = r"[ _.-]*"
_UNITS = (
    (5, rf"(?:per|/){_SEP}100[ ,.]?000"),
    (3, rf"(?:per|/){_SEP}(?:1[ ,.]?000|thousand|mille)|‰"),
    (2, rf"(?:per|/){_SEP}100(?![0-9]|[ ,.]0)|%|per ?cent(?:age)?|(?<![a-z])(?:pct|perc)(?![a-z])"),
    (0, rf"proportion|fraction|per{_SEP}(?:person{_SEP}year|py)(?![a-z])|\(0-1\)"),
)
_YEAR = re.compile(
    r"(?<![0-9])(?:x|yr?)?((?:19|20|21)[0-9]{2}(?:[/–-](?:[0-9]{4}|[0-9]{2})|\.[0-9]+)?)(?![0-9])"
)
_AGES = re.compile(r"(?<![0-9])([0-9]{1,2})(?: ?(?:[-–—_.]|to) ?([0-9]{1,2})(?![0-9])|[ _]?(?:\+|plus))")
_QUANTITIES = {
    "prevalence": "prevalence prev prévalence prevalencia prävalenz",
    "incidence": "incidence",
    "art_coverage": "art arv haart antiretroviral",
    "ever_infected": "ever",
    "circumcision": "circumcision circumcised vmmc mmc",
    "prep": "prep",
    "condoms": "condom condoms",
    "viral_suppression": "suppression suppressed vls",
}
# The first role with a word in the name is the column's.
_ROLES = {
    "lower": "lower low lo lb lcl lci ll min",
    "upper": "upper high hi ub ucl uci ul max",
    "interval": "ci ui confidence uncertainty interval",
    "se": "se stderr error err sem",
    "n": "tested sample samplesize denominator participants respondents py pyar pys personyears neff",
    "cases": "positive positives pos seropositive cases events numerator infections seroconversions",
}
_FILLER = words(
    "hiv aids hiv1 of in the among and for adult adults young youth people persons population general ages "
    "age aged years year old sex sexes all both total overall estimate estimated estimates central value "
    "val obs numeric observed rate median mean point therapy coverage on receiving living with plhiv "
    "uninfected infected new standard std size bound limit n no num number count effective eff weighted "
    "pregnant antenatal anc adjusted crude kish sero"
)
_PROGRAMME_FILLER = words(
    "use using used users uptake share at last medical voluntary viral virally load who are"
)
OTHER_TOPICS = words(
    "death deaths mortality pmtct orphans testing knowledge behaviour behavior population infections plhiv "
    "fertility partners marriage married contraception"
)
KNOWN = {*_FILLER, *(word for names in (*_QUANTITIES.values(), *_ROLES.values()) for word in words(names))}
_SEX_WORDS = {word: sex for word, sex in labels.SEXES.items() if sex != "both" and word != "w"}


@dataclass(frozen=True)
class Meaning:
    """Whatever a name leaves unsaid is None.

    Attributes:
        role: One of value, cases, n, se, lower, upper and interval, or a label such as year.
        units: Decimal places from a proportion: 2 for percent.
        words: What is left of the name without its year, ages, sex and units.
        strangers: The words of the name that are not known.
    """

    role: str | None = None
    quantity: str | None = None
    year: float | None = None
    sex: str | None = None
    ages: Ages | None = None
    survey: str | None = None
    units: int | None = None
    words: frozenset[str] = frozenset()
    strangers: frozenset[str] = frozenset()


def label_of(name: str) -> tuple[str, int] | None:
    """The role and rank of a column that labels rows."""
    plain = re.sub(r"[(\[](?:in )?(?:years?|yrs|yyyy|m/f|inclusive)[)\]]", "", name[:300].lower())
    return LABELS.get(key(plain)) or LABELS.get(key(spaced(name[:300])))


def meaning_of(name: str) -> Meaning | None:
    """What a column of numbers or an indicator holds, or None if any word of its name is strange."""
    meaning = reading_of(name)
    return None if meaning is None or meaning.strangers else meaning


@lru_cache(maxsize=4096)
def reading_of(name: str) -> Meaning | None:
    """What the known words of a name say, or None if they say nothing, or two things."""
    if len(name) > 300 or not name:
        return None
    text = re.sub(r"hiv[ _-]?(?:\+ve|\+)", "hiv positive", spaced(name)).replace("s.e.", "se")
    text = re.sub(r"hiv-1|(?<![0-9])95(?![0-9]|\+) ?%?", " ", text)
    units, text = _units(text)
    text = re.sub(rf"person{_SEP}years?(?:{_SEP}at{_SEP}risk)?", " py ", text)
    years = {labels.period_of(year) or _year(year) for year in _YEAR.findall(text)}
    text = _YEAR.sub(" ", text)
    ages = {_ages(found) for found in _AGES.finditer(text)}
    if re.search(rf"all{_SEP}ages", text):
        ages.add((0.0, float("inf")))
    found = set(key(_AGES.sub(" ", text)).split("_")) - {""}
    sexes = {_SEX_WORDS[word] for word in found & _SEX_WORDS.keys()}
    found -= _SEX_WORDS.keys()
    if units is not None:
        found -= {"py", "pys", "pyar"}
    quantities = _quantities(found, units)
    if max(len(years), len(ages), len(quantities)) > 1:
        return None
    if quantities & {*PROGRAMMES[1:]}:
        found -= {*_PROGRAMME_FILLER}
    if len(sexes) > 1 or (not sexes and (found & {"both", "sexes"} or {"sex", "total"} <= found)):
        sexes = {"both"}
    meaning = Meaning(
        None,
        next(iter(quantities), None),
        next(iter(years), None),
        next(iter(sexes), None),
        next(iter(ages), None),
        "antenatal" if found & {"pregnant", "antenatal", "anc"} else None,
        units,
        frozenset(found & KNOWN),
        frozenset(found - KNOWN),
    )
    return _with_role(meaning)


def _with_role(meaning: Meaning) -> Meaning | None:
    found, quantity = meaning.words, meaning.quantity
    role = next((role for role, names in _ROLES.items() if found.intersection(words(names))), None)
    counted = found & {"n", "no", "num", "number", "size"} or (
        "count" in found and found & {"total", "effective", "eff"}
    )
    if meaning.units is not None and role == "cases":  # "% positive"
        role, quantity = "value", quantity or ("prevalence" if found & {"positive", "pos"} else None)
    elif meaning.units is not None and role == "n":  # "% tested"
        return None
    elif role in (None, "cases") and quantity == "art_coverage" and meaning.units is None:
        role = "value" if "coverage" in found or found == {"art"} else "cases"
        role = "n" if counted and found.isdisjoint({"on", "receiving"}) else role
    elif role is None and quantity in PROGRAMMES[1:]:
        role = "cases" if counted and meaning.units is None else "value"
    elif role is None and "infected" in found and quantity is None and meaning.units is None:
        role = "cases"
    elif role is None and counted:
        # "Number of people living with HIV" is no sample size, nor is "Prevalence (number)".
        if found & {"living", "population", "plhiv", "hiv", "new"} or (quantity and "n" not in found):
            return None
        role = None if found <= {"no", "num", "number"} else "n"
        return replace(meaning, role=role) if role else None
    if role == "n" and found & {"py", "pys", "pyar", "personyears"}:
        quantity = "incidence"
    if role == "cases" and found & {"events", "infections", "seroconversions", "new"}:
        quantity = "incidence"
    if role is None:
        about = (quantity, meaning.year, meaning.sex, meaning.ages, meaning.units)
        generic = found & set(words("value val estimate rate count total overall all coverage observed"))
        if not generic and all(part is None for part in about):
            return None
        if quantity is None and found & {"living", "population", "new", "uninfected", "standard", "weighted"}:
            return None
    return replace(meaning, role=role or "value", quantity=quantity)


def evidence_in(text: str) -> Meaning:
    """What a title or a file's name suggests. Its role is "other" if it names another topic, or several."""
    text = spaced(text[:300])
    units, text = _units(re.sub(r"95 ?%|data[ _-]prep", " ", text))
    # Neither a download's date nor its version is a year of data or a range of ages.
    text = re.sub(r"(?<![0-9])[0-9]{4}([-_./]?)[01][0-9]\1[0-3][0-9](?![0-9])", _unless_ages, text)
    text = re.sub(r"(?<![0-9])[0-9]{1,2}([-_./])[0-9]{1,2}\1[0-9]{2,4}(?![0-9])", _unless_ages, text)
    years = set(map(_year, _YEAR.findall(text)))
    text = re.sub(r"(?<![0-9])[0-9]{4}(?![0-9])", " ", text)
    ages = {
        (low, high)
        for found in _AGES.finditer(text)
        for low, high in [_ages(found)]
        if "age" in text[max(found.start() - 6, 0) : found.start()] or _usual(low, high)
    }
    found = set(re.findall(r"[^\W\d_]+", text))
    sexes = {_SEX_WORDS[word] for word in found & _SEX_WORDS.keys() if len(word) > 1}
    quantities = _quantities(found - {"ever"} if "infected" not in found else found, units)
    topics = found.intersection(OTHER_TOPICS)
    if quantities or found & {"cohort", "survey"}:
        topics -= {"population", "plhiv", "infections"}
    other = bool(topics) or len(quantities) > 1
    return Meaning(
        "other" if other else None,
        quantities.pop() if quantities and not other else None,
        years.pop() if len(years) == 1 else None,
        sexes.pop() if len(sexes) == 1 else None,
        ages.pop() if len(ages) == 1 else None,
        "antenatal" if found & {"antenatal", "anc", "pregnant"} and "non" not in found else None,
        units,
        frozenset(found),
    )


def _year(text: str) -> float:
    return labels.span_of(text) or float(re.split("[/–-]", text)[0])


def _usual(low: float, high: float) -> bool:
    return low < high and (low in (0, 18) or (low % 5 == 0 and low >= 15)) and (high % 5 == 4 or high > 99)


def _unless_ages(date: re.Match[str]) -> str:
    ranges = re.findall(r"(?:^|(?<=[0-9]{4}.))([0-9]{2}).([0-9]{2})", date[0])
    return date[0] if any(int(low) >= 15 and _usual(int(low), int(high)) for low, high in ranges) else " "


def spaced(name: str) -> str:
    """Lower case, with the words of camelCase apart, and those of "adultprevalence"."""
    apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=HIV)(?=[A-Z][a-z])", " ", name).lower()
    return re.sub(r"prevalence|incidence|prev(?![a-z])", r" \g<0> ", apart)


def _units(text: str) -> tuple[int | None, str]:
    stated = None
    for places, pattern in _UNITS:
        text, count = re.subn(pattern, " ", text)
        if count and stated is None:
            stated = places
    return stated, text


def _ages(found: re.Match[str]) -> Ages:
    return float(found[1]), float(found[2] or "inf")


def _quantities(found: set[str], units: int | None) -> set[str]:
    named = {quantity for quantity, names in _QUANTITIES.items() if found.intersection(words(names))}
    if named & {*PROGRAMMES[1:]} and "hiv" not in found:  # "Prevalence of circumcision"
        named.discard("prevalence")
    if "viral_suppression" in named:  # "Suppressed, of those on ART"
        named.discard("art_coverage")
    # "Adults with HIV (%)" is prevalence, but "adults with HIV who know it (%)" is not.
    plain = found <= {*_FILLER, *_SEX_WORDS, "share"} - {"new", "coverage", "therapy", "uninfected"}
    if not named and plain and {"with", "hiv"} <= found and (units in (0, 2) or "share" in found):
        return {"prevalence"}
    return named
