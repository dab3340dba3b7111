"""The activity model's scenarios: ART and behaviour that change over time."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from hivjax.core.errors import InputError
from hivjax.core.model import Model
from hivjax.models.activity import schedules
from hivjax.models.activity.schema import ArtScenario
from hivjax.models.cases import Case, Points

# What a case can vary over time, with the value that it has before its first year.
COURSES = {"men's ART rate": 0.0, "women's ART rate": 0.0, "partner factor": 1.0}


def with_art(model: Model, case: Case, scenario: ArtScenario) -> Case:
    """`case`, with the changes of the scenario's `art_rate` and `partner_factor` added."""
    where, values = f"scenarios.{case.label}", dict(case.values)
    words = [case.description] if values else []
    rate, factor = scenario.art_rate, scenario.partner_factor
    for key, course, parameter in (
        ("art_rate", rate, "art_rate"),
        ("partner_factor", factor, "art_partner_increase"),
    ):
        if course is not None and parameter in values:
            raise InputError(f"{where}: {key} and set.{parameter} say the same thing; keep one.")

    men: Points = ()
    women: Points = ()
    partners: Points = ()
    if isinstance(rate, float):
        values["art_rate"] = rate
        words.append(f"ART rate {rate:g}/year")
    elif isinstance(rate, dict):
        values["art_rate"], men, women = 0.0, rate["male"], rate["female"]
        words.append(f"men's ART rate {_in_words(men)}; women's {_in_words(women)}")
    elif rate:
        values["art_rate"], men, women = 0.0, rate, rate
        words.append(f"ART rate {_in_words(rate)}")
    if isinstance(factor, float):
        values["art_partner_increase"] = factor - 1
        words.append(f"partners × {factor:g}")
    elif factor:
        values["art_partner_increase"], partners = 0.0, factor
        words.append(f"partners × {_in_words(factor)}")
    for year, _ in (*men, *women, *partners):
        try:
            model.check_time(year)
        except InputError as error:
            raise InputError(f"{where}: {error} Each pair is [year, value].") from None
    courses = dict(zip(COURSES, (men, women, partners), strict=True))
    return case._replace(description="; ".join(words) or case.description, values=values, courses=courses)


def _in_words(points: Points) -> str:
    return ", ".join(f"{value:.3g} in {year:g}" for year, value in points)


def course_inputs(cases: Sequence[Case]) -> dict[str, Float[np.ndarray, " case ..."]]:
    """The cases' courses as `schedules` reads them, on one list of years. Empty if no case has a course."""
    if not (
        years := sorted({year for case in cases for course in case.courses.values() for year, _ in course})
    ):
        return {}
    knots = np.array(
        [
            [_either_side(case.courses.get(name, ()), years, x) for name, x in COURSES.items()]
            for case in cases
        ]
    )
    return {
        schedules.YEARS: np.tile(np.repeat(years, 2), (len(cases), 1)),
        schedules.ART_RATE: knots[:, :2].swapaxes(1, 2),
        schedules.PARTNER_FACTOR: knots[:, 2],
    }


def _either_side(points: Points, years: Sequence[float], before: float) -> Float[np.ndarray, " knot"]:
    """A course just before and just after each year, so that courses with jumps can share their knots."""
    if not points:
        return np.full(2 * len(years), float(before))
    values, (own_years, levels) = [], np.transpose(points)
    for year in years:
        if here := [value for its, value in points if its == year]:
            values += [before if year == points[0][0] else here[0], here[-1]]
        else:
            values += [float(np.interp(year, own_years, levels, left=before))] * 2
    return np.array(values, float)


def constant(case: Case, name: str) -> float:
    """The case's `art_rate` or `art_partner_increase`; NaN where it varies over time or is each set's own."""
    varies = case.courses.get("men's ART rate" if name == "art_rate" else "partner factor")
    return math.nan if varies else case.values.get(name, math.nan)
