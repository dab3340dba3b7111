"""What the figures share: colours, panels, legends, and how sets and observations are drawn."""

import math
import textwrap
from collections.abc import Iterable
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

from hivjax.analysis.sets import ENOUGH_FOR_PERCENTILES, summarise
from hivjax.core.errors import InputError

# Okabe and Ito's palette, which stays distinct under the common forms of colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442",
)  # fmt: skip
INK, GREY = "#222222", "#888888"
PEOPLE = {"female": "Women", "male": "Men", "both": "Both sexes"}

_NUMBERS: WeakKeyDictionary[Axes, list[dict[str, Any]]] = WeakKeyDictionary()


def need(result: xr.Dataset, name: str, maker: str) -> None:
    if name not in result.variables:
        raise InputError(f"this figure needs the result of {maker}, which has `{name}`.")


def panels(
    count: int, columns: int, size: tuple[float, float] = (3.3, 2.8), **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each `size` inches, with room for a legend."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(columns * size[0], 6.5), rows * size[1] + 0.6), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for unused in grid[count:]:
        unused.remove()
    for panel in grid[:count]:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
        panel.set_axisbelow(True)
    return figure, grid[:count]


def plain(text: object, width: int = 44) -> str:
    """Users' text, wrapped, with nothing in it read as mathematics."""
    return textwrap.fill(str(text), width).replace("$", r"\$")


def unwrapped(text: str) -> str:
    """A figure's text on one line, as the user wrote it."""
    return text.replace("\n", " ").replace(r"\$", "$")


def record(panel: Axes, series: str, measure: str, **columns: Any) -> None:
    """Keep the numbers of something drawn, for `numbers`."""
    arrays = {name: np.atleast_1d(values) for name, values in columns.items()}
    _NUMBERS.setdefault(panel, []).append(
        {"series": unwrapped(series), "measure": unwrapped(measure), **arrays}
    )


def numbers(figure: Figure) -> pd.DataFrame:
    """What a figure shows, with a row for each point."""
    return pd.concat(
        pd.DataFrame({"panel": unwrapped(panel.get_title("left")), **drawn})
        for panel in figure.axes
        for drawn in _NUMBERS.get(panel, ())
    )


def in_thousands(*axes: Axis) -> None:
    """Ticks such as 20k and 1.5M."""
    for axis in axes:
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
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


def legend(figure: Figure, columns: int = 4) -> None:
    """One legend under all the panels, with each label once."""
    found: dict[str, Any] = {}
    for panel in figure.axes:
        found |= {label: handle for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)}
    figure.legend(found.values(), found, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)


def draw_sets(panel: Axes, values: xr.DataArray, colour: str = BLUE) -> None:
    """A line for each of a few sets, the first in bold; or the mean and central 95% of many."""
    count, time = values.sizes["member"], values["time"].values
    if count >= ENOUGH_FOR_PERCENTILES:
        mean, _, lower, upper = summarise(values)
        panel.fill_between(time, lower, upper, color=colour, alpha=0.25, lw=0, label="central 95%")
        panel.plot(time, mean, color=colour, lw=2, label=f"mean of {count:,} sets")
        return
    first, *others = values.transpose("member", "time").values
    panel.plot(time, first, color=colour, lw=2, label="first set")
    for curve in others:
        panel.plot(
            time, curve, color=colour, lw=0.8, alpha=0.4, label=f"{count - 1} other set{'s' * (count > 2)}"
        )


def wilson(share: Float[np.ndarray, " row"], n: Float[np.ndarray, " row"]) -> Float[np.ndarray, "2 row"]:
    """Wilson's 95% interval, which stays within 0 and 1 for small samples."""
    weight = ndtri(0.975) ** 2 / n
    half = np.sqrt(weight * np.maximum(share * (1 - share), 0) + weight**2 / 4)
    return (share + weight / 2 + np.array([-half, half])) / (1 + weight)


def draw_observations(panel: Axes, rows: xr.Dataset, scale: float) -> None:
    """Points with their 95% intervals. Those held out are hollow, on a shaded ground."""
    for fitted, label in ((True, "data, 95% interval"), (False, "held-out data")):
        own = rows.isel(observation=rows["fitted"].values == fitted)
        if not own.sizes["observation"]:
            continue
        year, observed = own["year"].values, own["observed"].values
        reach = scale * np.abs(wilson(observed, own["n"].values) - observed)
        face = INK if fitted else "white"
        panel.errorbar(
            year, scale * observed, reach, fmt="o", ms=4, lw=1, color=INK, mfc=face, label=label, zorder=5
        )
        if not fitted:
            panel.axvspan(
                rows.attrs["fit_before"],
                max(year.max(), panel.get_xlim()[1]) + 50,
                color="0.5",
                alpha=0.1,
                lw=0,
            )
