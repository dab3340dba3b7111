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
    for_whom,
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
from hivjax.core.errors import listed
from hivjax.data.measures import MEASURES
from hivjax.ensemble.adequacy import implied_incidence, misfit
from hivjax.ensemble.members import describe_failures, tally
from hivjax.report import figures
from hivjax.report.figures.budgets import clouds
from hivjax.report.findings import allows_bias, answers, calibration_of, lines
from hivjax.results.folder import CALIBRATIONS, Results

MOST_ROWS = 20
NO_POSTERIOR = "The spread of a sweep's best sets, or of a fit's starts, has no stated coverage."
TITLES = {"posterior": "The posterior", "fit": "The gradient fit", "best": "The sweep's best sets"}


class Picture(NamedTuple):
    """`name` is the stem of its files."""

    name: str
    figure: Figure
    caption: str
    note: str = ""


class Section(NamedTuple):
    """`name` is its anchor in the page."""

    name: str
    title: str
    parts: Sequence[str | Picture | Table]


Parts = Iterator[str | Picture | Table]


def result_sections(results: Results, said: Sequence[str]) -> Iterator[Section]:
    """The answers, and then the fit. Findings that were not `said` at the top open their sections."""
    more = {name: [x for x in own if x not in said] for name, own in answers(results).items()}
    main = calibration_of(results)
    if "scenarios" in results:
        changes, *_, published = change_tables(results)
        parts = _scenarios(results["scenarios"], changes)
        title = presentation(results["scenarios"]).title
        yield Section("scenarios", title, [*more["scenarios"], *filter(None, parts)])
        if published:
            yield Section("paper", "Beside the paper", [published])
    if "allocation" in results:
        yield Section("allocation", "The best use of the budget", list(_allocation(results["allocation"])))
    if parts_on_sources := list(_attribution(results)):
        yield Section("attribution", "Who transmits", parts_on_sources)
    if parts_on_data := [*(_against_data(main, results[main]) if main else ()), *_history(results)]:
        yield Section("data", "The model beside the data" if main else "The whole epidemic", parts_on_data)


def method_sections(results: Results) -> Iterator[Section]:
    """What the answers rest on."""
    for name in (name for name in CALIBRATIONS if name in results):
        yield Section(
            name, TITLES[name], list(_calibration(name, results[name], name == calibration_of(results)))
        )
    if "best_scenarios" in results and "scenarios" in results and (table := change_tables(results)[1]):
        yield Section(
            "best_scenarios",
            "Projections from the best sets",
            [_numbered(table, results["best_scenarios"], "best_impact.csv")],
        )
    if "sensitivity" in results:
        yield Section("sensitivity", "Sensitivity", list(_sensitivity(results["sensitivity"])))


def _numbered(table: Table, result: xr.Dataset, file: str) -> Table:
    """A table of percent changes, saying where to find its sets if it has a column for each."""
    if not any(heading.startswith("#") for heading in table.header):
        return table
    row = f", and their rows in {result.attrs['sets']}, counted from 0" * result.attrs["sets"].endswith(
        ".csv"
    )
    return table._replace(note=f"{table.note} Sets are headed by their member in {file}{row}.".strip())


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


def _scenarios(result: xr.Dataset, changes: Table | None) -> Iterator[str | Picture | Table | None]:
    count, shown = good_sets(result).sizes["member"], presentation(result)

    def picture(name: str, caption: str) -> Picture:
        return Picture(
            name, getattr(figures, name)(result), f"{caption} {shown.counterparts.get(name, '')}".strip()
        )

    mean = f", as the mean of {count:,} parameter sets" if count > 1 else ""
    bands = f" Bands are their {interval_name(count)}." if count > 1 else ""
    yield scenario_table(result)
    if "incidence" in result:
        yield picture("scenario_incidence", f"Projected incidence{mean}.{bands}")
    yield picture("scenario_prevalence", f"Projected {main_quantity(result)}{mean}.{bands}")
    yield changes and _numbered(changes, result, "impact.csv")
    yield picture(
        "impact", f"Each case {shown.against}, paired within each parameter set. Counts are of all ages."
    )
    yield outcome_table(result)
    if "cost" in result:
        yield _plane(
            "cost_effectiveness",
            result,
            f"each scenario {shown.against}, {for_whom(result)}".removesuffix(", "),
        )
    yield cost_table(result)
    yield from lines(result, "notes")
    if failures := describe_failures(tally(result["status"].values)):
        yield f"{failures} Their sets are left out."


def _history(results: Results) -> Parts:
    result = results.get("scenarios")
    if result is not None and "prevalence" in result and "sex" in result["prevalence"].dims:
        caption = "The epidemics that the scenarios start from, with any data of the same sex and ages. "
        caption += presentation(result).counterparts.get("prevalence_by_sex", "")
        figure = figures.prevalence_by_sex(result, results.get(calibration_of(results)))
        yield Picture("prevalence_by_sex", figure, caption.strip())


def _plane(name: str, result: xr.Dataset, what: str) -> Picture:
    value, count = result.attrs["daly_value"], result.sizes["member"]
    below = {label: value * x["dalys_averted"] > x["cost"] for label, x in clouds(result).items()}
    good = [
        f"“{label}”" + f" in {float(x.mean()):.0%} of the sets" * (count > 1)
        for label, x in below.items()
        if x.any()
    ]
    return Picture(
        name,
        figures.cost_effectiveness(result),
        f"The cost-effectiveness plane: {what}. Below the dashed line is good value, if a DALY is worth "
        f"US$ {value:,.0f}. " + (f"That is so for {listed(good)}." if good else "No point is below it."),
        "Further right is more health, and further up more money. "
        + "Each small point is one parameter set, and the large one their mean. " * (count > 1)
        + f"This is a model's projection. {result.attrs['costing']}".strip(),
    )


def _allocation(result: xr.Dataset) -> Parts:
    yield Picture("budget_split", figures.budget_split(result), "Today's split beside the best one.")
    yield split_table(result)
    # The first is among the main findings.
    yield " ".join(allocation_findings(result)[1:])
    caption = "The budget curve: what each total averts when it is split best, against today's spending."
    yield Picture("budget_curve", figures.budget_curve(result), caption)
    yield budget_table(result)
    yield _plane("budget_cost_effectiveness", result, "each total, split best, against today's spending")


def _attribution(results: Results) -> Parts:
    if "attribution" in results.get("scenarios", ()) and "source" in results["scenarios"]["attribution"].dims:
        ages = ages_of(results["scenarios"], " at ages ") * (presentation(results["scenarios"]).sources != {})
        count = good_sets(results["scenarios"]).sizes["member"]
        caption = f"New infections{ages} by their source"
        caption += f": the mean and {interval_name(count)} of {count:,} sets." if count > 1 else "."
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


def _against_data(name: str, result: xr.Dataset) -> Parts:
    caption = f"The model against the data ({result.attrs['data']})."
    if name != "posterior":
        caption += " The first set is the best; the spread of the others is no posterior interval."
    if not result["fitted"].all():
        caption += (
            f" Data from {result.attrs['fit_before']:g} on were held out, and are hollow on a shaded ground."
        )
    if allows_bias(result):
        caption += " The likelihood allows antenatal and behaviour data a bias, which the curves leave out."
    yield Picture(f"{name}_data", figures.fit(result), caption)
    yield from filter(None, [forecast_table(result, is_posterior=name == "posterior")])


def _calibration(name: str, result: xr.Dataset, is_main: bool) -> Parts:
    """Of the main calibration, the misfit and the figure of the data come earlier in the page."""
    attrs, good = result.attrs, good_sets(result)
    count = good.sizes["member"]
    if not is_main and (sentences := misfit(result)):
        yield "At this earlier step of the fitting: " + " ".join(sentences)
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
    yield from lines(result, "findings") + lines(result, "moved")
    if not is_main:
        yield from implied_incidence(result)
        yield from _against_data(name, result)
    yield Picture(
        f"{name}_ranges", figures.ranges(result), "Where the sets lie in each varied parameter's range."
    )
    if name == "fit":
        yield Picture("fit_loss", figures.loss(result), "The loss of each start, as the search went.")
    if name != "posterior":
        scores = np.transpose([result[key].values for key in MEASURES])
        rows = [
            [
                str(result["member"].values[row]),
                f"#{row}",
                *(f"{x:.3f}" if abs(x) >= 1 else f"{x:.4g}" for x in scores[row]),
            ]
            for row in np.flatnonzero(result["status"].values == 0)[:MOST_ROWS]
        ]
        note = (
            f"The member is as in {name}.csv. Projections from that file number each set by its row, from 0."
        )
        yield Table(
            f"Goodness of fit, with a {attrs['likelihood']} likelihood",
            ["member", "row", *MEASURES],
            rows,
            2,
            note,
        )


def _sensitivity(result: xr.Dataset) -> Parts:
    yield Picture(
        "sensitivity",
        figures.sensitivity(result),
        f"Sobol indices are over the whole of the ranges, most of which may fit the data poorly. Elasticities are "
        f"local, at {result.attrs['sets']}; whole numbers and calendar years have none.",
    )
    yield from lines(result, "notes")
    yield sensitivity_table(result)
