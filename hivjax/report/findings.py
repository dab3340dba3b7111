"""What the results say, in sentences. Every word that depends on a number is worked out from it."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from hivjax.analysis.allocation_tables import allocation_findings
from hivjax.analysis.forecasts import forecast_findings
from hivjax.analysis.impact import (
    COUNT_OUTCOMES,
    count_style,
    for_whom,
    main_quantity,
    presentation,
    with_interval,
)
from hivjax.analysis.sets import ENOUGH_FOR_PERCENTILES, good_sets, interval_name, summarise
from hivjax.core.errors import listed
from hivjax.ensemble.adequacy import conditional_on, implied_incidence, misfit
from hivjax.models.registry import family_named
from hivjax.report.figures.style import wilson
from hivjax.results.folder import CALIBRATIONS, Results

COUNTED = dict(zip(COUNT_OUTCOMES, ("infections", "HIV deaths", "people in need of ART"), strict=True))


def findings(results: Results) -> list[str]:
    """The first sentence is the headline: a misfit if there is one, or else the projection, or else the fit."""
    calibrations = [name for name in CALIBRATIONS if name in results]
    sentences = misfit(results[calibrations[0]]) if calibrations else []
    if "scenarios" in results:
        last = good_sets(results["scenarios"]).isel(time=-1)
        for label, words in presentation(last).findings:
            case = last.sel(case=label)
            sentence = words.format(
                year=f"{float(last['time']):g}", effect=_effect(case), counts=_counts(case)
            )
            sentences += [sentence.strip()] * bool(sentence)
        sentences += basis(last)
    if "allocation" in results:
        sentences += allocation_findings(results["allocation"])
    for name in calibrations[:1]:
        sentences += _calibration(name, good_sets(results[name]))
    if "tpaf" in results:
        shares = 100 * good_sets(results["tpaf"])["tpaf"].isel(time=-1)
        largest = shares.isel(muted=int(shares.mean("member").fillna(-np.inf).values.argmax()))
        sentences.append(
            f"Without transmission from “{largest['muted'].item()}”, infections from {results['tpaf'].attrs['start']} "
            f"to {float(shares['time']):g} would be fewer by {with_interval(largest, '.0f')} percent."
        )
    if "sensitivity" in results:
        total = results["sensitivity"]["total_order"].to_series().nlargest(3)
        sentences.append(
            f"The largest total Sobol indices of {results['sensitivity'].attrs['output']}: "
            f"{', '.join(f'{name} {index:.2f}' for name, index in total.items())}."
        )
    # The posterior and its projection both name what was held.
    return list(dict.fromkeys(sentences))


def basis(result: xr.Dataset) -> list[str]:
    """Which parameter sets a projection rests on, and what its intervals therefore mean."""
    count, sets = good_sets(result).sizes["member"], result.attrs["sets"]
    if count == 1:
        return [f"Projections are from one parameter set ({sets})."]
    opening = f"Projections are the mean ({interval_name(count)}) of {count:,}"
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
    words = f"{'raises' if mean > 0 else 'lowers'} {what} by {abs(mean):.{0 if abs(mean) >= 10 else 1}f}%"
    if change.size >= ENOUGH_FOR_PERCENTILES:
        _, _, lower, upper = summarise(change)
        return f"{words} (central 95%: {float(lower):+z.0f}% to {float(upper):+z.0f}%)"
    opposed = int((change * mean < 0).sum())
    dissent = f" (though it {'falls' if mean > 0 else 'rises'} in {opposed:,} of {change.size:,} sets)"
    return words + dissent * (opposed > 0)


def _effect(case: xr.Dataset) -> str:
    changes = {"incidence": "incidence_percent_change", main_quantity(case): "percent_change"}
    return " and ".join(_moves(case[name], what) for what, name in changes.items() if name in case)


def _counts(case: xr.Dataset) -> str:
    def change(name: str) -> str:
        rise = COUNT_OUTCOMES[name][1] * case[name]
        more = rise.mean() > 0
        amount = with_interval(rise if more else -rise, count_style(case[name]))
        return f"{amount} {'more' if more else 'fewer'} {COUNTED[name]}"

    # A count that is not of people, such as one per head, makes no such sentence.
    changes = [
        change(name) for name in COUNTED if name in case and case[name].attrs["units"].startswith("people")
    ]
    opening = f"{for_whom(case).capitalize()}, it" if for_whom(case) else "It"
    return f"{opening} means {listed(changes)}." if changes else ""


def _calibration(name: str, result: xr.Dataset) -> Iterator[str]:
    if name == "posterior":
        subject, predicted = "The posterior mean", result["predicted"].mean("member").values
    else:
        subject = (
            "The best gradient fit" if name == "fit" else f"The best of {result.attrs['samples']:,} sets"
        )
        predicted = result["predicted"].isel(member=0).values
    lower, upper = wilson(result["observed"].values, result["n"].values)
    inside, fitted = (lower <= predicted) & (predicted <= upper), result["fitted"].values
    held_out = (
        f", and of {inside[~fitted].sum():,} of {(~fitted).sum():,} held out" if not fitted.all() else ""
    )
    yield (
        f"{subject} lies within the 95% interval of {inside[fitted].sum():,} of {fitted.sum():,} fitted "
        f"observations ({result.attrs['data']}){held_out}."
    )
    if allows_bias(result):
        yield "The likelihood allows antenatal and behaviour data a bias, which that count leaves out."
    if name == "posterior":
        yield from (line for line in result.attrs["findings"].splitlines() if line)
    yield from forecast_findings(result, is_posterior=name == "posterior")
    yield from implied_incidence(result)
    yield from family_named(result.attrs["model"]).remarks(result)
