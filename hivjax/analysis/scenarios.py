"""Scenarios for every parameter set, in one batched run."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from hivjax.analysis.branches import branch_years, run_cases
from hivjax.analysis.cases import Definitions, Plan, changed, changed_bounds, check_has_cases, plan_of
from hivjax.analysis.impact import (
    COUNTS,
    NO_POPULATION,
    OUTCOMES,
    RATES,
    Discounting,
    differences,
    impact_rows,
    impact_summary,
    is_count,
)
from hivjax.analysis.sets import describe_sets, good_sets, origin_of_sets
from hivjax.config.schema import Impact
from hivjax.core.columns import count_of
from hivjax.core.errors import InputError, blaming, log
from hivjax.core.limits import checked_step
from hivjax.core.model import Model, Request, Series
from hivjax.core.parameters import Interval
from hivjax.core.values import checked_ages
from hivjax.data.writing import write_table
from hivjax.ensemble.members import (
    ParameterSets,
    bounds_of,
    check_combinations,
    describe_failures,
    members_of,
    status_variable,
    tally,
)
from hivjax.ensemble.names import with_parameters
from hivjax.ensemble.simulate import report_times, series_for, trajectories
from hivjax.execution.pools import check_size
from hivjax.models.loading import load_model
from hivjax.models.registry import DEFAULT_MODEL, family_of
from hivjax.results.keeping import make_way
from hivjax.results.netcdf import labelled, provenance, write_result
from hivjax.results.origin import made_from
from hivjax.results.reuse import digest

TABLES = {"impact.csv": impact_rows, "impact_summary.csv": impact_summary}


def scenarios(
    model: str | Model = DEFAULT_MODEL,
    params: ParameterSets = None,
    definitions: Definitions | None = None,
    *,
    comparator: str | None = None,
    until: float | None = None,
    years: Sequence[float] | None = None,
    population: float | None = None,
    population_year: float | None = None,
    ages: Interval | None = None,
    step: float | None = None,
    out: Path | str | None = None,
) -> xr.Dataset:
    """Run every scenario for every parameter set, and compare each with its comparator within the set.

    The result is over `case`, `member` and `time`. Your own scenarios are labelled by their names. A case of
    Table 1 in Shafer et al. 2014 is labelled by its scenario and its ART rate or partner increase, as "1:0.25".
    An argument left as None is taken from the model's config file, if that has it.

    Args:
        params: Parameter sets, as `simulate` takes them.
        definitions: Your own scenarios by name, as in the config file: `set` changes parameters, and the activity
            model also takes `from`, `coverage`, `scale`, `spend`, `art_rate` and `partner_factor`.
            With none, the activity model runs Table 1.
        comparator: One of your own scenarios. By default "baseline", the parameter sets unchanged.
        until: The horizon; by default the end of the model's `times`.
        years: The years of the tables, besides the horizon; for the activity model, 2015 and 2025 by default.
        population: Counts are scaled to this many people of all ages, 100,000 by default, in a model that
            reports its `population`.
        population_year: When the population has that size; by default the earliest `art_year`, or the
            first year of a scenario's list if that is earlier.
        ages: The ages of prevalence, incidence, coverage and attribution. Counts are of all ages.
        out: A folder for scenarios.nc, impact.csv and impact_summary.csv.

    Example:
        >>> scale_up = {"art_rate": [(2004, 0.1), (2014, 0.9)], "set": {"art_first_stage": 2}}
        >>> result = scenarios("activity", None, {"scale-up": scale_up})
        >>> result["infections_averted"].sel(case="scale-up", time=2025).shape
        (1,)
    """
    model = load_model(model)
    plan = plan_of(
        model,
        definitions,
        comparator=comparator,
        horizon=until,
        years=years,
        population=population,
        population_year=population_year,
    )
    check_has_cases(model, plan)
    family, cases, columns = family_of(model), plan.cases, members_of(model, params)
    real, sized = family.counts_real_people(model), "population" in plan.impact.model_fields_set
    if (spent := any(case.spends for case in cases)) and sized:
        raise InputError(
            "population: spending cannot be scaled to another population. Give a table under [population]."
        )
    scaled, notes = sized or not (real or spent), [*plan.notes, *[NO_POPULATION] * (spent and not real)]
    for note in notes:
        log.warning(note)
    step, ages = checked_step(step, model.step), checked_ages(ages)
    bounds = changed_bounds(model, cases, bounds_of(columns))
    begins = family.cases_begin(model, cases, bounds)
    cases = list(family.with_shared_history(cases, bounds))
    times, reported, counted_in = _times(model, plan.impact, begins)
    times = tuple(sorted({*times, *branch_years(cases, times[-1])}))
    shown, compared = _series(model, ages)
    series = tuple(dict.fromkeys((*shown, *compared)))
    request = Request(times, series, step, model.bounds_needed(bounds))
    shape = (len(cases), count_of(columns))
    check_size(model, request, math.prod(shape))
    for case in cases:
        with blaming(f"scenarios.{case.label}"):
            own = changed(model, [case], columns)
            check_combinations(model, {name: own[name] for name in columns}, "")
    # The sets hold every parameter's value, so the priors play no part.
    defined = {"priors": None, "scenarios": digest([(case.label, case.description) for case in cases])}
    origin = made_from(model, origin_of_sets(params, columns) | defined)
    attrs = provenance(model, step, **describe_sets(params), made_from=origin)
    if out is not None:
        make_way(Path(out, "scenarios.nc"), attrs, ahead=True)

    outcome = run_cases(model, request, cases, columns)
    failures = describe_failures(tally(outcome.status))
    values = outcome.values.reshape(*shape, *outcome.values.shape[1:])
    result = trajectories(
        model, replace(request, series=shown), values[..., : len(shown)], ("case", "member")
    )
    result = result.assign_coords(_labels(model, plan))
    result.coords["member"] = labelled("member", np.arange(shape[1]), "row of the parameter table")
    result.coords["reported"] = labelled(
        "time", np.isin(times, reported), "whether the tables show this year"
    )
    result["status"] = status_variable(outcome.status.reshape(shape), ("case", "member"))
    if not good_sets(result).sizes["member"]:
        raise InputError(f"no parameter set ran in every scenario. {failures}")
    if failures:
        log.warning(f"{failures} Their sets are left out of every summary.")

    totals = {x.quantity: (("case", "member", "time"), values[..., series.index(x)]) for x in compared}
    everyone = xr.Dataset(totals, {name: result[name] for name in ("case", "comparator", "time")})
    size = plan.impact.population if scaled else None
    discounting = Discounting(plan.impact.discount_rate, begins, plan.impact.daly_value)
    result = differences(result, everyone, size, counted_in, discounting)
    findings = family.run_findings(good_sets(result))
    for finding in findings:
        log.warning(finding)
    # Tables and figures take a variable with one of these names for an outcome.
    result = with_parameters(result, model, columns, (*RATES, *COUNTS, *OUTCOMES, "attribution"))
    ages = ages or family.usual_ages
    result.attrs = attrs | dict(
        scenarios=plan.kind,
        quantity=compared[0].quantity,
        ages="{:g}-{:g}".format(*ages) if ages else "",
        begins=begins,
        notes="\n".join([*notes, *findings]),
    )
    if "cost" in result:
        result.attrs |= plan.impact.model_dump(include={"discount_rate", "daly_value"})
        result.attrs["costing"] = " ".join(family.costing(model, cases))
    if "population" in result and scaled:
        result.attrs |= {"population_size": plan.impact.population, "population_year": counted_in}
    if out is not None:
        write_scenarios(result, Path(out))
    return result


def check_scenarios(model: Model, plan: Plan) -> None:
    """Refuse what is wrong with a plan's years, without running anything."""
    _times(model, plan.impact, -math.inf)


def _series(model: Model, ages: Interval | None) -> tuple[tuple[Series, ...], list[Series]]:
    """The series that the result holds, and the totals among everyone on which cases are compared.

    The first of those totals is prevalence or, in a model without it, the first quantity.
    """
    known = model.quantities
    counts = [
        name for name, x in known.items() if is_count(name) or (x.routine and x.units.startswith("people"))
    ]
    rates = [name for name, x in known.items() if (x.routine or name in RATES) and name not in counts]
    shown = (series_for(model, rates, ages) if rates else ()) + (series_for(model, counts) if counts else ())
    main = [name for name in (*rates, *counts) if known[name].by != "source"][:1] * (
        "prevalence" not in known
    )
    compared = dict.fromkeys(
        [
            *main,
            *(name for name in (*RATES, *COUNTS) if name in known),
            *(name for name in known if is_count(name)),
        ]
    )
    return shown, [
        Series(name, ages=None if name in counts or ages is None else (ages[0], ages[1])) for name in compared
    ]


def write_scenarios(result: xr.Dataset, folder: Path, prefix: str = "") -> None:
    make_way(folder / f"{prefix}scenarios.nc", result.attrs, [prefix + name for name in TABLES])
    # The NetCDF file goes last, so that where it is there, the tables are too.
    for name, table in TABLES.items():
        write_table(table(result), folder / (prefix + name))
    write_result(result, folder / f"{prefix}scenarios.nc")


def _times(model: Model, impact: Impact, begins: float) -> tuple[tuple[float, ...], list[float], float]:
    """The times to run to, those that the tables show, and the one at which the population is counted."""
    whole = report_times(model, impact.horizon)
    first, horizon = model.times[0], whole[-1]
    usual = [year for year in family_of(model).table_years if begins < year < horizon]
    years = usual if impact.years is None else impact.years
    if "population" not in model.quantities and {"population", "population_year"} & impact.model_fields_set:
        raise InputError(
            f"the {model.name} model reports no `population`, so its counts cannot be scaled to one."
        )
    counted_in = impact.population_year
    if counted_in is None:
        counted_in = float(np.clip(np.floor(begins), first, horizon))
    for key, year in (("population_year", counted_in), *(("years", year) for year in years)):
        if not first <= year <= horizon:
            raise InputError(f"{key}: {year:g} must lie from {first:g} to the horizon, {horizon:g}.")
        with blaming(key):
            model.check_time(year)
    if horizon <= begins:
        log.warning(f"The horizon, {horizon:g}, is not after the scenarios begin in {begins:g}.")
    return tuple(sorted({*whole, *years, counted_in})), [*years, horizon], counted_in


def _labels(model: Model, plan: Plan) -> dict[str, xr.Variable]:
    def each(field: str, meaning: str) -> xr.Variable:
        return labelled("case", np.array([getattr(case, field) for case in plan.cases]), meaning)

    return {
        "case": each("label", "one run of every parameter set"),
        "scenario": each("scenario", "name or number of the scenario"),
        "comparator": each("comparator", "the case that it is compared with"),
        "description": each("description", "what the scenario assumes"),
        **{
            name: labelled("case", *own)
            for name, own in family_of(model).case_coordinates(plan.cases).items()
        },
    }
