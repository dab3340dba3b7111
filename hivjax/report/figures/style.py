"""What the figures share: colours, panels, legends, and how sets and observations are drawn."""

import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator
from scipy.special import ndtri

from hivjax.analysis.sets import ENOUGH_FOR_PERCENTILES, Summary, interval_name, summarise
from hivjax.core.errors import InputError

# Okabe and Ito's palette, which stays distinct under the common forms of colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442",
)  # fmt: skip
INK, GREY, HELD_OUT = "#222222", "#888888", "#FDF0E6"
PEOPLE = {"female": "Women", "male": "Men", "both": "Both sexes"}

_NUMBERS: WeakKeyDictionary[Axes, list[dict[str, Any]]] = WeakKeyDictionary()


def need(result: xr.Dataset, name: str, maker: str) -> None:
    if name not in result.variables:
        raise InputError(f"this figure needs the result of {maker}, which has `{name}`.")


def panels(
    count: int, columns: int, size: tuple[float, float] = (3.3, 2.8), **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each `size` inches, with room for a legend.

    Give each panel its own labels: a narrow page shows them one under another.
    """
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(columns * size[0], 5.0), rows * size[1] + 0.6), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for unused in grid[count:]:
        unused.remove()
    for panel in grid[:count]:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9, labelleft=True, labelbottom=True)
        panel.set_axisbelow(True)
    return figure, grid[:count]


def plain(text: object, width: int = 44) -> str:
    """Users' text, wrapped, with nothing in it read as mathematics."""
    return textwrap.fill(str(text), width, drop_whitespace=False).replace("$", r"\$")


def unwrapped(text: str) -> str:
    """A figure's text on one line, as the user wrote it. Our own labels keep a space before each break."""
    return text.replace("\n", "").replace(r"\$", "$")


def record(panel: Axes, series: str, measure: str, **columns: Any) -> None:
    """Keep the numbers of something drawn, for `numbers`."""
    arrays = dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
    _NUMBERS.setdefault(panel, []).append(
        {"series": unwrapped(series), "measure": unwrapped(measure), **arrays}
    )


def numbers(figure: Figure) -> pd.DataFrame:
    """What a figure shows, with a row for each point."""
    frame = pd.concat(
        pd.DataFrame({"panel": unwrapped(panel.get_title("left")), **drawn})
        for panel in figure.axes
        for drawn in _NUMBERS.get(panel, ())
    )
    last = [name for name in ("value", "lower", "upper") if name in frame]
    return frame[[*frame.columns.drop(last), *last]]


def record_summary(panel: Axes, series: str, measure: str, summary: Summary, **columns: Any) -> None:
    """Keep a mean and its interval, by year unless `columns` say otherwise."""
    columns = columns or {"year": summary.mean["time"]}
    record(panel, series, measure, **columns, value=summary.mean, lower=summary.lower, upper=summary.upper)


def in_thousands(*axes: Axis) -> None:
    """Ticks such as 20k and 1.5M."""
    for axis in axes:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(
            lambda x, _: EngFormatter(sep="")(x).replace("G", "bn") if abs(x) >= 1 else f"{x:zg}"
        )


def title(panel: Axes, text: str) -> None:
    panel.set_title(text, fontsize=10, loc="left")


def over_time(panel: Axes, times: Float[np.ndarray, " time"], label: str) -> None:
    first, last = times[0], times[-1]
    panel.set(xlim=(first, last) if first < last else None, xlabel="Year", ylabel=label)
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    panel.grid(axis="y", color="0.92")


def from_zero(axes: Iterable[Axes]) -> None:
    """Call it last: a limit that is set no longer follows what is drawn."""
    for panel, top in [(panel, panel.get_ylim()[1]) for panel in axes]:
        panel.set_ylim(0, top)


def legend(figure: Figure, first: Mapping[str, Any] = {}) -> None:
    """One legend under all the panels, with each label once, after the handles in `first`."""
    found = dict(first)
    for panel in figure.axes:
        found |= {label: handle for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)}
    longest = max(len(line) for label in found for line in label.split("\n"))
    columns = int(np.clip(figure.get_figwidth() // (0.7 + 0.07 * longest), 1, 4))
    figure.legend(found.values(), found, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)


def draw_sets(
    panel: Axes, values: xr.DataArray, measure: str, ages: list[str] | None = None, ranked: bool = False
) -> None:
    """The sets' mean in their band, over time or over `ages`. Of a few that are `ranked`, the first instead."""
    count, summary, name = values.sizes["member"], summarise(values), "model, mean"
    if ranked and count < ENOUGH_FOR_PERCENTILES:
        summary, name = summary._replace(mean=values.isel(member=0)), "model, first set"
    places = np.arange(len(ages)) if ages else values["time"].values
    panel.plot(places, summary.mean, color=BLUE, lw=2, label=name)
    if count > 1:
        band = f"{interval_name(count)} of {count:,} sets"
        panel.fill_between(places, summary.lower, summary.upper, color=BLUE, alpha=0.25, lw=0, label=band)
    record_summary(panel, name, measure, summary, **({"ages": ages} if ages else {}))


def wilson(share: Float[np.ndarray, " row"], n: Float[np.ndarray, " row"]) -> Float[np.ndarray, "2 row"]:
    """Wilson's 95% interval, which stays within 0 and 1 for small samples."""
    weight = ndtri(0.975) ** 2 / n
    half = np.sqrt(weight * np.maximum(share * (1 - share), 0) + weight**2 / 4)
    return (share + weight / 2 + np.array([-half, half])) / (1 + weight)


def draw_observations(
    panel: Axes, rows: xr.Dataset, scale: float, measure: str, ages: list[str] | None = None
) -> None:
    """Points with their 95% intervals, over time or over `ages`. Those held out are hollow, on a shaded ground."""
    years, observed = rows["year"].values, scale * rows["observed"].values
    ends = scale * wilson(rows["observed"].values, rows["n"].values)
    places = np.arange(len(ages)) if ages else years
    for fitted, label, marker, colour, face in (
        (True, "data, 95% interval", "o", INK, INK),
        (False, "held-out data", "D", RED, "white"),
    ):
        if not (own := rows["fitted"].values == fitted).any():
            continue
        look: dict[str, Any] = {"fmt": marker, "color": colour, "mfc": face, "ms": 4, "lw": 1, "zorder": 5}
        panel.errorbar(places[own], observed[own], abs(ends - observed)[:, own], label=label, **look)
        where = {"year": years[own]} | ({"ages": np.array(ages)[own]} if ages else {})
        record(panel, label, measure, **where, value=observed[own], lower=ends[0, own], upper=ends[1, own])
        if not fitted and ages:
            panel.set_facecolor(HELD_OUT)
        elif not fitted:
            end = max(years.max(), panel.get_xlim()[1]) + 50
            panel.axvspan(rows.attrs["fit_before"], end, color=HELD_OUT, lw=0, zorder=0)
