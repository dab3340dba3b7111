"""Figures of a calibration: the best sets of a sweep, a fit, or a posterior."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hivjax.analysis.sets import ENOUGH_FOR_PERCENTILES, good_sets
from hivjax.core.errors import log
from hivjax.report.figures import style

MOST_PANELS = 48
# A survey with this many bands of age is shown by age.
FEWEST_BANDS = 3
# More parameters than this are listed in two panels.
LONGEST_LIST = 12
_MAKERS = "sweep, fit or posterior"


def assessment_of(result: xr.Dataset | xr.DataTree) -> xr.Dataset:
    """Parameter sets beside the data. A posterior keeps them in one of its groups."""
    if isinstance(result, xr.DataTree):
        return result["assessment"].to_dataset().assign_attrs(result.attrs)
    return result


def fit(result: xr.Dataset | xr.DataTree) -> Figure:
    """The model against the data and their 95% intervals: each survey of several ages by age, the rest over time."""
    result = assessment_of(result)
    style.need(result, "curve", _MAKERS)
    result = good_sets(result[["observed", "n", "predicted", "curve", "status"]])
    groups = _panel_rows(result)
    if (count := len(groups)) > MOST_PANELS:
        log.warning(f"The figure of the fit shows the first {MOST_PANELS} of {count:,} observed series.")
    columns, size = (2, (4.6, 3.2)) if count in (1, 2, 4) else (3, (3.3, 2.6))
    figure, axes = style.panels(min(count, MOST_PANELS), columns, size)
    # Room for the last observation's marker.
    span = np.append(times := result["time"].values, times[-1] + 0.02 * np.ptp(times))
    for panel, (by_age, places) in zip(axes, groups, strict=False):
        rows = result.isel(observation=places)
        row = rows.isel(observation=0)
        scale, units = (
            (1000, "Per 1,000 person-years") if row["quantity"] == "incidence" else (100, "Percent")
        )
        if by_age:
            ages = [_ages(*band) for band in zip(rows["age_min"].values, rows["age_max"].values, strict=True)]
            style.draw_sets(panel, scale * rows["predicted"], units, ages, ranked=True)
            style.draw_observations(panel, rows, scale, units, ages)
            every = math.ceil(len(ages) / 10)
            panel.set_xticks(range(len(ages))[::every], ages[::every], rotation=45, fontsize=8)
            panel.set(xlabel="Age (years)", ylabel=units)
            panel.grid(axis="y", color="0.92")
        else:
            style.draw_sets(
                panel, scale * result["curve"].isel(series=int(row["series_index"])), units, ranked=True
            )
            style.draw_observations(panel, rows, scale, units)
            style.over_time(panel, span, units)
        when = f" in {math.floor(row['year'])}" + " (held out)" * (not row["fitted"])
        what = style.plain(measured(row["quantity"].item(), row["survey"].item()) + when * by_age, 32)
        who = people(*(row[x].item() for x in ["sex", "group", *["age_min", "age_max"] * (not by_age)]))
        style.title(panel, f"{what[0].upper()}{what[1:]}, \n{style.plain(who, 32)}")
    # Panels of one quantity and group have one scale, so that they can be compared.
    firsts = [places[0] for _, places in groups[:MOST_PANELS]]
    tops = pd.Series([panel.get_ylim()[1] for panel in axes])
    alike = tops.groupby([result[name].values[firsts] for name in ("quantity", "group")])
    for panel, top in zip(axes, alike.transform("max"), strict=True):
        panel.set_ylim(0, top)
    style.legend(figure)
    return figure


def _panel_rows(result: xr.Dataset) -> list[tuple[bool, list[int]]]:
    """For each panel, whether it is by age, and its observations."""
    kind = ["quantity", "survey", "sex", "group", "year"]
    rows = pd.DataFrame({name: result[name].values for name in (*kind, "age_min", "age_max", "series_index")})
    surveys = []
    for _, own in rows.dropna().groupby(kind):
        low, high = own["age_min"].to_numpy(), own["age_max"].to_numpy()
        # A total over several bands is no band.
        holds = (low[:, None] <= low) & (high[:, None] >= high)
        bands = own[~(holds & ~holds.T).any(axis=1)].sort_values("age_min")
        if bands["series_index"].nunique() >= FEWEST_BANDS:
            surveys.append(bands.index.tolist())
    # So many surveys would crowd one another out, and each age is followed over time instead.
    if len(surveys) > MOST_PANELS:
        surveys = []
    others = rows.drop([at for survey in surveys for at in survey]).groupby("series_index")
    return [*((True, own) for own in surveys), *((False, own.index.tolist()) for _, own in others)]


def _ages(low: float, high: float) -> str:
    return "" if math.isnan(low) else f"{low:g}+" if math.isinf(high) else f"{low:g}-{high:g}"


def measured(quantity: str, survey: str) -> str:
    """What an observation is of, such as "antenatal prevalence"."""
    return "antenatal " * int(survey == "antenatal") + quantity.replace("art_cov", "ART cov").replace(
        "_", " "
    )


def people(sex: str, group: str, age_min: float = math.nan, age_max: float = math.nan) -> str:
    """Whom an observation is of, such as "women aged 15-49"."""
    who, ages = "people" if sex == "both" else style.PEOPLE[sex].lower(), _ages(age_min, age_max)
    who += f" aged {ages}" * bool(ages) + f" in the {group} group" * (group != "all")
    return "everyone" if who == "people" else who


def ranges(result: xr.Dataset | xr.DataTree) -> Figure:
    """Where the sets lie in the range of each parameter that was swept or free."""
    result = assessment_of(result)
    style.need(result, "curve", _MAKERS)
    result = good_sets(result)
    names = (result.attrs.get("free") or result.attrs["swept"]).split()
    lists = np.array_split(names, 1 + (len(names) > LONGEST_LIST))
    figure, axes = style.panels(len(lists), 2, (4.9, 0.22 * len(lists[0]) + 0.9))
    for panel, own in zip(axes, lists, strict=True):
        _draw_ranges(panel, [result[name] for name in own])
        panel.set_ylim(len(lists[0]) - 0.4, -0.6)
    style.legend(figure)
    return figure


def _draw_ranges(panel: Axes, parameters: list[xr.DataArray]) -> None:
    names, values = [str(x.name) for x in parameters], np.array(parameters)
    ends = np.array([x.attrs["range"] for x in parameters])
    places = (values - ends[:, :1]) / np.diff(ends)
    rows, count = np.arange(len(names)), places.shape[1]
    panel.hlines(rows, 0, 1, color="0.9", lw=5)
    if count >= ENOUGH_FOR_PERCENTILES:
        lowest, low, middle, high, highest = np.quantile(places, [0.025, 0.25, 0.5, 0.75, 0.975], axis=1)
        panel.hlines(rows, lowest, highest, color=style.SKY, lw=5, label="central 95%")
        panel.hlines(rows, low, high, color=style.BLUE, lw=5, label="central 50%")
        panel.plot(middle, rows, "|", color=style.INK, ms=10, mew=2, label=f"median of {count:,} sets")
        heading, (lower, shown, upper) = "median", np.quantile(values, [0.025, 0.5, 0.975], axis=1)
    else:
        if count > 1:
            others = (places[:, 1:].ravel(), rows.repeat(count - 1))
            panel.plot(*others, "o", color=style.BLUE, ms=5, mew=0, alpha=0.6, label="other sets")
        panel.plot(places[:, 0], rows, "D", color=style.ORANGE, mec=style.INK, ms=5, label="best set")
        heading, lower, shown, upper = "best set", values.min(axis=1), values[:, 0], values.max(axis=1)

    def write(x: float, row: int, number: float, **look: Any) -> None:
        text = f"{number:.{5 if abs(number) >= 1000 else 3}g}"
        panel.text(x, row, text, va="center", fontsize=8, in_layout=False, **look)

    for row, (low, high) in enumerate(ends):
        write(-0.04, row, low, ha="right", color="0.35")
        write(1.04, row, high, color="0.35")
        # A narrow prior fills a sliver of its range, where only the number can be read.
        write(1.68, row, shown[row], ha="right", weight="bold")
    panel.set_title(heading, fontsize=8, loc="right", weight="bold")
    panel.set_yticks(rows, [style.plain(name) for name in names], fontsize=8)
    panel.set_xticks([0, 1], ["low end", "high end"])
    panel.set(xlim=(-0.3, 1.7), xlabel="Place in the parameter's range")
    panel.spines[["left", "bottom"]].set_visible(False)
    panel.tick_params(axis="y", length=0)
    units = [x.attrs.get("units", "") for x in parameters]
    described = {"parameter": names, "units": units, "low_end": ends[:, 0], "high_end": ends[:, 1]}
    style.record(panel, heading, "parameter value", **described, value=shown, lower=lower, upper=upper)


def loss(result: xr.Dataset) -> Figure:
    """How each start of a gradient fit came down."""
    style.need(result, "loss", "fit")
    figure, (panel,) = style.panels(1, 1, (5.0, 3.0))
    traces = result["loss"].transpose("member", "iteration").values
    lowest = np.nanmin(traces)
    measure = result.attrs.get("measure", "neg_log_likelihood")
    for member, trace, converged in zip(
        result["member"].values, traces, result["converged"].values, strict=True
    ):
        colour, line, label = (
            (style.BLUE, "-", "converged") if converged else (style.RED, "--", "not converged")
        )
        panel.plot(trace - lowest, line, color=colour, lw=1, alpha=0.7, label=label)
        steps = np.flatnonzero(np.isfinite(trace))
        style.record(
            panel, f"member {member}", f"{measure} above lowest", iteration=steps, value=trace[steps] - lowest
        )
    # Linear near 0, which a logarithmic axis could not show.
    panel.set_yscale("symlog", linthresh=1e-7 if measure == "sum_of_squares" else 0.01)
    panel.set(xlabel="Iteration", ylabel=f"{measure},\nabove its lowest ({lowest:.6g})", xlim=0, ylim=0)
    panel.grid(axis="y", color="0.92")
    style.legend(figure)
    return figure
