"""Scoring a calibration's forecast of the rows that were held out, beside two forecasts that need no model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from hivjax.analysis.impact import Table
from hivjax.analysis.sets import good_sets
from hivjax.data.measures import FLOOR
from hivjax.data.parameter_tables import name_in

LEVEL = 0.9
OLDEST = 120
FORECASTS = {
    "model": "the model",
    "carried": "last survey carried forward",
    "aged": "the same, aged by cohort",
}


class Score(NamedTuple):
    """For the held-out rows of one quantity.

    Attributes:
        errors: The root mean square error of each of `FORECASTS`. NaN where no earlier survey gives one.
        inside: How many rows lie in the forecast's interval, which allows for sampling error and the model's own.
    """

    quantity: str
    rows: int
    errors: dict[str, float]
    inside: int


def held_out_rows(result: xr.Dataset) -> pd.DataFrame:
    """The held-out rows, with each forecast, and the `place` from 0 to 1 of the observed value in the model's."""
    result = good_sets(result)
    rows = result[["observed", "n"]].to_dataframe().fillna({"age_min": 0, "age_max": OLDEST - 1})
    predicted = result["predicted"].values.astype(float).clip(FLOOR, 1 - FLOOR)
    error = (
        result[name_in(result, name)].values[:, None]
        if (name := result.attrs.get("error_parameter"))
        else 0.0
    )
    n = rows["n"].to_numpy()
    # Half a case keeps a survey that found none, or only cases, on the logit scale.
    seen = special.logit(rows["observed"].to_numpy().clip(0.5 / (n + 1), 1 - 0.5 / (n + 1)))
    spread = np.sqrt(1 / (n * predicted * (1 - predicted)) + error**2)
    rows["model"], rows["place"] = (
        predicted.mean(0),
        special.ndtr((seen - special.logit(predicted)) / spread).mean(0),
    )
    earlier, later = rows[rows["fitted"]], rows[~rows["fitted"]]
    baselines = [_from_last_survey(row, earlier) for _, row in later.iterrows()]
    return later.assign(carried=[x[0] for x in baselines], aged=[x[1] for x in baselines])


def _from_last_survey(row: pd.Series, earlier: pd.DataFrame) -> tuple[float, float]:
    """The last value seen at this row's ages, and the last seen in the same people when they were younger.

    Each year of age takes its value from the latest and narrowest row that covers it, or else from the nearest age.
    """
    kind = ["quantity", "survey", "sex", "group"]
    alike = earlier[(earlier[kind] == row[kind]).all(axis=1)]
    if alike.empty:
        return np.nan, np.nan
    alike = alike.assign(narrowness=alike["age_min"] - alike["age_max"]).sort_values(["year", "narrowness"])
    values = np.full(OLDEST, np.nan)
    for one in alike.itertuples():
        values[int(one.age_min) : int(min(one.age_max, OLDEST)) + 1] = one.observed
    known = np.flatnonzero(np.isfinite(values))
    ages, gap = (
        np.arange(row["age_min"], min(row["age_max"], OLDEST - 1) + 1),
        row["year"] - alike["year"].max(),
    )
    carried, aged = (float(np.interp(ages - years, known, values[known]).mean()) for years in (0, gap))
    return carried, aged


def scores(result: xr.Dataset) -> Iterator[Score]:
    """Where a baseline exists for some rows of a quantity, all three forecasts are scored on those rows alone."""
    for quantity, rows in held_out_rows(result).groupby("quantity", sort=False):
        rows = rows.dropna(subset="carried") if rows["carried"].notna().any() else rows
        errors = {name: float(np.sqrt(((rows[name] - rows["observed"]) ** 2).mean())) for name in FORECASTS}
        yield Score(str(quantity), len(rows), errors, int(((rows["place"] - 0.5).abs() <= LEVEL / 2).sum()))


def forecast_table(result: xr.Dataset, is_posterior: bool) -> Table | None:
    """None if nothing was held out. Only a posterior has a forecast interval."""
    rows = [
        [
            score.quantity.replace("_", " "),
            f"{score.rows:,}",
            *(f"{100 * error:.2f}" if np.isfinite(error) else "n/a" for error in score.errors.values()),
            *[f"{score.inside:,}"] * is_posterior,
        ]
        for score in scores(result)
    ]
    header = [
        "quantity",
        "rows",
        *FORECASTS.values(),
        *[f"rows in the {LEVEL:.0%} forecast interval"] * is_posterior,
    ]
    caption = f"Forecasts of the rows held out, from {result.attrs['fit_before']:g} on"
    caption += ": root mean square error, in points"
    note = "The model's forecast is the mean over the sets."
    note += (
        " Its interval includes the survey's sampling error, and any error of the model's own." * is_posterior
    )
    return Table(caption, header, rows, note=note) if rows else None


def forecast_findings(result: xr.Dataset, is_posterior: bool) -> Iterator[str]:
    for score in scores(result):
        model, *baselines = (100 * error for error in score.errors.values())
        if np.isfinite(best := min(baselines)):
            inside = f"; {score.inside:,} lie in its {LEVEL:.0%} interval" * is_posterior
            yield (
                f"Its forecast of {score.rows:,} held-out row(s) of {score.quantity.replace('_', ' ')} is off by "
                f"{model:.2g} points (RMS), {'better' if model < best else 'no better'} than the {best:.2g} of "
                f"carrying the last survey forward{' by cohort' * (best < baselines[0])}{inside}."
            )
