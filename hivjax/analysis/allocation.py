"""The best use of a budget, by gradient through the epidemic, for many parameter sets at once."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hivjax.analysis.allocation_tables import allocation_rows
from hivjax.analysis.impact import NO_POPULATION, Discounting
from hivjax.analysis.outlook import AIMS, Objective, Outlook
from hivjax.analysis.sets import describe_sets, origin_of_sets
from hivjax.analysis.splitting import Best, Limits, best_split
from hivjax.config.budget import Budget, Price
from hivjax.config.schema import Impact
from hivjax.config.toml import parse_toml, read_toml
from hivjax.core.errors import InputError, blaming, listed, log, option
from hivjax.core.limits import check_at_least, checked_step
from hivjax.core.model import ELIGIBLE, REACHED, SPENDING, UNAFFORDABLE, Model
from hivjax.core.values import plain
from hivjax.data.writing import write_table
from hivjax.ensemble.members import ParameterSets, members_of
from hivjax.execution.progress import progress
from hivjax.models.loading import load_model
from hivjax.models.registry import DEFAULT_MODEL, family_of
from hivjax.results.keeping import make_way
from hivjax.results.netcdf import labelled, provenance, write_result
from hivjax.results.origin import made_from
from hivjax.results.reuse import digest

# Starts and other budgets are searched on at most this many sets. The budget itself is then finished on them all.
MOST_SEARCHED = 100
# This many sets also get a best split of their own.
MOST_ALONE = 20
# The other budgets besides today's, as multiples of the money that the limits leave free.
MULTIPLES = (0, 0.25, 0.5, 1, 1.5, 2)
# Starts agree if no amount differs by more than this share of the total, or their outcomes by this share.
SAME_SPLIT, SAME_OUTCOME = 0.01, 1e-5
# Marginal returns further from equal than this are reported.
UNEQUAL_RETURNS = 0.02
AVERTED = {"dalys": "dalys_averted", "infections": "infections_averted", "deaths": "hiv_deaths_averted"}
AIM_NAMES = {"dalys": "DALYs", "infections": "infections", "deaths": "HIV deaths"}


class Searches(NamedTuple):
    """The best split for all the sets, from each start, for each total, and for some rows of the sets alone."""

    best: Best
    starts: list[Best]
    curve: dict[float, Best]
    alone: dict[int, Best]
    regret: list[float]


def allocate(
    model: str | Model = DEFAULT_MODEL,
    params: ParameterSets = None,
    *,
    budget: float | Mapping[str, Any] | None = None,
    starts: int = 3,
    step: float | None = None,
    seed: int = 0,
    out: Path | str | None = None,
) -> xr.Dataset:
    """Split a yearly budget among the programmes, so that the mean outcome over the parameter sets is least.

    The result has the best `spend` over (`period`, `programme`), with its `coverage` and `marginal_return`, beside
    `today_spend`. `outcome` and what is averted are over (`budget`, `member`), for several totals, and `own_spend`
    is the best split for each of some sets alone. Read `attrs["findings"]`, which holds every warning on the search.

    Args:
        model: One with programmes, such as `load_model(config="eswatini")`.
        params: Parameter sets, as `simulate` takes them.
        budget: A total a year, or keys of [budget], to replace those of the model's config file. With no total
            anywhere, today's spending is split afresh.
        starts: How many splits to search from: today's, an even one, and then random ones.
        step: The longest step of the search, in years. Outcomes are run at the model's own, if that is finer.
        out: A folder for allocation.nc and allocation.csv.
    """
    model = load_model(model)
    check_at_least(1, starts=starts)
    check_at_least(0, seed=seed)
    prices = family_of(model).prices(model)
    plan, impact = budget_of(model, budget)
    columns, step = members_of(model, params), checked_step(step, search_step(model))
    with blaming("budget"):
        family_of(model).check_branch(model, plan.start, columns)
    origin = origin_of_sets(params, columns) | {"priors": None, "budget": digest([repr(plan), repr(prices)])}
    fine = min(step, model.step)
    attrs = provenance(
        model, fine, seed=int(seed), **describe_sets(params), made_from=made_from(model, origin)
    )
    if out is not None:
        make_way(Path(out, "allocation.nc"), attrs, ahead=True)

    unreal = [] if family_of(model).counts_real_people(model) else [NO_POPULATION]
    for notice in unreal:
        log.warning(notice)
    outlook = Outlook(model, columns, plan, Discounting(impact.discount_rate, plan.start), fine)
    limits = limits_of(outlook, prices)
    with outlook.objective(step) as objective:
        searches = _search(outlook, objective, limits, sizes_of(outlook, prices), int(starts), int(seed))
    result = _result(outlook, limits, searches)
    findings = _findings(limits, searches)
    for finding in findings:
        log.warning(finding)
    guessed = [f"{x} (US$ {prices[x].unit_cost:g})" for x in outlook.names if prices[x].placeholder]
    result.attrs = attrs | impact.model_dump(include={"discount_rate", "daly_value"})
    result.attrs |= {
        "total": limits.total,
        "begins": plan.start,
        "until": plan.until,
        "minimise": result["outcome"].attrs["long_name"],
        "costing": f"These unit costs are placeholders: {listed(guessed)}." if guessed else "",
        "findings": "\n".join([*unreal, *findings]),
        "screening_step": step,
        "runs": objective.runs,
    }
    if out is not None:
        make_way(Path(out, "allocation.nc"), attrs, ["allocation.csv"])
        write_table(allocation_rows(result), Path(out, "allocation.csv"))
        write_result(result, Path(out, "allocation.nc"))
    return result


def search_step(model: Model) -> float:
    """A sweep's step can be too long for smooth gradients, where spending drives a coverage near its limit."""
    return min(model.screening_step or model.step, 2 * model.step)


def budget_of(model: Model, given: float | Mapping[str, Any] | None) -> tuple[Budget, Impact]:
    """The config file's budget with `given` in it, checked as far as it can be without a run."""
    file, prices = parse_toml(model.config, "the config file"), family_of(model).prices(model)
    given = {} if given is None else given if isinstance(given, Mapping) else {"total": given}
    if not prices or not ({"from", "until"} & (table := file.get("budget", {}) | dict(given)).keys()):
        raise InputError(
            f"there is no budget to split. Give a {option('config')} with [programmes] and a [budget], "
            "such as the activity model's built-in eswatini."
        )
    with blaming("budget"):
        plan = read_toml(plain(table), Budget)
        plan.check(prices)
        plan.limits(plan.names(prices), {})
        model.check_time(plan.start)
        model.check_time(plan.until)
    return plan, read_toml(file.get("impact", {}), Impact)


def limits_of(outlook: Outlook, prices: Mapping[str, Price]) -> Limits:
    plan, today = outlook.budget, outlook.today
    for name, coverage, spending in zip(outlook.names, today[REACHED], today[SPENDING], strict=True):
        if coverage >= prices[name].saturation - 1e-6 or spending >= UNAFFORDABLE / 2 / len(outlook.members):
            raise InputError(
                f"programmes.{name}: its coverage in {plan.start:g}, {coverage:.3g}, is more than any spending holds. "
                f"Give it a higher saturation, or leave it out of the budget's `programmes`."
            )
    if (total := plan.total or float(today[SPENDING].sum())) == 0:
        raise InputError(f"budget: nothing is spent today, so give a total, or {option('budget')}.")
    with blaming("budget"):
        current = dict(zip(outlook.names, today[SPENDING].tolist(), strict=True))
        least, most = plan.model_copy(update={"total": total}).limits(outlook.names, current)
    return Limits(np.array(least), np.array(most), total)


def sizes_of(outlook: Outlook, prices: Mapping[str, Price]) -> np.ndarray:
    """What each programme would cost at its saturation, if the last people were no dearer than the first."""
    return outlook.today[ELIGIBLE] * [prices[x].unit_cost * prices[x].saturation for x in outlook.names]


def _search(
    outlook: Outlook, objective: Objective, limits: Limits, sizes: np.ndarray, starts: int, seed: int
) -> Searches:
    count, shape = len(outlook.members), (len(outlook.edges) - 1, len(sizes))
    some, single = (
        np.linspace(0, count - 1, min(count, n)).round().astype(int) for n in (MOST_SEARCHED, MOST_ALONE)
    )
    random = np.random.default_rng(seed).dirichlet(np.ones(shape[1]), (max(starts - 2, 0), shape[0]))
    firsts = [np.broadcast_to(outlook.today[SPENDING], shape), np.ones(shape), *random][:starts]
    floor = float(limits.least.sum())
    free = limits.total - floor if limits.total > 1.01 * floor else limits.total / 4
    totals = [limits.total]
    for total in (float(outlook.today[SPENDING].sum()), *(floor + x * free for x in MULTIPLES)):
        totals += [total] * (total >= floor and min(abs(total - x) for x in totals) > 0.01 * limits.total)
    totals.sort()

    with progress("Searching", starts + len(totals) + len(single), "splits") as advance:

        def search(start: np.ndarray, rows: Any, total: float = limits.total) -> Best:
            found = best_split(partial(objective, rows=rows), start, limits._replace(total=total), sizes)
            advance(1)
            return found

        ends = [search(first, some) for first in firsts]
        best = search(min(ends, key=lambda end: end.outcome).split, slice(None))
        curve = {x: best if x == limits.total else search(best.split, some, x) for x in totals}
        alone = {row: search(best.split, np.array([row])) for row in single.tolist()}
    regret = [max(objective(best.split, np.array([row]))[0] - own.outcome, 0) for row, own in alone.items()]
    return Searches(best, ends, curve, alone, regret)


def _findings(limits: Limits, searches: Searches) -> list[str]:
    found, lead = [], min(searches.starts, key=lambda end: end.outcome)
    apart = [end for end in searches.starts if abs(end.split - lead.split).max() > SAME_SPLIT * limits.total]
    if worse := [end for end in apart if end.outcome - lead.outcome > SAME_OUTCOME * abs(lead.outcome)]:
        found.append(
            f"The starts do not agree: {len(worse)} of {len(searches.starts)} ended at another split, up to "
            f"{max(end.outcome / lead.outcome - 1 for end in worse):.2%} worse. The best is shown, and a better one "
            f"may exist: raise {option('starts')}."
        )
    elif apart:
        found.append(
            "The starts ended at different splits that are equally good, so the best is not the only one."
        )
    if searches.best.imbalance > UNEQUAL_RETURNS:
        found.append(
            f"The marginal returns of programmes not at a limit still differ by {searches.best.imbalance:.0%}. "
            f"There may be more money than they can use; otherwise try {option('x64')}."
        )
    if limits.spent < limits.total:
        found.append(f"at_most lets only {limits.spent:,.0f} of the {limits.total:,.0f} a year be spent.")
    return found


def _result(outlook: Outlook, limits: Limits, searches: Searches) -> xr.Dataset:
    best, weights = searches.best, {aim: x for aim, x in outlook.budget.minimise.items() if x}
    today = np.broadcast_to(outlook.today[SPENDING], best.split.shape)
    splits = np.array([today, limits.nearest(today), *(x.split for x in searches.curve.values())])
    totals, coverage = outlook.project(splits)
    outcomes, costs = sum(weight * totals[aim] for aim, weight in weights.items()), outlook.cost(splits)
    assert isinstance(outcomes, np.ndarray)
    aim = " + ".join(f"{x:g} × " * (x != 1) + AIM_NAMES[aim] for aim, x in weights.items())
    own, money, whole = ("period", "programme"), "US$/year", ("budget", "member")
    limit = np.select(limits.reached(best.split), ["least", "most"], "")
    variables = {
        "spend": labelled(own, best.split, "best spending", money),
        "coverage": labelled(
            own, coverage[2 + list(searches.curve).index(limits.total)].mean(0), "its mean coverage"
        ),
        "marginal_return": labelled(own, 1e6 * best.returns, f"{aim} averted by US$ 1,000,000 more a year"),
        "at_limit": labelled(own, limit, "the limit that holds the spending, if any does"),
        "today_spend": labelled("programme", today[0], "spending that holds the starting coverage", money),
        "today_coverage": labelled("programme", outlook.today[REACHED], "coverage when the budget begins"),
        "eligible": labelled("programme", outlook.today[ELIGIBLE], "people eligible then", "people"),
        "today_outcome": labelled("member", outcomes[0], f"{aim}, at today's spending"),
        "scaled_outcome": labelled("member", outcomes[1], f"{aim}, with the total split in today's shares"),
        "outcome": labelled(whole, outcomes[2:], aim),
        "budget_spend": labelled(("budget", *own), splits[2:], "best spending for each total", money),
        "cost": labelled("budget", costs[2:] - costs[0], "discounted cost beyond today's spending", "US$"),
        **{
            AVERTED[x]: labelled(
                whole, totals[x][0] - totals[x][2:], f"{AIM_NAMES[x]} averted against today's spending"
            )
            for x in AIMS
        },
        "start_spend": labelled(
            ("start", *own), [x.split for x in searches.starts], "where each start ended", money
        ),
        "own_spend": labelled(
            ("alone", *own), [x.split for x in searches.alone.values()], "best for one set", money
        ),
        "regret": labelled("alone", searches.regret, f"{aim} that a set's own best split would also avert"),
    }
    coordinates = {
        "programme": labelled("programme", np.array(outlook.names), "programme"),
        "period": labelled(
            "period", np.array(outlook.edges[:-1], float), "year from which a split holds", "year"
        ),
        "budget": labelled("budget", np.array(list(searches.curve), float), "total to be split", money),
        "member": labelled("member", outlook.members, "row of the parameter table"),
        "alone": labelled("alone", outlook.members[list(searches.alone)], "row of the parameter table"),
    }
    return xr.Dataset(variables, coordinates)
