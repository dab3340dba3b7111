"""What the results say, in sentences. Every word that depends on a number is worked out from it."""

import itertools
import json
import math
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import special

from hivjax.analysis.allocation_tables import PROJECTION
from hivjax.analysis.forecasts import forecast_findings
from hivjax.analysis.impact import (
    COUNT_OUTCOMES,
    for_whom,
    main_quantity,
    presentation,
    with_interval,
)
from hivjax.analysis.sets import ENOUGH_FOR_PERCENTILES, good_sets, interval_name, summarise
from hivjax.core.errors import listed
from hivjax.ensemble.adequacy import conditional_on, implied_incidence, misfit
from hivjax.models.registry import family_named
from hivjax.report.figures.calibration import measured, people
from hivjax.report.figures.style import wilson
from hivjax.results.folder import CALIBRATIONS, Results

COUNTED = dict(zip(COUNT_OUTCOMES, ("infections", "HIV deaths", "people in need of ART"), strict=True))
MOST_FINDINGS = 4
# A fit is called rough if chance alone would leave so few of the data's intervals met less often than this.
ROUGH = 0.05


def findings(results: Results) -> list[str]:
    """For a terminal. The first is the headline: a misfit if there is one, or else the projection, or else the fit."""
    name = calibration_of(results)
    sentences = [*(misfit(results[name]) if name else ()), *itertools.chain(*answers(results).values())]
    sentences += cautions(results)
    if name:
        sentences += fit_in_words(name, results[name])
    return list(dict.fromkeys(sentences))


def calibration_of(results: Results) -> str:
    """The name of the most refined calibration, by which the fit is judged. Empty if there is none."""
    return next((name for name in CALIBRATIONS if name in results), "")


def answers(results: Results) -> dict[str, list[str]]:
    """The findings of each result that has any, by its name."""
    makers = {"scenarios": _scenarios, "allocation": _budget, "tpaf": _tpaf, "sensitivity": _sensitivity}
    return {name: list(make(results[name])) for name, make in makers.items() if name in results}


def main_findings(results: Results) -> list[str]:
    """A few to open with: each result's first, then more scenarios, then what the model makes of the last data."""
    found = answers(results)
    room = MOST_FINDINGS - len(found)
    main = [x for name, own in found.items() for x in own[: 1 + room * (name == "scenarios")]]
    if name := calibration_of(results):
        main += itertools.islice(_estimates(name, good_sets(results[name])), MOST_FINDINGS - len(main))
    return main


def cautions(results: Results) -> list[str]:
    """What the findings rest on, and any warning from the jobs that made them."""
    sentences = []
    for name in ("scenarios", "tpaf", "allocation"):
        if name in results:
            sentences += [*basis(results[name]), *lines(results[name], "costing")]
    if "allocation" in results:
        sentences += lines(results["allocation"], "findings")
        sentences.insert(0, PROJECTION.format(until=results["allocation"].attrs["until"]))
    elif "scenarios" in results:
        sentences.insert(0, "This is a model's projection, and holds only as far as its assumptions do.")
    if "posterior" in results:
        sentences += lines(results["posterior"], "findings")
    if "sensitivity" in results:
        sentences += lines(results["sensitivity"], "notes")
    # The posterior and its projection both name what was held.
    return list(dict.fromkeys(filter(None, sentences)))


def lines(result: xr.Dataset, key: str) -> list[str]:
    return str(result.attrs.get(key, "")).splitlines()


def _scenarios(result: xr.Dataset) -> Iterator[str]:
    last = good_sets(result.isel(time=-1))
    for label, own in itertools.groupby(presentation(last).findings, key=lambda finding: finding[0]):
        case, words = last.sel(case=label), " ".join(words for _, words in own)
        yield words.format(
            year=f"{float(last['time']):g}", effect=_effect(case), counts=_counts(case)
        ).strip()


def _budget(result: xr.Dataset) -> Iterator[str]:
    attrs, best = result.attrs, result["outcome"].sel(budget=result.attrs["total"])
    gains = (result["spend"].mean("period") - result["today_spend"]).to_series().sort_values(ascending=False)
    most = [f"“{name}”" for name in gains[gains > 0.01 * attrs["total"]].index[:3]]
    today, scaled = (
        _change(best - result[x], attrs["minimise"]) for x in ("today_outcome", "scaled_outcome")
    )
    yield (
        f"Projected to {attrs['until']:g}, the best split of US$ {_rounded(attrs['total'])} a year means {today} "
        f"against today's spending of US$ {_rounded(float(result['today_spend'].sum()))}. "
        + (f"It adds most to {listed(most)}. " if most else "")
        + f"Against the same total in today's shares, it means {scaled}."
    )


def _tpaf(result: xr.Dataset) -> Iterator[str]:
    shares = 100 * good_sets(result)["tpaf"].isel(time=-1)
    largest = shares.isel(muted=int(shares.mean("member").fillna(-np.inf).values.argmax()))
    yield (
        f"Without transmission from “{largest['muted'].item()}”, infections from {result.attrs['start']} "
        f"to {float(shares['time']):g} would be fewer by {with_interval(largest, '.0f')} percent."
    )


def _sensitivity(result: xr.Dataset) -> Iterator[str]:
    leading = result.sel(factor=result["total_order"].to_series().nlargest(3).index)
    shares = [
        f"{name} ({share:.0%}; 95% interval {lower:z.0%} to {upper:.0%})"
        for name, share, lower, upper in zip(
            *(leading[x].values for x in ("factor", "total_order", "total_order_lower", "total_order_upper")),
            strict=True,
        )
    ]
    if shares:
        yield f"What matters most to {result.attrs['output']}, by total Sobol index, is {listed(shares)}."


def _estimates(name: str, result: xr.Dataset) -> Iterator[str]:
    """The model's value for the latest fitted survey of each kind of people, with its ages pooled by their numbers."""
    rows = result[["observed", "n"]].to_dataframe().reset_index(drop=True).query("fitted")
    count, kind = result.sizes["member"], ["quantity", "survey", "sex", "group"]
    for _, every in rows.sort_values("year", ascending=False, kind="stable").groupby(kind, sort=False):
        own, row = every[every["year"] == every["year"].max()], every.iloc[0]
        scale, units = (1000, " per 1,000 person-years") if row["quantity"] == "incidence" else (100, "%")
        weights = scale * (own["n"] / own["n"].sum()).to_numpy()
        pooled = xr.DataArray(result["predicted"].values[:, own.index] @ weights, dims="member")
        mean, _, lower, upper = (float(x) for x in summarise(pooled))
        value = mean if name == "posterior" else float(pooled[0])
        spread = f" ({interval_name(count)} of {count:,} sets: {lower:.1f} to {upper:.1f})" * (count > 1)
        who = people(row["sex"], row["group"], own["age_min"].min(), own["age_max"].max())
        yield (
            f"For {who} surveyed in {math.floor(row['year'])}, the model puts "
            f"{measured(row['quantity'], row['survey'])} at {value:.1f}{units}{spread}. "
            f"The data have {own['observed'] @ weights:.1f}{units}."
        )


def basis(result: xr.Dataset) -> list[str]:
    """Which parameter sets a projection rests on, and what its intervals therefore mean."""
    count, sets = (good_sets(result) if "status" in result else result).sizes["member"], result.attrs["sets"]
    subject = "The budget's figures" if "budget" in result.dims else "Projections"
    if count == 1:
        return [f"{subject} are from one parameter set ({sets}), so they show no uncertainty."]
    opening = f"{subject} are the mean ({interval_name(count)}) of {count:,}"
    if "held" not in result.attrs:
        return [
            f"{opening} parameter sets, from {sets}. It is no posterior interval unless they are posterior draws."
        ]
    return [f"{opening} posterior draws, from {sets}.", *conditional_on(json.loads(result.attrs["held"]))]


def allows_bias(calibration: xr.Dataset) -> bool:
    """Whether the likelihood lets some of the data lie to one side of the model at no cost."""
    biased = bool((calibration["survey"] != "household").any())
    return biased and calibration.attrs["likelihood"] == "logit-normal"


def _moves(change: xr.DataArray, what: str) -> str:
    """Such as "raises prevalence by 12%", for the mean of a percent change, with its interval or dissenting sets."""
    mean = float(change.mean(skipna=False))
    if not np.isfinite(mean):
        return f"leaves the change in {what} undefined"
    if abs(mean) < 0.05:
        low, high = float(change.min()), float(change.max())
        cancelling = f" on average ({low:+z.1f}% to {high:+z.1f}% across the sets)"
        return f"leaves {what} unchanged" + cancelling * (max(-low, high) >= 0.05)
    verb, digits = "raise" if mean > 0 else "lower", 0 if abs(mean) >= 10 else 1
    amount = f"{what} by {abs(mean):.{digits}f}%"
    if change.size >= ENOUGH_FOR_PERCENTILES:
        _, _, lower, upper = (float(x) for x in summarise(change))
        verb = f"may {verb}" if lower < 0 < upper else f"{verb}s"
        return f"{verb} {amount} (central 95%: {lower:+z.{digits}f}% to {upper:+z.{digits}f}%)"
    opposed = int((change * mean < 0).sum())
    dissent = f", though it {'falls' if mean > 0 else 'rises'} in {opposed:,} of {change.size:,} sets"
    spread = f"range: {float(change.min()):+z.{digits}f}% to {float(change.max()):+z.{digits}f}%"
    return f"{verb}s {amount}" + f" ({spread}{dissent * (opposed > 0)})" * (change.size > 1)


def _effect(case: xr.Dataset) -> str:
    changes = {"incidence": "incidence_percent_change", main_quantity(case): "percent_change"}
    return " and ".join(_moves(case[name], what) for what, name in changes.items() if name in case)


def _rounded(number: float) -> str:
    """To three figures, as "136,000" or "61.3 million"."""
    number = float(f"{number:.3g}")
    for size, name in ((1e9, "billion"), (1e6, "million")):
        if abs(number) >= size:
            return f"{number / size:g} {name}"
    return f"{number:z,.0f}" if abs(number) >= 1 else f"{number:z.2g}"


def _change(rise: xr.DataArray, what: str) -> str:
    """Such as "6,080 (2,450 to 10,200) fewer infections". An interval that spans zero is no clear change."""
    mean, _, lower, upper = (float(x) for x in summarise(rise))
    if not np.isfinite(mean):
        return f"an undefined change in {what}"
    if lower == upper == 0:
        return f"no change in {what}"
    if lower < 0 < upper:
        return f"no clear change in {what} (from {_rounded(-lower)} fewer to {_rounded(upper)} more)"
    spread = " ({} to {})".format(*map(_rounded, sorted([abs(lower), abs(upper)]))) * (rise.size > 1)
    return f"{_rounded(abs(mean))}{spread} {'more' if mean > 0 else 'fewer'} {what}"


def _counts(case: xr.Dataset) -> str:
    # A count that is not of people, such as one per head, makes no such sentence.
    changes = [
        _change(COUNT_OUTCOMES[name][1] * case[name], what)
        for name, what in COUNTED.items()
        if name in case and case[name].attrs["units"].startswith("people")
    ]
    opening = f"{for_whom(case).capitalize()}, it" if for_whom(case) else "It"
    return f"{opening} means {listed(changes)}." if changes else ""


def verdict(name: str, result: xr.Dataset) -> str:
    """Whether the model fits, in a few words."""
    if misfit(result):
        return "No."
    met, fitted = _intervals_met(name, good_sets(result)), result["fitted"].values
    close, forecast = (
        special.bdtr(own.sum(), own.size, 0.95) >= ROUGH for own in (met[fitted], met[~fitted])
    )
    if not close:
        return "Only roughly."
    return "Yes." if forecast else "Yes, but it misses data that were held out."


def _intervals_met(name: str, result: xr.Dataset) -> np.ndarray:
    """For each observation, whether its 95% interval holds a posterior's mean, or else the best set's value."""
    predicted = (
        result["predicted"].mean("member") if name == "posterior" else result["predicted"].isel(member=0)
    )
    lower, upper = wilson(result["observed"].values, result["n"].values)
    return (lower <= predicted.values) & (predicted.values <= upper)


def fit_in_words(name: str, result: xr.Dataset) -> Iterator[str]:
    """How close a calibration comes to the data, how it forecasts, and what it implies."""
    result = good_sets(result)
    subject = "The model's mean" if name == "posterior" else "The model's best fit"
    inside, fitted = _intervals_met(name, result), result["fitted"].values
    held_out = (
        f", and of {inside[~fitted].sum():,} of {(~fitted).sum():,} held out" if not fitted.all() else ""
    )
    yield (
        f"{subject} lies within the 95% interval of {inside[fitted].sum():,} of {fitted.sum():,} fitted "
        f"measurements{held_out}. A perfect model would do so for about 19 in 20."
    )
    if allows_bias(result):
        yield "The likelihood allows antenatal and behaviour data a bias, which that count leaves out."
    yield from forecast_findings(result, is_posterior=name == "posterior")
    yield from implied_incidence(result)
    yield from family_named(result.attrs["model"]).remarks(result)
