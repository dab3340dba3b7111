"""The activity model's scenarios: ART, behaviour and programmes that change over time."""

import math
from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hivjax.core.errors import InputError, blaming, log, unknown
from hivjax.models.activity import schedules
from hivjax.models.activity.model import ActivityModel
from hivjax.models.activity.programme_config import check_sexes
from hivjax.models.activity.schema import ArtScenario
from hivjax.models.activity.setting import FIRST_YEAR, Setting
from hivjax.models.activity.varying import SEXES
from hivjax.models.cases import Case, Points

# What a case can vary over time, with the value that it has before its first year.
COURSES = {"men's ART rate": 0.0, "women's ART rate": 0.0, "partner factor": 1.0}
NEVER = 9999.0


def with_art(model: ActivityModel, case: Case, scenario: ArtScenario) -> Case:
    """`case`, with the changes that only the activity model has added."""
    where, values = f"scenarios.{case.label}", dict(case.values)
    words = [case.description] if values else []
    start = scenario.start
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
        men, women = rate["male"], rate["female"]
        words.append(f"men's ART rate {_in_words(men)}; women's {_in_words(women)}")
    elif rate:
        men = women = rate
        words.append(f"ART rate {_in_words(rate)}")
    if isinstance(factor, float):
        values["art_partner_increase"] = factor - 1
        words.append(f"partners × {factor:g}")
    elif factor:
        partners = factor
        words.append(f"partners × {_in_words(factor)}")
    if start is not None and "seed_year" in values:
        raise InputError(f"{where}: seed_year comes before `from`, so it cannot change then.")
    if (rate is not None or "art_rate" in values) and model.setting.art:
        raise InputError(f"{where}: ART follows a programme here, so change its coverage and not art_rate.")
    courses = dict(zip(COURSES, (men, women, partners), strict=True))
    with blaming(where):
        courses |= _coverages(model.setting, scenario, words) | _spending(model.setting, scenario, words)
        if start is not None:
            model.check_time(start)
    for year in (year for course in (men, women, partners) for year, _ in course):
        try:
            model.check_time(year)
        except InputError as error:
            raise InputError(f"{where}: {error} Each pair is [year, value].") from None
    description = f"from {start:g}: " if start and words else ""
    description += "; ".join(words) or case.description
    return case._replace(
        description=description, values=values, courses=courses, start=start, spends=bool(scenario.spend)
    )


def _coverages(setting: Setting, scenario: ArtScenario, words: list[str]) -> dict[str, Points]:
    """The whole path of each programme and sex that the scenario changes. What it does is added to `words`."""
    known, paths = {programme.name: programme for programme in setting.programmes}, {}
    for key, changes in (("coverage", scenario.coverage), ("scale", scenario.scale)):
        for name, change in changes.items():
            if name not in known:
                raise unknown("programme", name, known, key)
            if name in scenario.coverage and name in scenario.scale:
                raise InputError(f"{name} is under both coverage and scale; keep one.")
            check_sexes(known[name].sex, change if isinstance(change, dict) else (), f"{key}.{name}")
            if key == "scale" and not any(share for path in known[name].coverage for _, share in path):
                raise InputError(f"scale.{name}: it has no coverage to scale. Give it one under `coverage`.")
            for sex, own in change.items() if isinstance(change, dict) else [("", change)]:
                if isinstance(own, float) and scenario.start is None:
                    raise InputError(
                        f"{key}.{name}: one number needs `from`, the year in which it takes effect."
                    )
                points: Points = ((scenario.start or 0.0, own),) if isinstance(own, float) else own
                if not (first := scenario.start or FIRST_YEAR) <= points[0][0] <= points[-1][0] <= 2500:
                    raise InputError(f"{key}.{name}: each pair is [year, value], with a year from {first:g}.")
                said = f"{own:.3g}" if isinstance(own, float) else _in_words(own)
                words.append(f"{name}{sex and f' ({sex})'} coverage {'× ' * (key == 'scale')}{said}")
                for at, history in zip(SEXES, known[name].coverage, strict=True):
                    if sex in ("", at):
                        paths[f"{name} {at}"] = _branched(history, points, key == "scale")
    for name in (name for name, programme in known.items() if programme.lasts):
        if (np.diff([share for _, share in paths.get(f"{name} male", ())]) < -1e-9).any():
            log.warning(
                f"A coverage of {name} that falls takes protection from men who have it. "
                f"To stop new circumcisions, give spend.{name} = 0."
            )
    if over := [name for name, path in paths.items() if max(share for _, share in path) > 1 + 1e-9]:
        raise InputError(f"scale: the coverage of {over[0].split()[0]} would be over 1.")
    return paths


def _spending(setting: Setting, scenario: ArtScenario, words: list[str]) -> dict[str, Points]:
    """The yearly spending on each programme that the scenario funds. What it does is added to `words`."""
    known, paths = {programme.name: programme for programme in setting.programmes}, {}
    for name, amount in scenario.spend.items():
        if name not in known:
            raise unknown("programme", name, known, "spend")
        if name in (*scenario.coverage, *scenario.scale):
            raise InputError(f"{name} is under spend, and under coverage or scale too; keep one.")
        if not known[name].unit_cost:
            raise InputError(f"spend.{name}: give programmes.{name} a unit_cost above 0.")
        if scenario.start is None:
            raise InputError("spend needs `from`, the year in which it takes effect.")
        points: Points = ((scenario.start, amount),) if isinstance(amount, float) else amount
        if not scenario.start <= points[0][0] <= points[-1][0] <= 2500:
            raise InputError(
                f"spend.{name}: each pair is [year, amount], with a year from {scenario.start:g}."
            )
        paths[f"{name} spend"] = points
        said = (
            f"{x:,.0f}" + f" in {year:g}" * (len(points) > 1 or year > scenario.start) for year, x in points
        )
        words.append(f"US$ a year on {name}: {', '.join(said)}")
    return paths


def _branched(history: Points, points: Points, scaled: bool) -> Points:
    """A path that is `history` until the first of `points`, and after that is them, or history times them."""
    years = sorted({year for year, _ in (*history, *points)})
    past = schedules.either_side(history, years, history[0][1] if history else 0)
    given = schedules.either_side(points, years, 1.0 if scaled else np.nan)
    path = past * given if scaled else np.where(np.isnan(given), past, given)
    return tuple(zip(np.repeat(years, 2).tolist(), path.tolist(), strict=True))


def _in_words(points: Points) -> str:
    return ", ".join(f"{value:.3g} in {year:g}" for year, value in points)


def course_inputs(setting: Setting, cases: Sequence[Case]) -> dict[str, Float[np.ndarray, " case ..."]]:
    """The cases' courses as `schedules` reads them, each kind on one list of years. Empty if they have none."""
    inputs = {}
    courses = [[case.courses.get(name, ()) for name in COURSES] for case in cases]
    if years := sorted({year for own in courses for course in own for year, _ in course}):
        befores = COURSES.values()
        knots = np.array(
            [
                [schedules.either_side(x, years, b) for x, b in zip(own, befores, strict=True)]
                for own in courses
            ]
        )
        inputs = {
            schedules.YEARS: np.tile(np.repeat(years, 2), (len(cases), 1)),
            schedules.ART_RATE: knots[:, :2].swapaxes(1, 2),
            schedules.PARTNER_FACTOR: knots[:, 2],
            schedules.OWN_UNTIL: np.array(
                [[course[0][0] if course else NEVER for course in own] for own in courses]
            ),
        }
    if any(name.endswith(SEXES) for case in cases for name in case.courses):
        paths = [
            [
                (
                    case.courses.get(f"{x.name} male", x.coverage[0]),
                    case.courses.get(f"{x.name} female", x.coverage[1]),
                )
                for x in setting.programmes
            ]
            for case in cases
        ]
        years = sorted({year for own in paths for pair in own for path in pair for year, _ in path})
        knots, values = map(
            np.array, zip(*(schedules.coverage_table(own, years) for own in paths), strict=True)
        )
        inputs |= {schedules.COVERAGE_YEARS: knots, schedules.COVERAGE: values}
    spent = [[case.courses.get(f"{x.name} spend", ()) for x in setting.programmes] for case in cases]
    if years := sorted({year for own in spent for path in own for year, _ in path}):
        inputs |= {
            schedules.SPENDING_YEARS: np.tile(np.repeat(years, 2), (len(cases), 1)),
            schedules.SPENDING: np.array(
                [[schedules.either_side(x, years, 0) for x in own] for own in spent]
            ).mT,
            schedules.SPENDING_FROM: np.array([[x[0][0] if x else NEVER for x in own] for own in spent]),
        }
    return inputs


def spending_inputs(
    setting: Setting, edges: Sequence[float], amounts: Mapping[str, Float[Array, "member period"]]
) -> dict[str, Array]:
    """What `schedules` reads for so much a year on some programmes, in the periods between `edges`."""
    nothing = jnp.zeros_like(next(iter(amounts.values())))
    starts = [edges[0] if x.name in amounts else NEVER for x in setting.programmes]
    return {
        schedules.SPENDING_YEARS: jnp.tile(np.repeat(edges, 2)[1:-1], (len(nothing), 1)),
        schedules.SPENDING: jnp.stack([amounts.get(x.name, nothing) for x in setting.programmes], -1).repeat(
            2, 1
        ),
        schedules.SPENDING_FROM: jnp.tile(np.array(starts), (len(nothing), 1)),
    }


def first_change(setting: Setting, case: Case) -> float | None:
    """The year in which a case's courses, or its `from`, first take it away from the sets. None if it has neither."""
    years = [course[0][0] for name, course in case.courses.items() if course and name in COURSES]
    for programme in setting.programmes:
        for sex, history in zip(SEXES, programme.coverage, strict=True):
            if path := case.courses.get(f"{programme.name} {sex}"):
                knots, values = schedules.coverage_table([(history, path)])
                apart = np.flatnonzero(np.abs(values[:, 0, 0] - values[:, 0, 1]) > 1e-12)
                years += [knots[max(at - 1, 0)] for at in apart[:1]]
    return min(years, default=None) if case.start is None else case.start


def constant(case: Case, name: str) -> float:
    """The case's `art_rate` or `art_partner_increase`; NaN where it varies over time or is each set's own."""
    varies = case.courses.get("men's ART rate" if name == "art_rate" else "partner factor")
    return math.nan if varies else case.values.get(name, math.nan)
