"""Programmes' costs, and coverage that follows spending: `spending` applied to a batch's counts."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hivjax._xla.fusion import stored, summed, tiled, total
from hivjax.core.integrator import not_below_zero
from hivjax.core.model import ELIGIBLE, REACHED, SPENDING, UNAFFORDABLE, Params
from hivjax.models.activity import schedules
from hivjax.models.activity.fast.dynamics import births
from hivjax.models.activity.fast.rates import MEN, Cells, Counts, Rates, on_cells
from hivjax.models.activity.schedules import Forcing
from hivjax.models.activity.setting import UNIT_COSTS, Setting
from hivjax.models.activity.spending import NOBODY, Eligible, coverage_bought, spending_needed
from hivjax.models.activity.states import INACTIVE, compartments

# The coverage of each programme that lasts, by its place among the programmes. It is integrated beside the people.
Lasting = Mapping[int, Float[Array, " member"]]


def eligible_cells(setting: Setting, rates: Rates, counts: Counts, at: int) -> Cells:
    """Those whom a programme is for: people with HIV for ART, all men for circumcision, and else those at risk."""
    programme, people = setting.programmes[at], counts.people
    if programme.lasts:
        return rates.reach[at] * _everyone(rates, counts)
    states = rates.hazard if programme is setting.art else rates.susceptibility
    return rates.reach[at] * total(people[state] for state in states)


def _everyone(rates: Rates, counts: Counts) -> Cells:
    return total([counts.people[INACTIVE] * rates.levels, *(counts.people[state] for state in rates.desire)])


def _entering(setting: Setting, rates: Rates, counts: Counts, at: int) -> Cells:
    """How many a year age into a programme's ages, but for those whom a population table brings of age."""
    people = _everyone(rates, counts)
    reach = rates.reach[at] * jnp.ones_like(people)
    older = rates.layout.older(stored(rates.ageing * people)) * not_below_zero(
        reach - rates.layout.older(reach)
    )
    return older if setting.population else older + _boys(setting, rates, _growing_up(rates, counts), at)


def _boys(setting: Setting, rates: Rates, boys: Float[Array, " member"], at: int) -> Cells:
    """Those whom a programme is for, among so many boys who reach the youngest adult age group."""
    first = np.zeros((3, 1, len(setting.ageing) - rates.child_ageing.shape[0], 1))
    first[MEN, 0, 0] = 1
    return rates.layout.pack(boys * first) * rates.levels * rates.reach[at]


def _growing_up(rates: Rates, counts: Counts) -> Float[Array, " member"]:
    """The boys a year who leave childhood, where no population table says how many do."""
    if not counts.children.shape[1]:
        return rates.sex_shares[MEN, 0] * births(rates, counts)[0]
    return rates.child_ageing[-1] * counts.children[MEN, -1]


def _added_up(rates: Rates, cells: Cells) -> Float[Array, " member"]:
    return rates.layout.unpack(stored(summed(stored(summed(cells, 1)), 0))).sum((0, 1, 2))


def eligible_people(setting: Setting, rates: Rates, counts: Counts, lasting: Lasting) -> list[Eligible]:
    found = []
    for at, programme in enumerate(setting.programmes):
        people = _added_up(rates, eligible_cells(setting, rates, counts, at))
        entering = _added_up(rates, _entering(setting, rates, counts, at)) if programme.lasts else 0 * people
        found.append(Eligible(people, entering, lasting.get(at, 0 * people)))
    return found


def _with_table(setting: Setting, rates: Rates, forcing: Forcing, eligible: list[Eligible]) -> list[Eligible]:
    """Add those whom a population table brings of age, who depend on the time and not on the counts."""
    if (boys := forcing.coming_of_age) is None:
        return eligible
    return [
        x._replace(entering=x.entering + _added_up(rates, _boys(setting, rates, boys[MEN], at)))
        if setting.programmes[at].lasts
        else x
        for at, x in enumerate(eligible)
    ]


def starting_coverage(setting: Setting, params: Params, year: Array, carried: Lasting) -> Lasting:
    """What lasts, in `year`. Until its spending starts, it is what its path will have reached by then."""
    lasting = {}
    for at in (at for at, programme in enumerate(setting.programmes) if programme.lasts):
        start = params[schedules.SPENDING_FROM][:, at]
        coverage = schedules.forcing_between(setting, params, None, start, start).coverage
        assert coverage is not None
        lasting[at] = jnp.where(year <= start, coverage[at, 0], carried.get(at, 0.0))
    return lasting


def funded(
    setting: Setting, rates: Rates, forcing: Forcing, eligible: list[Eligible]
) -> tuple[Forcing, Lasting]:
    """`forcing` with the coverage that its spending buys, and the yearly change in what lasts."""
    assert forcing.spending and forcing.coverage is not None and forcing.coverage_slope is not None
    (spend, share), eligible = forcing.spending, _with_table(setting, rates, forcing, eligible)
    bought = [coverage_bought(x, spend[at], eligible[at]) for at, x in enumerate(setting.programmes)]
    coverage, by_sex = jnp.stack([own for own, _ in bought])[:, None], share[:, None]
    changed = forcing._replace(
        coverage=stored(by_sex * coverage + (1 - by_sex) * forcing.coverage),
        coverage_slope=(1 - by_sex) * forcing.coverage_slope,
        spent_on_each=share * spend / (jnp.stack([x.people for x in eligible]) + NOBODY),
    )
    return changed, {at: share[at] * bought[at][1] for at, x in enumerate(setting.programmes) if x.lasts}


def person_years(setting: Setting, rates: Rates, forcing: Forcing, counts: Counts, at: int | None) -> Cells:
    """Those who use the programme at this place among the programmes. None is ART that no programme steers."""
    if at is None or setting.programmes[at] is setting.art:
        treated = [counts.people[x] for x in compartments(setting).on_art if x in counts.people]
        return total(treated or [jnp.zeros_like(_everyone(rates, counts))])
    assert forcing.coverage is not None
    at_risk = total(counts.people[state] for state in rates.susceptibility)
    return on_cells(forcing.coverage[at], at_risk) * rates.reach[at] * at_risk


def cost_rate(setting: Setting, rates: Rates, forcing: Forcing, counts: Counts) -> Cells:
    """The yearly cost: what is spent, or where a programme follows a path, its unit cost for each person reached."""
    costs = [] if setting.art else [UNIT_COSTS["art"] * person_years(setting, rates, forcing, counts, None)]
    for at, programme in enumerate(setting.programmes):
        assert forcing.coverage is not None and forcing.coverage_slope is not None
        eligible = eligible_cells(setting, rates, counts, at)
        if programme.lasts:
            # It is bought once: for the rise in coverage, and for the covered share of those who age in.
            reached = on_cells(not_below_zero(forcing.coverage_slope[at]), eligible) * eligible
            entering = _entering(setting, rates, counts, at)
            if forcing.coming_of_age is not None:
                entering += _boys(setting, rates, forcing.coming_of_age[MEN], at)
            reached += on_cells(forcing.coverage[at], eligible) * entering
        else:
            reached = person_years(setting, rates, forcing, counts, at)
        cost = programme.unit_cost * reached
        if forcing.spending and forcing.spent_on_each is not None:
            cost *= 1 - tiled(forcing.spending.share[at], cost)
            cost += tiled(forcing.spent_on_each[at], cost) * eligible
        costs.append(cost)
    return total(costs)


def programme_totals(
    setting: Setting, rates: Rates, forcing: Forcing, counts: Counts
) -> dict[str, Float[Array, "1 member"]]:
    """The people eligible for each programme, their coverage, and the yearly spending that would hold it steady."""
    assert forcing.coverage is not None
    found = {}
    for at, eligible in enumerate(
        _with_table(setting, rates, forcing, eligible_people(setting, rates, counts, {}))
    ):
        programme, cells = setting.programmes[at], eligible_cells(setting, rates, counts, at)
        coverage = _added_up(rates, on_cells(forcing.coverage[at], cells) * cells) / (
            eligible.people + NOBODY
        )
        found[programme.name + ELIGIBLE] = eligible.people[None]
        found[programme.name + REACHED] = coverage[None]
        # Infinity would mark the run as failed.
        found[programme.name + SPENDING] = jnp.minimum(
            spending_needed(programme, coverage, eligible), UNAFFORDABLE
        )[None]
    return found
