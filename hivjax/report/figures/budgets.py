"""Figures of money: a budget's split, what each total averts, and cost against health."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hivjax.analysis.impact import presentation
from hivjax.analysis.sets import interval_name, summarise
from hivjax.report.figures import style
from hivjax.report.figures.projections import checked

AVERTED = {
    "dalys_averted": "DALYs averted",
    "infections_averted": "Infections averted",
    "hiv_deaths_averted": "HIV deaths averted",
}
MARKERS = "os^Dv"
# Clouds of points that reach less than this share of the way across the plane are also shown close up.
CLOSE = 0.1


def budget_split(result: xr.Dataset) -> Figure:
    """Today's spending on each programme beside the best, in a result of `allocate`. A panel for each period."""
    style.need(result, "marginal_return", "allocate")
    names, alone = result["programme"].values, result.sizes["alone"]
    rows, label = np.arange(len(names)), "Spending (US$ a year)"
    figure, axes = style.panels(result.sizes["period"], 2, (4.8, 0.45 * len(names) + 0.9), sharex=True)
    for panel, year in zip(axes, result["period"].values, strict=True):
        best, own = result["spend"].sel(period=year), result["own_spend"].sel(period=year)
        lower, upper = own.min("alone"), own.max("alone")
        panel.barh(rows - 0.2, result["today_spend"], 0.38, color="0.7", label="today")
        panel.barh(rows + 0.2, best, 0.38, color=style.BLUE, label="best split")
        if alone > 1:
            spread = f"range of the best for each of {alone} sets"
            panel.hlines(rows + 0.2, lower, upper, color=style.ORANGE, lw=2, label=spread)
        panel.set_yticks(rows, [style.plain(name, 20) for name in names])
        panel.set(xlabel=label, ylim=(len(names) - 0.4, -0.6))
        style.in_thousands(panel.xaxis)
        panel.grid(axis="x", color="0.92")
        style.title(panel, f"From {year:g}")
        style.record(panel, "today", label, programme=names, value=result["today_spend"])
        style.record(panel, "best split", label, programme=names, value=best, lower=lower, upper=upper)
    style.legend(figure)
    return figure


def budget_curve(result: xr.Dataset) -> Figure:
    """What each total averts when it is split best, against today's spending, in a result of `allocate`."""
    style.need(result, "marginal_return", "allocate")
    totals, count = result["budget"].values, result.sizes["member"]
    figure, axes = style.panels(len(AVERTED), 3, (3.3, 3.0))
    for panel, (name, label) in zip(axes, AVERTED.items(), strict=True):
        mean, _, lower, upper = summary = summarise(result[name])
        panel.axhline(0, color=style.GREY, lw=0.8)
        if count > 1:
            panel.fill_between(
                totals, lower, upper, color=style.BLUE, alpha=0.25, lw=0, label=interval_name(count)
            )
        panel.plot(totals, mean, "o-", color=style.BLUE, ms=4, label="best split of each total")
        panel.plot(float(result["today_spend"].sum()), 0, "s", color=style.INK, label="today's spending")
        panel.axvline(result.attrs["total"], color=style.INK, lw=0.8, ls=":", label="the budget")
        panel.set(xlabel="Budget (US$ a year)", ylabel=f"{label} by {result.attrs['until']:g}")
        style.in_thousands(panel.xaxis, panel.yaxis)
        panel.grid(axis="y", color="0.92")
        style.record_summary(panel, "best split", label, summary, budget_usd_a_year=totals)
    style.legend(figure)
    return figure


def cost_effectiveness(result: xr.Dataset) -> Figure:
    """Extra cost against DALYs averted, a point for each parameter set, in a result of `scenarios` or `allocate`."""
    style.need(result, "dalys_averted", "allocate, or of scenarios with programmes")
    found, value = clouds(result), result.attrs["daly_value"]
    until = result.attrs["until"] if "budget" in result.dims else float(result["time"][-1])
    reach = {name: float(abs(cloud["dalys_averted"]).max()) for name, cloud in found.items()}
    close = [
        name for name in found if 0 < reach[name] < CLOSE * max(reach.values()) and "case" in result.dims
    ]
    figure, axes = style.panels(1 + bool(close), 2, (4.8, 3.6 + 0.08 * len(found)))
    means = {}
    for (name, cloud), colour, marker in zip(found.items(), cycle(style.COLOURS[:-1]), cycle(MARKERS)):
        dalys, cost, label = cloud["dalys_averted"], cloud["cost"], style.plain(name, 32)
        for panel in axes[: 1 + (name in close)]:
            panel.plot(dalys, cost, marker, color=colour, ms=3.5, mew=0, alpha=0.4)
            (means[label],) = panel.plot(
                dalys.mean(), cost.mean(), marker, color=colour, mec=style.INK, ms=7, zorder=3
            )
        style.record(
            axes[0], label, "discounted", member=cloud["member"], dalys_averted=dalys, extra_cost_usd=cost
        )
    for panel in axes:
        panel.axhline(0, color=style.GREY, lw=0.8)
        panel.axvline(0, color=style.GREY, lw=0.8)
        panel.axline((0, 0), slope=value, color=style.INK, lw=1, ls="--", label=f"US$ {value:,.0f} a DALY")
        panel.set(xlabel=f"DALYs averted by {until:g}", ylabel="Extra cost (US$)")
        style.in_thousands(panel.xaxis, panel.yaxis)
    if close:
        style.title(axes[1], "Close up")
    style.legend(figure, means)
    return figure


def clouds(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Each budget's or compared case's `cost` and `dalys_averted` over `member`, by its name for a reader."""
    if "budget" in result.dims:
        (money,) = xr.broadcast(result[["cost", "dalys_averted"]])
        return {f"US$ {x:,.0f} a year": money.sel(budget=x) for x in money["budget"].values}
    last, names = checked(result)[["cost", "dalys_averted"]].isel(time=-1), presentation(result).names
    return {names[x]: last.sel(case=x) for x in last["case"].values[last["case"] != last["comparator"]]}
