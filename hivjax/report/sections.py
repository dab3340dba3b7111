"""What the page shows of each result: its figures, tables and words."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hivjax.analysis.allocation_tables import allocation_findings, budget_table, split_table
from hivjax.analysis.forecasts import forecast_table
from hivjax.analysis.impact import (
    Table,
    ages_of,
    cost_table,
    main_quantity,
    outcome_table,
    presentation,
    prevalence_table,
    published_table,
    scenario_table,
    tpaf_table,
)
from hivjax.analysis.sensitivity import sensitivity_table
from hivjax.analysis.sets import good_sets, interval_name
from hivjax.data.measures import MEASURES
from hivjax.ensemble.adequacy import implied_incidence, misfit
from hivjax.ensemble.members import describe_failures, tally
from hivjax.report import figures
from hivjax.report.findings import allows_bias, basis
from hivjax.results.folder import CALIBRATIONS, Results

MOST_ROWS = 20
NO_POSTERIOR = "The spread of a sweep's best sets, or of a fit's starts, has no stated coverage."
TITLES = {"posterior": "The posterior", "fit": "The gradient fit", "best": "The sweep's best sets"}


class Picture(NamedTuple):
    """`name` is the stem of its files."""

    name: str
    figure: Figure
    caption: str


class Section(NamedTuple):
    name: str
    title: str
    parts: Sequence[str | Picture | Table]


Parts = Iterator[str | Picture | Table]


def sections(results: Results) -> Iterator[Section]:
    """In the order of the page: the answer first, then what it rests on."""
    calibrations = [name for name in CALIBRATIONS if name in results]
    if "scenarios" in results:
        calibration = results[calibrations[0]] if calibrations else None
        parts = _scenarios(results["scenarios"], calibration, change_tables(results))
        yield Section("scenarios", presentation(results["scenarios"]).title, [part for part in parts if part])
    if "allocation" in results:
        yield Section("allocation", "The best use of the budget", list(_allocation(results["allocation"])))
    if parts_on_sources := list(_attribution(results)):
        yield Section("attribution", "Who transmits", parts_on_sources)
    for name in calibrations:
        yield Section(name, TITLES[name], list(_calibration(name, results[name])))
    if "sensitivity" in results:
        yield Section("sensitivity", "Sensitivity", list(_sensitivity(results["sensitivity"])))


def lines(result: xr.Dataset, key: str) -> list[str]:
    return str(result.attrs.get(key, "")).splitlines()


def change_tables(results: Results) -> list[Table | None]:
    """The percent changes in the projection, then in the best sets, and those beside the paper's if they compare."""
    best = results.get("best_scenarios", results["scenarios"])
    data = next((results[name] for name in CALIBRATIONS if name in results), best).attrs["data"]
    table, like = prevalence_table(best), presentation(best).counterparts.get("prevalence_table", "")
    if "best_scenarios" not in results:
        return [table._replace(note=like), published_table(best, data)]
    table = table._replace(
        caption=f"{table.caption} of {best.attrs['sets']}", note=f"{like} {NO_POSTERIOR}".strip()
    )
    return [prevalence_table(results["scenarios"]), table, published_table(best, data)]


def _scenarios(
    result: xr.Dataset, calibration: xr.Dataset | None, tables: Sequence[Table | None]
) -> Iterator[str | Picture | Table | None]:
    count, shown = good_sets(result).sizes["member"], presentation(result)

    def picture(name: str, caption: str, *more: xr.Dataset | None) -> Picture:
        figure = getattr(figures, name)(result, *more)
        return Picture(name, figure, f"{caption} {shown.counterparts.get(name, '')}".strip())

    mean = f", as the mean of {count:,} parameter sets" if count > 1 else ""
    bands = f" Bands are their {interval_name(count)}." if count > 1 else ""
    yield from lines(result, "notes")
    if failures := describe_failures(tally(result["status"].values)):
        yield f"{failures} Their sets are left out."
    yield picture("scenario_prevalence", f"Projected {main_quantity(result)}{mean}.{bands}")
    yield scenario_table(result)
    yield from tables
    if "incidence" in result:
        yield picture("scenario_incidence", f"Projected incidence{mean}.{bands}")
    need = " People in need of ART are those on it or in a stage that is eligible for it." * (
        "in_need_of_art" in result
    )
    yield picture(
        "impact",
        f"Each case {shown.against}, paired within each parameter set. Counts are of all ages.{need}",
    )
    yield outcome_table(result)
    yield cost_table(result)
    if "cost" in result and (result["case"] != result["comparator"]).any():
        yield _plane("cost_effectiveness", result, f"each scenario {shown.against}")
    yield from basis(result)
    if "prevalence" in result and "sex" in result["prevalence"].dims:
        caption = "The epidemics that the scenarios start from, with any data of the same sex and ages."
        yield picture("prevalence_by_sex", caption, calibration)


def _plane(name: str, result: xr.Dataset, what: str) -> Picture:
    return Picture(
        name,
        figures.cost_effectiveness(result),
        f"The cost-effectiveness plane: {what}. Each small point is one parameter set, and the large one their mean. "
        f"Below the dashed line is good value, if a DALY is worth US$ {result.attrs['daly_value']:,.0f}. "
        f"This is a model's projection. {result.attrs['costing']}".strip(),
    )


def _allocation(result: xr.Dataset) -> Parts:
    yield from allocation_findings(result)
    yield from lines(result, "costing")
    yield Picture("budget_split", figures.budget_split(result), "Today's split beside the best one.")
    yield split_table(result)
    caption = "The budget curve: what each total averts when it is split best, against today's spending."
    yield Picture("budget_curve", figures.budget_curve(result), caption)
    yield budget_table(result)
    yield _plane("budget_cost_effectiveness", result, "each total, split best, against today's spending")


def _attribution(results: Results) -> Parts:
    if "attribution" in results.get("scenarios", ()) and "source" in results["scenarios"]["attribution"].dims:
        ages = ages_of(results["scenarios"], " at ages ") * (presentation(results["scenarios"]).sources != {})
        caption = f"New infections{ages} by their source, as the mean over the sets, with its band if they are many."
        yield Picture("attribution", figures.attribution(results["scenarios"]), caption)
    if "tpaf" in results:
        result = results["tpaf"]
        yield Picture(
            "tpaf",
            figures.tpaf(result),
            f"The transmission population attributable fraction (tPAF), at {result.attrs['sets']}: the fall in all "
            f"infections since {result.attrs['start']}, had the group transmitted to no one. It counts onward "
            "transmission, so the groups' shares overlap.",
        )
        yield tpaf_table(result)
        if "scenarios" not in results:
            yield from basis(result)


def _calibration(name: str, result: xr.Dataset) -> Parts:
    attrs, good = result.attrs, good_sets(result)
    count = good.sizes["member"]
    yield from misfit(result)
    if name == "best":
        yield f"The {count} best of {attrs['samples']:,} sets drawn over the ranges. " + describe_failures(
            attrs["status_counts"]
        )
    elif name == "fit":
        yield (
            f"{len(attrs['free'].split())} parameters were fitted from {result.sizes['member']:,} starts, of which "
            f"{int(result['converged'].sum()):,} converged. "
            + describe_failures(tally(result["status"].values))
        )
    else:
        # The draws beside the data are evenly spaced from the first to the last, and keep their numbers.
        draws = int(result["member"].max()) + 1
        yield (
            f"{draws:,} draws, with an effective sample size of {attrs['effective_sample_size']:,.0f}."
            + f" The figures show {count:,} of them." * (count < draws)
        )
    yield from lines(result, "findings") + lines(result, "moved") + implied_incidence(result)

    caption = f"The model against {attrs['data']}."
    if name != "posterior":
        caption += " The first set is the best; the spread of the others is no posterior interval."
    if not result["fitted"].all():
        caption += f" Data from {attrs['fit_before']:g} on were held out."
    if allows_bias(result):
        caption += " The likelihood allows antenatal and behaviour data a bias, which the curves leave out."
    yield Picture(f"{name}_data", figures.fit(result), caption)
    yield from filter(None, [forecast_table(result, is_posterior=name == "posterior")])
    yield Picture(
        f"{name}_ranges", figures.ranges(result), "Where the sets lie in each varied parameter's range."
    )
    if name == "fit":
        yield Picture("fit_loss", figures.loss(result), "The loss of each start, as the search went.")
    if name != "posterior":
        shown = good.isel(member=slice(MOST_ROWS))
        scores = zip(
            shown["member"].values, np.transpose([shown[key].values for key in MEASURES]), strict=True
        )
        rows = [
            [str(member), *(f"{x:.3f}" if abs(x) >= 1 else f"{x:.4g}" for x in own)] for member, own in scores
        ]
        yield Table(f"Goodness of fit, with a {attrs['likelihood']} likelihood", ["member", *MEASURES], rows)


def _sensitivity(result: xr.Dataset) -> Parts:
    yield Picture(
        "sensitivity",
        figures.sensitivity(result),
        f"Sobol indices are over the whole of the ranges, most of which may fit the data poorly. Elasticities are "
        f"local, at {result.attrs['sets']}; whole numbers and calendar years have none.",
    )
    yield from lines(result, "notes")
    yield sensitivity_table(result)
