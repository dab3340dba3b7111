"""What changes with time: behaviour, ART enrolment, programmes, the population and muting.

Each is made of ramps, averaged exactly over a step. A jump or a kink inside a step then costs no order of
accuracy, and results stay differentiable in the year it happens.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hivjax.core.model import Params
from hivjax.models.activity.setting import Points, Setting

CHANGE_YEARS = 2.0

# Optional entries beside the parameters, for scenarios that vary over time. Values are joined by straight
# lines and held after the last year; before the first, nothing has changed.
YEARS = "schedule_years"  # (member, knot), not falling; a repeated year makes a jump
ART_RATE = "schedule_art_rate"  # (member, knot, sex), added to `art_rate`
PARTNER_FACTOR = "schedule_partner_factor"  # (member, knot), on top of the other changes
# (member, 3): the years until which a set's own ART rate holds for men and for women, and its own rise in partners.
OWN_UNTIL = "schedule_own_until"
# In place of the setting's coverage of its programmes, as `coverage_table` gives it but with a first axis of members.
COVERAGE_YEARS, COVERAGE = "schedule_coverage_years", "schedule_coverage"
# (member, knot) and (member, knot, programme): yearly spending, which replaces each programme's path of coverage from
# its year in the third, (member, programme).
SPENDING_YEARS, SPENDING, SPENDING_FROM = (
    "schedule_spending_years",
    "schedule_spending",
    "schedule_spending_from",
)
NAMES = (
    YEARS,
    ART_RATE,
    PARTNER_FACTOR,
    OWN_UNTIL,
    COVERAGE_YEARS,
    COVERAGE,
    SPENDING_YEARS,
    SPENDING,
    SPENDING_FROM,
)

PerMember = Float[Array, "*member"]


class Spending(NamedTuple):
    """Each programme's yearly spending, and the `share` of the step in which that sets its coverage."""

    amount: Float[Array, "programme member"]
    share: Float[Array, "programme member"]


class Forcing(NamedTuple):
    """The inputs that change with time.

    Attributes:
        partner_factor: Multiplies everyone's desired partners.
        art_rate: ART starts a year among men and among women, in each eligible stage.
        muting: 1 once the group of a tPAF has stopped transmitting, and 0 before.
        coverage: That of each programme, and `coverage_slope` its yearly change.
        coming_of_age: Boys and girls a year who reach the age from which a population table is followed.
        spent_on_each: The yearly `spending` for each eligible person, once those have been counted.
    """

    partner_factor: PerMember
    art_rate: Float[Array, " sex *member"]
    muting: PerMember | float = 0.0
    coverage: Float[Array, "programme sex *member"] | None = None
    coverage_slope: Float[Array, "programme sex *member"] | None = None
    coming_of_age: Float[Array, " sex *member"] | None = None
    spending: Spending | None = None
    spent_on_each: Float[Array, "programme member"] | None = None


def mean_ramp(
    t0: Float[ArrayLike, "*shape"],
    t1: Float[ArrayLike, "*shape"],
    year: Float[ArrayLike, "*shape"],
    duration: Float[ArrayLike, "*shape"],
) -> Float[Array, "*shape"]:
    """The mean from t0 to t1 of a line that rises from 0 at `year` to 1 `duration` later, and stays there."""
    a, b = jnp.subtract(t0, year), jnp.subtract(t1, year)
    low, high = jnp.clip(a, 0, duration), jnp.clip(b, 0, duration)
    slope = 1 / jnp.where(jnp.greater(duration, 0), duration, 1)
    area = (high - low) * (high + low) / 2 * slope + jnp.maximum(b, duration) - jnp.maximum(a, duration)
    instant = jnp.where(a >= duration, 1, low * slope)
    return jnp.where(b > a, area / jnp.where(b > a, b - a, 1), instant)


def along(t0: ArrayLike, t1: ArrayLike, years: ArrayLike, values: ArrayLike) -> tuple[Array, Array]:
    """The mean from t0 to t1 of the line through `values` at `years`, and its mean slope. Its ends are held.

    The first axis of both is the knot. Any member axis comes last in all four arguments.
    """
    years, values = jnp.asarray(years, float), jnp.asarray(values, float)
    years = years.reshape(len(years), *[1] * (values.ndim - years.ndim), *years.shape[1:])
    starts, lengths, rises = years[:-1], jnp.diff(years, axis=0), jnp.diff(values, axis=0)
    span = jnp.subtract(t1, t0)
    risen = mean_ramp(t1, t1, starts, lengths) - mean_ramp(t0, t0, starts, lengths)
    at_instant = ((starts <= t0) & (t0 < years[1:])) / jnp.where(lengths > 0, lengths, 1)
    slopes = jnp.where(span > 0, risen / jnp.where(span > 0, span, 1), at_instant)
    return values[0] + (rises * mean_ramp(t0, t1, starts, lengths)).sum(0), (rises * slopes).sum(0)


def either_side(points: Points, years: Sequence[float], before: float) -> Float[np.ndarray, " knot"]:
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


def coverage_table(
    paths: Sequence[tuple[Points, Points]], years: Sequence[float] = ()
) -> tuple[Float[np.ndarray, " knot"], Float[np.ndarray, "knot programme sex"]]:
    """Each programme's paths for men and women on one list of knots, which includes `years`."""
    knots = sorted({*years, *(year for pair in paths for path in pair for year, _ in path)}) or [0.0]
    values = [[either_side(path, knots, path[0][1] if path else 0) for path in pair] for pair in paths]
    return np.repeat(knots, 2), np.moveaxis(np.array(values), -1, 0)


def _scheduled(
    t0: Array, t1: Array, years: Array, values: Float[Array, "member knot"], before: float
) -> Array:
    """`along` for a scenario's course, which is `before` until its first year."""
    return along(
        t0,
        t1,
        jnp.concatenate([years[:, :1], years], 1).T,
        jnp.pad(values, ((0, 0), (1, 0)), constant_values=before).T,
    )[0]


def forcing_between(
    setting: Setting, params: Params, muting_start: PerMember | float | None, t0: Array, t1: Array
) -> Forcing:
    """The mean forcing over a step, or the forcing at an instant where t0 is t1."""
    members = jnp.shape(params["theta"])

    def constant(values: np.ndarray) -> np.ndarray:
        return values.reshape(values.shape + (1,) * len(members))

    own = 1 - mean_ramp(t0, t1, params[OWN_UNTIL].T, 0.0) if YEARS in params else (1.0, 1.0, 1.0)
    factor = jnp.ones(())
    for year, rise in (
        (params["change1_year"], params["change1_factor"] - 1),
        (params["change2_year"], params["change2_factor"] - 1),
        (params["art_year"], params["art_partner_increase"] * own[2]),
    ):
        factor = factor * (1 + rise * mean_ramp(t0, t1, year, CHANGE_YEARS))
    if setting.knots:
        changes = [jnp.ones(members), *(params[f"partner_change_{year}"] for year in setting.knots[1:])]
        factor = factor * along(t0, t1, constant(np.array(setting.knots)), jnp.stack(changes).cumprod(0))[0]

    men = women = params["art_rate"] * mean_ramp(t0, t1, params["art_year"], 0.0)
    if YEARS in params:
        factor = factor * _scheduled(t0, t1, params[YEARS], params[PARTNER_FACTOR], 1.0)
        men = men * own[0] + _scheduled(t0, t1, params[YEARS], params[ART_RATE][..., 0], 0.0)
        women = women * own[1] + _scheduled(t0, t1, params[YEARS], params[ART_RATE][..., 1], 0.0)
    muting = 0.0 if muting_start is None else mean_ramp(t0, t1, muting_start, 0.0)
    forcing = Forcing(factor, jnp.stack([men, women]), muting)

    if setting.programmes:
        table = [*map(constant, coverage_table([programme.coverage for programme in setting.programmes]))]
        if COVERAGE in params:
            table = [params[COVERAGE_YEARS].T, jnp.moveaxis(params[COVERAGE], 0, -1)]  # type: ignore[list-item]
        coverage, slope = (x * jnp.ones(members) for x in along(t0, t1, *table))
        forcing = forcing._replace(coverage=coverage, coverage_slope=slope)
    if SPENDING in params:
        amount = along(t0, t1, params[SPENDING_YEARS].T, jnp.moveaxis(params[SPENDING], 0, -1))[0]
        forcing = forcing._replace(spending=Spending(amount, mean_ramp(t0, t1, params[SPENDING_FROM].T, 0.0)))
    if setting.population:
        # The next five years of age hold those who came of age in the last five years.
        age = int(setting.age_edges[setting.entry_group])
        cohorts = setting.population.people[..., age : age + 5].mean(-1)
        inflow = along(t0, t1, constant(setting.population.years - 2.5), constant(cohorts))[0]
        forcing = forcing._replace(coming_of_age=inflow * jnp.ones(members))
    return forcing


def highest_art_rate(params: Params) -> PerMember:
    """The rate of starting ART at its peak, in either sex."""
    return params["art_rate"] + (params[ART_RATE].max((1, 2)) if YEARS in params else 0)
