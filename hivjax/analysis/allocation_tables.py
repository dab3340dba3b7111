"""The tables and sentences that show an allocation."""

import numpy as np
import pandas as pd
import xarray as xr

from hivjax.analysis.impact import Table, with_interval
from hivjax.analysis.sets import interval_name
from hivjax.core.errors import listed

PROJECTION = (
    "This is a model's projection. What happens after {until:g} is not counted, so prevention, whose benefits come "
    "late, is undervalued."
)


def allocation_rows(result: xr.Dataset) -> pd.DataFrame:
    """allocation.csv: a row for each programme in each period."""
    names = ["spend", "coverage", "today_spend", "today_coverage", "eligible", "marginal_return", "at_limit"]
    own = result["own_spend"]
    rows = result[names].assign(own_spend_lowest=own.min("alone"), own_spend_highest=own.max("alone"))
    frame = rows.to_dataframe(["period", "programme"]).reset_index()
    return frame[["programme", *rows.data_vars, "period"]].rename(columns={"period": "from"})


def split_table(result: xr.Dataset) -> Table:
    """Today's split beside the best one."""
    periods, alone = result.sizes["period"] > 1, result.sizes["alone"]
    rows = [
        [
            row["programme"],
            *[f"{row['from']:g}"] * periods,
            *(f"{row['today_spend']:,.0f}", f"{row['today_coverage']:.0%}"),
            *(f"{row['spend']:,.0f}", f"{row['coverage']:.0%}"),
            *[f"{row['own_spend_lowest']:,.0f} to {row['own_spend_highest']:,.0f}"] * (alone > 1),
            f"{row['marginal_return']:z,.1f}" + f" (at its {row['at_limit']})" * bool(row["at_limit"]),
        ]
        for _, row in allocation_rows(result).iterrows()
    ]
    header = ["programme", *["from"] * periods, "today", "coverage", "best", "coverage"]
    header += [*[f"best for each of {alone} sets"] * (alone > 1), "marginal return"]
    attrs = result.attrs
    caption = f"US$ {attrs['total']:,.0f} a year, from {attrs['begins']:g} to {attrs['until']:g}"
    note = (
        f"Today's spending is what holds each coverage of {attrs['begins']:g}, at these unit costs. "
        f"The marginal return is the {result['marginal_return'].attrs['long_name']}; at the best split it is equal "
        f"for programmes that are not at a limit. {attrs['costing']}"
    )
    return Table(
        f"{caption}, split for the fewest {attrs['minimise']}", header, rows, 1 + periods, note.strip()
    )


def budget_table(result: xr.Dataset) -> Table:
    """What each total averts when it is split best."""
    titles = {
        "dalys_averted": "DALYs",
        "infections_averted": "infections",
        "hiv_deaths_averted": "HIV deaths",
    }
    rows = []
    for at, total in enumerate(result["budget"].values):
        own = result.isel(budget=at)
        cost, dalys = float(own["cost"]), float(own["dalys_averted"].mean())
        ratio = f"{cost / dalys:,.0f}" if cost > 0 and dalys > 0 else "n/a"
        rows.append(
            [f"{total:,.0f}", *(with_interval(own[name], ",.0f") for name in titles), f"{cost:z,.0f}", ratio]
        )
    count = result.sizes["member"]
    caption = f"What each budget averts by {result.attrs['until']:g}, against today's spending"
    caption += f": mean ({interval_name(count)}) of {count:,} sets" * (count > 1)
    header = ["US$ a year", *titles.values(), "extra cost, US$", "US$ for each DALY averted"]
    note = f"Costs and DALYs are discounted at {result.attrs['discount_rate']:.1%} a year."
    return Table(caption, header, rows, note=note)


def allocation_findings(result: xr.Dataset) -> list[str]:
    """The answer first, and then how far to trust it."""
    attrs, best = result.attrs, result.sel(budget=result.attrs["total"])
    gains = (result["spend"].mean("period") - result["today_spend"]).to_series().sort_values(ascending=False)
    most = gains[gains > 0.01 * attrs["total"]].index[:3]
    sentences = [
        f"Projected to {attrs['until']:g}, the best split of US$ {attrs['total']:,.0f} a year averts "
        f"{with_interval(result['today_outcome'] - best['outcome'], ',.0f')} {attrs['minimise']} against today's "
        f"spending of US$ {float(result['today_spend'].sum()):,.0f}, and "
        f"{with_interval(result['scaled_outcome'] - best['outcome'], ',.0f')} against the same total in today's shares."
        + f" It adds most to {listed(most) if len(most) else ''}."
        * bool(len(most))
    ]
    if (alone := result.sizes["alone"]) > 1:
        moved = abs(result["own_spend"] - result["spend"]).sum("programme").mean("period") / (
            2 * attrs["total"]
        )
        sentences.append(
            f"Taken one at a time, {alone} of the parameter sets would move {float(np.median(moved)):.0%} of the money "
            f"(at most {float(moved.max()):.0%}), and avert {float(result['regret'].mean()):,.0f} more on average."
        )
    warnings = attrs["findings"].splitlines()
    if result.sizes["start"] > 1 and not any(line.startswith("The starts") for line in warnings):
        sentences.append(f"All {result.sizes['start']} starts of the search agree.")
    return [*sentences, *warnings, PROJECTION.format(until=attrs["until"])]
