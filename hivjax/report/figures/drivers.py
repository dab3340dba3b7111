"""Figures of what drives an epidemic: attribution, the tPAF and sensitivity."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hivjax.analysis.impact import presentation
from hivjax.analysis.sets import good_sets, summarise
from hivjax.report.figures import style
from hivjax.report.figures.projections import case_names, checked, recent

MOST_PANELS = 12
SOURCE_COLOURS = (
    style.RED,
    style.BLUE,
    style.ORANGE,
    style.PURPLE,
    style.GREEN,
    style.INK,
    style.SKY,
    style.GREY,
)


def attribution(result: xr.Dataset) -> Figure:
    """New infections by their source, in a result of `scenarios`: stacked for one set, with bands for several."""
    style.need(result, "attribution", "scenarios, for a model that reports attribution")
    result = recent(checked(result))
    shown = presentation(result)
    labels = shown.featured.get("attribution", result["case"].values.tolist()[:MOST_PANELS])
    columns, size = (2, (4.6, 3.0)) if len(labels) in (2, 4) else (3, (3.3, 3.0))
    figure, axes = style.panels(len(labels), columns, size, sharey=True)
    measure, times = "Share of new infections (%)", result["time"].values
    names = [shown.sources.get(source, style.plain(source)) for source in result["source"].values]
    for panel, label in zip(axes, labels, strict=True):
        shares, _, lower, upper = (
            x.values for x in summarise(100 * result["attribution"].sel(case=label).transpose("source", ...))
        )
        if stacked := result.sizes["member"] == 1:
            panel.stackplot(times, shares, labels=names, colors=SOURCE_COLOURS, lw=0)
        for mean, low, high, name, colour in zip(shares, lower, upper, names, cycle(SOURCE_COLOURS)):
            if not stacked:
                panel.plot(times, mean, color=colour, lw=1.6, label=name)
                panel.fill_between(times, low, high, color=colour, alpha=0.15, lw=0)
            style.record(panel, name, measure, year=times, value=mean, lower=low, upper=high)
        style.over_time(panel, times, measure)
        panel.set_ylim(0, 100)
        style.title(panel, case_names(result)[label])
    style.legend(figure)
    return figure


def tpaf(result: xr.Dataset) -> Figure:
    """Each group's tPAF as the horizon lengthens: the mean over the sets, and its interval."""
    style.need(result, "tpaf", "tpaf")
    values = 100 * good_sets(result)["tpaf"]
    figure, axes = style.panels(values.sizes["muted"], 3, (3.3, 2.5), sharey=True)
    for panel, group in zip(axes, values, strict=True):
        style.draw_sets(panel, group, "tPAF (%)")
        style.over_time(panel, values["time"].values, "tPAF (%)")
        style.title(panel, style.plain(group["muted"].item(), 24))
    axes[0].set_ylim(min(0, float(values.fillna(0).min())), 100)
    style.legend(figure)
    return figure


def sensitivity(result: xr.Dataset) -> Figure:
    """Sobol indices with their 95% intervals, and the elasticities, each from the largest down."""
    style.need(result, "total_order", "sensitivity")
    indices = result.sortby(-result["total_order"])
    elasticity = result["elasticity"].dropna("member", how="all").dropna("parameter", how="any")
    count = max(indices.sizes["factor"], elasticity.sizes["parameter"])
    figure, axes = style.panels(2 if elasticity.size else 1, 2, (4.8, 0.25 * count + 1.0))

    rows = np.arange(indices.sizes["factor"])
    for name, label, colour, marker, shift in (
        ("total_order", "total, 95% interval", style.BLUE, "o", -0.16),
        ("first_order", "first-order, 95% interval", style.ORANGE, "s", 0.16),
    ):
        axes[0].hlines(rows + shift, indices[f"{name}_lower"], indices[f"{name}_upper"], color=colour, lw=1.2)
        axes[0].plot(indices[name], rows + shift, marker, color=colour, ms=4, label=label)
        ends = {end: indices[f"{name}_{end}"] for end in ("lower", "upper")}
        style.record(axes[0], label, "Sobol index", parameter=indices["factor"], value=indices[name], **ends)
    axes[0].set_yticks(rows, [style.plain(name) for name in indices["factor"].values])
    axes[0].set(xlabel="Sobol index (share of variance)", ylim=(len(rows) - 0.4, -0.6))

    if elasticity.size:
        mean, _, lower, upper = summary = summarise(elasticity.sortby(-abs(elasticity.mean("member"))))
        rows = np.arange(len(mean))
        style.record_summary(axes[1], "mean", "elasticity", summary, parameter=mean["parameter"])
        axes[1].barh(rows, mean, 0.6, color=style.SKY)
        axes[1].hlines(rows, lower, upper, color=style.INK, lw=1)
        axes[1].set_yticks(rows, [style.plain(name) for name in mean["parameter"].values])
        axes[1].set(xlabel="Elasticity (% for a 1% rise)", ylim=(len(rows) - 0.4, -0.6))
    for panel in axes:
        panel.axvline(0, color=style.GREY, lw=0.8)
        panel.grid(axis="y", color="0.94")
    figure.suptitle(style.plain(f"Sensitivity of {result.attrs['output']}", 100), fontsize=10)
    style.legend(figure)
    return figure
