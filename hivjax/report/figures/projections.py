"""Figures of scenarios: their courses over time, and their impact."""

import string

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hivjax.analysis.impact import ages_of, for_whom, main_quantity, presentation
from hivjax.analysis.sets import good_sets, interval_name, summarise
from hivjax.report.figures import style
from hivjax.report.figures.calibration import assessment_of

YEARS_BEFORE = 14
LEVEL_COLOURS = (style.INK, style.SKY, style.GREEN, style.ORANGE, style.PURPLE)
SEX_LINES = {"female": "-", "male": "--"}
AXES = {
    "prevalence": (100, "Prevalence{} (%)"),
    "incidence": (1000, "Incidence{} \n(per 1,000 person-years)"),
}


def checked(result: xr.Dataset) -> xr.Dataset:
    style.need(result, "percent_change", "scenarios")
    return good_sets(result)


def case_names(result: xr.Dataset) -> dict[str, str]:
    shown = presentation(result)
    return {label: name if shown.variants else style.plain(name, 32) for label, name in shown.names.items()}


def recent(result: xr.Dataset) -> xr.Dataset:
    """From some years before the scenarios part."""
    return result.sel(time=slice(min(result.attrs["begins"], float(result["time"][-1])) - YEARS_BEFORE, None))


def _scaled(result: xr.Dataset, quantity: str) -> tuple[xr.DataArray, str]:
    if quantity not in AXES:
        return result[quantity], style.plain(result[quantity].attrs["long_name"], 30)
    scale, label = AXES[quantity]
    return scale * result[quantity], label.format(ages_of(result, ", ages "))


def _height(colour: str) -> int:
    """The first case is drawn in ink and on top, so that the years which all cases share are its own."""
    return 3 if colour == style.INK else 2


def scenario_prevalence(result: xr.Dataset) -> Figure:
    """Mean prevalence in each case: a panel for each sex or group, or for each scenario if it has variants."""
    result = recent(checked(result))
    if not (variants := presentation(result).variants):
        return _by_people(result, main_quantity(result), "scenario_prevalence")
    values, label = _scaled(result, "prevalence")
    numbers, times = np.unique(result["scenario"]), result["time"].values
    figure, axes = style.panels(len(numbers), 2, (4.8, 3.3), sharey="row")
    for number, panel, letter in zip(numbers, axes, string.ascii_uppercase, strict=False):
        cases = values.isel(case=values["scenario"].values == number)
        own, _, lower, upper = (
            x.sel(sex=list(SEX_LINES)).transpose("case", "sex", "time").values for x in summarise(cases)
        )
        for at, (case, colour) in enumerate(zip(cases["case"].values, LEVEL_COLOURS, strict=False)):
            for (sex, line), mean, low, high in zip(
                SEX_LINES.items(), own[at], lower[at], upper[at], strict=True
            ):
                # A band for every line would hide them all.
                if at in (0, len(own) - 1):
                    panel.fill_between(times, low, high, color=colour, alpha=0.1, lw=0)
                name = variants[case] if sex == "female" else None
                panel.plot(times, mean, line, color=colour, lw=1.4, label=name, zorder=_height(colour))
                style.record(
                    panel, variants[case], label, sex=sex, year=times, value=mean, lower=low, upper=high
                )
        style.over_time(panel, times, label)
        style.title(
            panel, f"{letter}. Scenario {number}: " + cases["description"].values[0].replace("; ", "; \n")
        )
        panel.legend(fontsize=8, frameon=False, loc="upper left")
    style.from_zero(axes)
    lines = [
        Line2D([], [], color=style.GREY, ls=line, label=style.PEOPLE[sex]) for sex, line in SEX_LINES.items()
    ]
    count = result.sizes["member"]
    band = Patch(
        color=style.GREY, alpha=0.25, lw=0, label=f"{interval_name(count)}, for the first and last case"
    )
    figure.legend(handles=[*lines, *[band] * (count > 1)], loc="outside lower center", ncols=3, frameon=False)
    return figure


def scenario_incidence(result: xr.Dataset) -> Figure:
    """Mean incidence in each case, or in those that the model's paper shows, with a panel for each sex or group."""
    style.need(result, "incidence", "scenarios, for a model that reports incidence")
    return _by_people(recent(checked(result)), "incidence", "scenario_incidence")


def _by_people(result: xr.Dataset, quantity: str, name: str) -> Figure:
    labels = presentation(result).featured.get(name, result["case"].values.tolist())
    values, label = _scaled(result, quantity)
    parts = {"": values}
    for axis in set(values.dims) - {"case", "member", "time"}:
        known = values.dropna(str(axis), how="all")[axis].values.tolist()
        known = list(SEX_LINES) if set(SEX_LINES) <= set(known) else known
        parts = {style.PEOPLE.get(one, style.plain(one)): values.sel({axis: one}) for one in known}
    size = (4.6, 3.2 + 0.07 * len(labels))
    figure, axes = style.panels(len(parts), 2, size, sharey=len(parts) <= 2)
    colours = (style.INK, *style.COLOURS[:-1])
    lines, names = {}, case_names(result)
    for panel, (people, own) in zip(axes, parts.items(), strict=True):
        for at, case in enumerate(labels):
            mean, _, lower, upper = summary = summarise(own.sel(case=case))
            style.record_summary(panel, names[case], label, summary)
            turn, place = divmod(at, len(colours))
            (lines[names[case]],) = panel.plot(
                mean["time"],
                mean,
                ("-", "--", ":")[turn % 3],
                color=colours[place],
                lw=1.6,
                zorder=_height(colours[place]),
            )
            panel.fill_between(
                mean["time"],
                lower,
                upper,
                color=colours[place],
                alpha=0.12 if len(labels) <= 3 else 0.08,
                lw=0,
            )
        style.over_time(panel, values["time"].values, label)
        style.title(panel, people)
    style.from_zero(axes)
    count = result.sizes["member"]
    band = {f"{interval_name(count)} of {count:,} sets": Patch(color=style.GREY, alpha=0.25, lw=0)}
    style.legend(figure, lines | (band if count > 1 else {}))
    return figure


def prevalence_by_sex(result: xr.Dataset, calibration: xr.Dataset | xr.DataTree | None = None) -> Figure:
    """Each set's epidemic in the first comparator, which in the paper's scenarios has no ART.

    Given a sweep, a fit or a posterior, it adds those of its observations that are of the same sex and ages.
    """
    result = checked(result)
    case = result.sel(case=result["comparator"].values[0])
    values, label = _scaled(case, "prevalence")
    sexes = {sex: people for sex, people in style.PEOPLE.items() if sex in values["sex"]}
    figure, axes = style.panels(len(sexes), 3, (3.3, 3.0), sharey=True)
    for panel, (sex, people) in zip(axes, sexes.items(), strict=True):
        style.draw_sets(panel, values.sel(sex=sex), label)
        if calibration is not None:
            rows = assessment_of(calibration)
            ages = np.array(
                [f"{a:g}-{b:g}" for a, b in zip(rows["age_min"].values, rows["age_max"].values, strict=True)]
            )
            alike = (
                (rows["quantity"] == "prevalence")
                & (rows["survey"] == "household")
                & (rows["group"] == "all")
            )
            alike &= (rows["sex"] == sex) & ((ages == result.attrs["ages"]) | (not result.attrs["ages"]))
            style.draw_observations(panel, rows.isel(observation=alike.values), 100, label)
        style.over_time(panel, values["time"].values, label)
        style.title(panel, people)
    figure.suptitle(case_names(result)[case["case"].item()], fontsize=10)
    style.from_zero(axes)
    style.legend(figure)
    return figure


def impact(result: xr.Dataset) -> Figure:
    """Each case against its comparator at the horizon: the mean paired difference, and its interval across sets."""
    result = checked(result)
    last = result.isel(time=-1, case=(result["case"] != result["comparator"]).values)
    titles = {
        "percent_change": style.plain(main_quantity(result).capitalize()),
        "infections_averted": "Infections averted",
        "hiv_deaths_averted": "HIV deaths averted",
        "extra_in_need_of_art": "Extra in need of ART",
    }
    units = {"percent": "% change", "1": "in the model's units"}
    outcomes = {
        name: f"{title} \n({units.get(own := last[name].attrs['units'], own)})"
        for name, title in titles.items()
        if name in last
    }
    names = [case_names(result)[case] for case in last["case"].values]
    lines = max(name.count("\n") for name in names) + 1
    figure, axes = style.panels(len(outcomes), 2, (4.8, (0.04 + 0.15 * lines) * len(names) + 0.9))
    rows = np.arange(len(names))
    for panel, (name, label) in zip(axes, outcomes.items(), strict=True):
        mean, _, lower, upper = summary = summarise(last[name])
        style.record_summary(panel, "mean", label, summary, case=[style.unwrapped(x) for x in names])
        panel.axvline(0, color=style.GREY, lw=0.8)
        panel.hlines(rows, lower, upper, color=style.SKY, lw=3)
        panel.plot(mean, rows, "o", color=style.BLUE, ms=5)
        panel.set(xlabel=label, ylim=(len(names) - 0.4, -0.6))
        panel.set_yticks(rows, names, fontsize=8 if len(names) > 8 else 9)
        style.in_thousands(panel.xaxis)
        panel.grid(axis="y", color="0.92")
    count, heading = (
        result.sizes["member"],
        f"By {float(last['time']):g}, {for_whom(result)}".removesuffix(", "),
    )
    figure.suptitle(
        heading + f": mean and {interval_name(count)} of {count:,} sets" * (count > 1), fontsize=10
    )
    return figure
