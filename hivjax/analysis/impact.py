"""A scenario's impact: paired differences within each parameter set, and the tables made of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hivjax.analysis.sets import good_sets, interval_name, summarise
from hivjax.core.model import PERSON_YEARS
from hivjax.models.cases import Presentation
from hivjax.models.registry import family_named
from hivjax.results.netcdf import labelled

# Cases are compared on whichever of these quantities a model reports.
RATES = ("prevalence", "incidence")
COUNTS = (
    "population",
    "in_need_of_art",
    "cumulative_infections",
    "cumulative_hiv_deaths",
    "on_art",
    "cumulative_dalys",
    "cumulative_cost",
)
# Each difference in a count: the count, the sign that makes the difference positive, and its meaning.
COUNT_OUTCOMES = {
    "infections_averted": ("cumulative_infections", -1, "infections averted so far"),
    "hiv_deaths_averted": ("cumulative_hiv_deaths", -1, "HIV deaths averted so far"),
    "extra_in_need_of_art": ("in_need_of_art", 1, "extra people on ART or eligible"),
}
OUTCOMES = {
    "percent_change": "prevalence, % change",
    "incidence_percent_change": "incidence, % change",
    "infections_averted": "infections averted",
    "hiv_deaths_averted": "HIV deaths averted",
    "in_need_of_art": "in need of ART",
    "extra_in_need_of_art": "extra in need of ART",
    "on_art": "on ART",
    "dalys_averted": "DALYs averted",
    "cost": "extra cost, US$",
    "cost_per_infection_averted": "US$ for each infection averted",
    "cost_per_daly_averted": "US$ for each DALY averted",
    "net_benefit": "net benefit, US$",
}
NO_POPULATION = (
    "The money is spent on the model's own population, which is of no real place, and counts are of that. "
    "Give a table under [population] for a real one."
)
# A table gives each parameter set a column, up to this many.
MOST_COLUMNS = 16


class Table(NamedTuple):
    """Text to print or to put on a page. The first `labels` columns are words, and the rest numbers."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1
    note: str = ""


def presentation(result: xr.Dataset) -> Presentation:
    """How the result's model shows its scenarios."""
    return family_named(result.attrs["model"]).present(result)


class Discounting(NamedTuple):
    """Costs and DALYs count for less by `rate` with each year after `year`. A DALY is worth `daly_value`."""

    rate: float
    year: float
    daly_value: float = 0.0

    def weights(self, times: Sequence[float] | np.ndarray) -> np.ndarray:
        """The weight of what accrues up to each time since the one before, which is discounted from their middle."""
        middles = np.convolve(np.pad(times, (1, 0), "edge"), [0.5, 0.5], "valid")
        return np.exp(-self.rate * (middles - self.year))


def is_count(name: str) -> bool:
    return name in COUNTS or name.endswith(PERSON_YEARS)


def differences(
    result: xr.Dataset, everyone: xr.Dataset, size: float | None, year: float, discounting: Discounting
) -> xr.Dataset:
    """Add each case's differences from its comparator, from the totals in `everyone`, the main one first.

    Where the population is known, counts are first scaled to any `size` of it in the comparator's `year`.
    """
    other = everyone.sel(case=everyone["comparator"].values).assign_coords(everyone["case"].coords)
    scale = size / other["population"].sel(time=year, drop=True) if "population" in other and size else 1
    for name in (str(name) for name in result if is_count(str(name)) and "population" in other):
        result[name] = (result[name] * scale).assign_attrs(
            result[name].attrs, units=result[name].attrs["units"].partition(",")[0]
        )

    def add(outcome: str, values: xr.DataArray, meaning: str, units: str) -> None:
        result[outcome] = labelled(
            ("case", "member", "time"), values.values, f"{meaning}, against the comparator", units
        )

    for outcome, name in (
        ("percent_change", str(next(iter(everyone)))),
        ("incidence_percent_change", "incidence"),
    ):
        if name in everyone:
            change = 100 * (everyone[name] / other[name].where(other[name] > 0) - 1)
            # Before HIV arrives, 0 in both runs is no change.
            add(outcome, change.where(everyone[name] != other[name], 0), f"change in {name}", "percent")
    for outcome, (name, sign, meaning) in COUNT_OUTCOMES.items():
        if name in everyone:
            # Adding 0 turns -0.0 into 0.0.
            add(
                outcome,
                sign * (everyone[name] - other[name]) * scale + 0,
                meaning,
                result[name].attrs["units"],
            )
    if "cumulative_cost" not in everyone:
        return result

    def extra(name: str) -> xr.DataArray:
        """The discounted difference so far."""
        gap = ((everyone[name] - other[name]) * scale).astype(float)
        rises = gap.pad(time=(1, 0), constant_values=0).diff("time")
        return (rises * discounting.weights(everyone["time"].values)).cumsum("time", skipna=False)

    cost, dalys = extra("cumulative_cost"), 0 - extra("cumulative_dalys")
    add("cost", cost, "discounted extra cost so far", "US$")
    add("dalys_averted", dalys, "discounted DALYs averted so far", "year")
    for what, averted in (("infection", -extra("cumulative_infections")), ("DALY", dalys)):
        meaning = f"cost for each {what} averted, both discounted, if any are"
        add(f"cost_per_{what.lower()}_averted", cost / averted.where(averted > 0), meaning, "US$")
    add(
        "net_benefit",
        discounting.daly_value * dalys - cost,
        "value of the DALYs averted less the cost",
        "US$",
    )
    for name in (str(name) for name in everyone if str(name).endswith(PERSON_YEARS)):
        add(
            f"extra_{name}",
            (everyone[name] - other[name]) * scale,
            f"extra {result[name].attrs['long_name']}",
            "year",
        )
    return result


def main_quantity(result: xr.Dataset) -> str:
    """What `percent_change` is the change in."""
    return result.attrs.get("quantity", "prevalence")


def ages_of(result: xr.Dataset, before: str) -> str:
    """The ages of prevalence and incidence for a reader, after the words `before`. Empty if they are not known."""
    return before + result.attrs["ages"].replace("-inf", "+") if result.attrs["ages"] else ""


def for_whom(result: xr.Dataset) -> str:
    """Such as "for 100,000 people of all ages in 2004", or empty where counts are the model's own."""
    attrs = result.attrs
    if "population_size" not in attrs:
        return ""
    return f"for {attrs['population_size']:,.0f} people of all ages in {attrs['population_year']:g}"


def count_style(counts: xr.DataArray) -> str:
    return ",.0f" if counts.attrs["units"].startswith(("people", "year", "US$")) else ".3g"


def _person_years(result: xr.Dataset) -> list[str]:
    return [name for name in map(str, result) if name.startswith("extra_") and name.endswith(PERSON_YEARS)]


def _reported(result: xr.Dataset) -> xr.Dataset:
    """The outcomes among everyone, in the years that tables show."""
    outcomes = result[[*(name for name in OUTCOMES if name in result), *_person_years(result)]]
    everyone = {axis: label for axis, label in (("sex", "both"), ("group", "all")) if axis in outcomes.dims}
    return outcomes.sel(everyone, drop=True).isel(time=result["reported"].values)


def _frame(values: xr.Dataset, order: list[str], result: xr.Dataset) -> pd.DataFrame:
    columns = {name: column for name, column in presentation(result).columns.items() if name in result.coords}
    frame = values.to_dataframe(order).reset_index().rename(columns={**columns, "time": "year"})
    if (frame["year"] % 1 == 0).all():
        frame["year"] = frame["year"].astype(int)
    return frame[["scenario", *columns.values(), "year", *order[2:], *values.data_vars]]


def impact_rows(result: xr.Dataset) -> pd.DataFrame:
    """impact.csv: each outcome, for each case, year and parameter set."""
    return _frame(_reported(result), ["case", "time", "member"], result)


def impact_summary(result: xr.Dataset) -> pd.DataFrame:
    """impact_summary.csv: each outcome's mean, SD and interval across the sets."""
    outcomes = _reported(good_sets(result)).to_dataarray("outcome")
    count = outcomes.sizes["member"]
    frame = _frame(xr.Dataset(summarise(outcomes)._asdict()), ["case", "time", "outcome"], result)
    return frame.assign(interval=interval_name(count), sets=count)


def _tabled(result: xr.Dataset) -> tuple[list[str], list[tuple[list[str], xr.Dataset]]]:
    """The headings of the columns that name a case, and each case that tables show with its cells in them."""
    shown, outcomes = presentation(result), _reported(good_sets(result))
    cases = [outcomes.sel(case=label) for label in shown.tabled]
    if not shown.variants:
        return ["scenario"], [([case["case"].item()], case) for case in cases]
    return ["scenario", "case"], [
        ([str(x["scenario"].item()), shown.variants[x["case"].item()]], x) for x in cases
    ]


def prevalence_table(result: xr.Dataset) -> Table:
    """The percent change in each case and year, with a column for each parameter set if they are few."""
    members = good_sets(result)["member"].values
    shown = members if len(members) <= MOST_COLUMNS else members[:0]
    (header, cases), rows = _tabled(result), []
    for names, case in cases:
        summary = summarise(change := case["percent_change"])
        for at, year in enumerate(case["time"].values):
            each = [f"{value:z.1f}" for value in change.values[: len(shown), at]]
            sd = f" ({summary.sd.values[at]:.1f})" if len(members) > 1 else ""
            interval = [f"{summary.lower.values[at]:z.1f} to {summary.upper.values[at]:z.1f}"] * (
                not len(shown)
            )
            rows.append([*names, f"{year:g}", *each, f"{summary.mean.values[at]:z.1f}{sd}", *interval])
    caption = f"Percent change in {main_quantity(result)}{ages_of(result, ' at ages ')}, {presentation(result).against}"
    caption += ", by parameter set" if len(shown) else f", over {len(members):,} parameter sets"
    columns = [
        *(f"#{member}" for member in shown),
        "mean (SD)",
        *[interval_name(len(members))] * (not len(shown)),
    ]
    return Table(caption, [*header, "year", *columns], rows, len(header) + 1)


def published_table(result: xr.Dataset, data: str) -> Table | None:
    """The percent changes beside those of the model's paper, if the sets were fitted to `data` as the paper's were."""
    paper = presentation(result).published
    if paper is None or (data, result.attrs["ages"]) != (paper.data, paper.ages):
        return None
    (header, cases), rows = _tabled(result), []
    for names, case in cases:
        for year in case["time"].values:
            if published := paper.changes.get((case["case"].item(), year)):
                mean, sd, low, high = published
                ours = summarise(case["percent_change"].sel(time=year))
                here = f"{ours.mean:z.1f}" + f" ({ours.sd:.1f})" * (case.sizes["member"] > 1)
                inside = "yes" if low <= ours.mean <= high else "no"
                rows.append([*names, f"{year:g}", here, f"{mean} ({sd})", f"{low} to {high}", inside])
    agreeing = sum(row[-1] == "yes" for row in rows)
    caption = (
        f"Percent change in prevalence beside {paper.source}: {agreeing} of our {len(rows)} means, over the "
        f"{good_sets(result).sizes['member']:,} set(s) of {result.attrs['sets']}, "
        "lie within the range of the paper's sets"
    )
    columns = ["year", "hivjax: mean (SD)", "paper: mean (SD)", "paper: range", "within"]
    return Table(caption, [*header, *columns], rows, len(header) + 1, paper.caveat) if rows else None


def with_interval(values: xr.DataArray, style: str) -> str:
    """The mean over `member`, and the interval if there are several."""
    mean, _, lower, upper = (f"{float(x):z{style}}" if np.isfinite(x) else "n/a" for x in summarise(values))
    return f"{mean} ({lower} to {upper})" if values.sizes["member"] > 1 and mean != "n/a" else mean


def outcome_table(result: xr.Dataset) -> Table | None:
    """Incidence, infections, deaths and ART at the horizon, as far as the model reports them."""
    names = ["incidence_percent_change", "infections_averted", "hiv_deaths_averted"]
    names += ["on_art"] if "on_art" in result else ["in_need_of_art", "extra_in_need_of_art"]
    return _horizon_table(result, {name: OUTCOMES[name] for name in names if name in result})


def cost_table(result: xr.Dataset) -> Table | None:
    """The programmes' person-years, cost and DALYs at the horizon. None for a setting without programmes."""
    if "cost" not in result:
        return None
    titles = {
        name: name.replace(PERSON_YEARS, ", person-years").replace("extra_", "extra ")
        for name in _person_years(result)
    }
    table = _horizon_table(result, titles | {name: OUTCOMES[name] for name in list(OUTCOMES)[-5:]})
    attrs = result.attrs
    return table and table._replace(
        note=f"Costs, DALYs and the infections in a ratio are discounted at {attrs['discount_rate']:.1%} a year from "
        f"{attrs['begins']:g}. The net benefit values a DALY at US$ {attrs['daly_value']:,.0f}. "
        f"There is no ratio where any set averts nothing. {attrs['costing']}".strip()
    )


def _horizon_table(result: xr.Dataset, titles: dict[str, str]) -> Table | None:
    styles = {name: ".1f" if "percent" in name else count_style(result[name]) for name in titles}
    header, cases = _tabled(result)
    rows = [
        [*cells, *(with_interval(case[name].isel(time=-1), style) for name, style in styles.items())]
        for cells, case in cases
    ]
    count = good_sets(result).sizes["member"]
    caption = ", ".join(
        filter(None, [f"By {float(result['time'][-1]):g}", presentation(result).against, for_whom(result)])
    )
    caption += f": mean ({interval_name(count)}) of {count:,} sets" if count > 1 else ""
    return Table(caption, [*header, *titles.values()], rows, len(header)) if titles else None


def scenario_table(result: xr.Dataset) -> Table:
    """What each scenario assumes."""
    described = dict(
        zip(result["scenario"].values.tolist(), result["description"].values.tolist(), strict=True)
    )
    rows = [[str(name), text] for name, text in described.items()]
    return Table(presentation(result).listing, ["scenario", "assumes"], rows, 2)


def tpaf_table(result: xr.Dataset) -> Table:
    """Each group's tPAF at the horizon."""
    last = 100 * good_sets(result)["tpaf"].isel(time=-1)
    count = last.sizes["member"]
    caption = f"tPAF from {result.attrs['start']} to {float(last['time']):g}"
    caption += f": mean ({interval_name(count)}) of {count:,} sets" if count > 1 else ""
    rows = [[str(name), with_interval(last.sel(muted=name), ".1f")] for name in last["muted"].values]
    return Table(caption, ["transmission from", "% of infections"], rows)
