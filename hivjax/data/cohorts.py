"""The built-in observations, with their sources and caveats."""

import itertools
from collections.abc import Callable

from hivjax.data.reader.record import Observation

Cohort = tuple[list[Observation], list[str]]

# Year, prevalence, n, source.
_MASAKA = (
    (1990, 0.082, 4175, "Int J Epidemiol 1996;25:1077"),
    (1991, 0.085, 4000, "Shafer 2008"),
    (1994, 0.076, 4000, "Mulder 1995"),
    (1997, 0.069, 4000, "Kamali 2000"),
    (2000, 0.062, 4000, "Shafer 2008"),
    (2004, 0.0687, 4000, "Shafer 2014"),
    (2010, 0.089, 4000, "Nsubuga 2013"),
    (2012, 0.0875, 4000, "Shafer 2014"),
)
# A round's midpoint, then for women and for men: positive, tested, and ART coverage once there was any.
_RAKAI = (
    (1999.69, (686, 4952, None), (346, 3601, None)),
    (2000.72, (720, 5189, None), (369, 3821, None)),
    (2001.83, (768, 5521, None), (426, 4240, None)),
    (2003.06, (546, 4277, None), (279, 3100, None)),
    (2004.32, (575, 4341, None), (309, 3066, None)),
    (2005.81, (658, 4786, 0.137), (344, 3487, 0.081)),
    (2007.55, (746, 5047, 0.182), (359, 3705, 0.159)),
    (2009.20, (760, 4975, 0.237), (400, 3743, 0.200)),
    (2010.76, (869, 5430, 0.292), (444, 4233, 0.214)),
    (2012.56, (1287, 7529, 0.378), (657, 6037, 0.290)),
    (2014.30, (1254, 7805, 0.721), (620, 6245, 0.580)),
    (2015.91, (1390, 8372, 0.826), (625, 6701, 0.710)),
    (2017.57, (1275, 8319, 0.880), (585, 6710, 0.767)),
)
_RAKAI_CREDIT = (
    "Rakai Community Cohort Study, inland communities, ages 15-49, from the counts of Monod et al. 2023 "
    "(CC BY 4.0, Imperial College London)."
)
# The middle of the time between two rounds, then for women and for men: infections, and person-years.
_RAKAI_INCIDENCE = (
    (2000.29, (24, 2136), (13, 1540)),
    (2001.41, (40, 3275), (32, 2523)),
    (2002.66, (39, 3343), (30, 2580)),
    (2003.91, (42, 3655), (34, 2713)),
    (2005.32, (50, 4425), (36, 3348)),
    (2006.94, (65, 4978), (40, 3791)),
    (2008.65, (67, 5610), (58, 4591)),
    (2010.29, (61, 5319), (44, 4497)),
    (2011.77, (50, 5587), (36, 4765)),
    (2013.5, (55, 7090), (32, 6069)),
    (2015.28, (56, 6689), (27, 5904)),
)
# A survey's midpoint, a sex, its youngest age, and then prevalence and the number tested in five-year bands.
# fmt: off
_ESWATINI = (
    (2006.83, "female", 15, ((0.101, 1151), (0.384, 922), (0.492, 648), (0.452, 536), (0.377, 441),
        (0.279, 382), (0.214, 342), (0.243, 144))),
    (2006.83, "male", 15, ((0.019, 1272), (0.124, 779), (0.278, 553), (0.437, 380), (0.449, 321), (0.407, 230),
        (0.279, 229), (0.283, 106))),
    (2011.21, "female", 18, ((0.14, 989), (0.31, 2488), (0.47, 1925), (0.54, 1361), (0.49, 1208), (0.4, 976),
        (0.32, 893))),
    (2011.21, "male", 18, ((0.01, 997), (0.07, 2093), (0.21, 1679), (0.37, 1267), (0.47, 993), (0.46, 726),
        (0.43, 571))),
    (2016.92, "female", 15, ((0.072, 1053), (0.209, 922), (0.375, 823), (0.507, 754), (0.542, 574),
        (0.519, 435), (0.423, 405), (0.361, 364))),
    (2016.92, "male", 15, ((0.039, 1049), (0.042, 663), (0.133, 583), (0.281, 479), (0.419, 422), (0.433, 303),
        (0.488, 240), (0.419, 195))),
)
# fmt: on
# A survey's midpoint, a sex, its youngest age, and incidence up to age 49 with its 95% interval.
_ESWATINI_INCIDENCE = (
    (2011.46, "female", 18, 0.0314, 0.0263, 0.0374),
    (2011.46, "male", 18, 0.0165, 0.0128, 0.0211),
    (2016.92, "female", 15, 0.0173, 0.0096, 0.025),
    (2016.92, "male", 15, 0.0085, 0.0021, 0.0149),
)
_KNIGHT = (("high", 0.20, 500), ("medium", 0.0875, 2000), ("low", 0.03, 7500), ("all", 0.05, 10000))


def _masaka() -> Cohort:
    rows = [
        Observation(year, prevalence, n, f"masaka, {year} ({source})", ages=(15, 54))
        for year, prevalence, n, source in _MASAKA
    ]
    return rows, [
        f"values for the Masaka cohort come from {', '.join(dict.fromkeys(row[3] for row in _MASAKA))}.",
        "these papers use different age limits; every value is compared with ages 15-54.",
        "only 1990 has a published n (4,175); 4,000 is assumed for the other years.",
        "the series by sex was published only as a figure, so these values are for both sexes together "
        "and do not pin the ratio of women to men.",
    ]


def _rakai() -> Cohort:
    rows = [
        Observation(year, positive / tested, tested, f"rakai, {year}", sex, (15, 49))
        for year, *sexes in _RAKAI
        for sex, (positive, tested, _) in zip(("female", "male"), sexes, strict=True)
    ]
    return rows, [
        _RAKAI_CREDIT,
        "the same people recur between rounds, which are scored as independent, and n jumps in 2012.",
    ]


def _rakai_art() -> Cohort:
    rows = [
        Observation(year, coverage, positive, f"rakai-art, {year}", sex, (15, 49), quantity="art_coverage")
        for year, *sexes in _RAKAI
        for sex, (positive, _, coverage) in zip(("female", "male"), sexes, strict=True)
        if coverage is not None
    ]
    return rows, [
        _RAKAI_CREDIT,
        "n is the number who tested positive; rounds before 2005.81 had no ART and are left out.",
        "coverage around 2016 is about 10 points above the report of Grabowski 2017.",
    ]


def _rakai_incidence() -> Cohort:
    rows = [
        Observation(
            year, events / years, years, f"rakai-incidence, {year}", sex, (15, 49), quantity="incidence"
        )
        for year, *sexes in _RAKAI_INCIDENCE
        for sex, (events, years) in zip(("female", "male"), sexes, strict=True)
    ]
    return rows, ["Rakai Community Cohort Study, ages 15-49, in the 30 communities of Grabowski et al. 2017."]


def _eswatini() -> Cohort:
    rows = [
        Observation(year, prevalence, n, f"eswatini, {year}", sex, (max(low, youngest), low + 4))
        for year, sex, youngest, bands in _ESWATINI
        for low, (prevalence, n) in zip(itertools.count(15, 5), bands)
    ]
    for year, sex, youngest, rate, lower, upper in _ESWATINI_INCIDENCE:
        years = rate * (1 - rate) / ((upper - lower) / 3.92) ** 2
        rows.append(
            Observation(year, rate, years, f"eswatini, {year}", sex, (youngest, 49), quantity="incidence")
        )
    return rows, [
        "from the Demographic and Health Survey of 2006-07, and from SHIMS1 (2011) and SHIMS2 (2016-17), by the "
        "Ministry of Health, ICAP and CDC.",
        "SHIMS1 covers ages 18-49 and is rounded to whole percent; person-years come from the published intervals.",
    ]


def _knight() -> Cohort:
    rows = [Observation(500, value, n, f"knight, {group}", group=group) for group, value, n in _KNIGHT]
    return rows, [
        "these are the calibration targets of Knight et al. 2020, not a survey.",
        "time 500 stands for equilibrium, and the overall row counts the same people as the three groups.",
    ]


COHORTS: dict[str, Callable[[], Cohort]] = {
    "masaka": _masaka,
    "rakai": _rakai,
    "rakai-art": _rakai_art,
    "rakai-incidence": _rakai_incidence,
    "eswatini": _eswatini,
    "knight": _knight,
}
# Where each is from, as a report names it.
PLACES = {
    "masaka": "Masaka, Uganda",
    **dict.fromkeys(("rakai", "rakai-art", "rakai-incidence"), "Rakai, Uganda"),
    "eswatini": "Eswatini",
    "knight": "the simulated population of Knight et al. 2020",
}
