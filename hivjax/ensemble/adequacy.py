"""What a calibration owes its reader first: whether the model fits, what the data moved, and what it implies."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr
from scipy import special

from hivjax.core.errors import listed, log, option
from hivjax.core.parameters import Parameter
from hivjax.data import measures
from hivjax.data.parameter_tables import name_in
from hivjax.models.registry import family_named

# A misfit is reported if sampling error alone would give one as large less often than this.
BY_CHANCE = 0.001
WORST_ROWS = 3
# An error of the model's own that is fitted to the data would hide any misfit, so only this much logit is allowed for.
LARGEST_ERROR = 0.25
# A parameter has moved if its distribution is this far from the prior's (Kolmogorov's distance), beyond chance.
MOVED = 0.1


def misfit(result: xr.Dataset) -> list[str]:
    """Sentences on an assessment whose best set does not fit the data. Empty if it fits."""
    good = result.isel(member=result["status"].values == 0, observation=result["fitted"].values)
    best = good.isel(member=int(good["neg_log_likelihood"].values.argmin()))
    errors, count = _standard_errors_off(best), best.sizes["observation"]
    if special.chdtrc(count, total := (errors**2).sum()) >= BY_CHANCE:
        return []
    worst = [best.isel(observation=at) for at in np.argsort(-np.abs(errors))[:WORST_ROWS]]
    rows = "; ".join(
        f"{_row_name(x)}: observed {float(x['observed']):.3g}, model {float(x['predicted']):.3g}"
        for x in worst
    )
    chi_square = f"{total:,.0f}" if total < 1e6 else f"{total:.2g}"
    return [
        f"The model does not fit these data: the best set's chi-square is {chi_square} on {count:,} fitted row(s), "
        f"where chance alone would give about {count:,}. Do not rely on its intervals or projections.",
        f"The worst rows are {rows}.",
        *_causes(best),
    ]


def warn_of_misfit(result: xr.Dataset) -> None:
    if sentences := misfit(result):
        log.warning(" ".join(sentences))


def _standard_errors_off(best: xr.Dataset) -> np.ndarray:
    """How far each row is from the model, less any bias that the likelihood allows it."""
    rows, predicted = measures.Rows.of(best), best["predicted"].values.astype(float)
    if name := best.attrs.get("error_parameter"):
        rows = rows._replace(model_error=min(float(best[name_in(best, name)]), LARGEST_ERROR))
    if best.attrs["likelihood"] == "logit-normal":
        fitted = measures.logit_normal(predicted, rows)
        sampling = 1 / (rows.n * rows.observed * (1 - rows.observed))
        return np.asarray(
            fitted.error / np.sqrt(np.minimum(fitted.row_variance, sampling + LARGEST_ERROR**2))
        )
    share = np.clip(predicted, measures.FLOOR, 1 - measures.FLOOR)
    return (rows.observed - share) / np.sqrt(share * (1 - share) / rows.n * rows.inflation)


def _row_name(row: xr.Dataset) -> str:
    low, high = float(row["age_min"]), float(row["age_max"])
    ages = "" if np.isnan(low) else f"{low:g}+" if np.isinf(high) else f"{low:g}-{high:g}"
    who = [x for x in (row["sex"].item(), row["group"].item(), ages) if x not in ("both", "all", "")]
    return " ".join([row["quantity"].item(), *who, f"in {float(row['year']):g} ({row['origin'].item()})"])


def _causes(best: xr.Dataset) -> Iterator[str]:
    observed, predicted, quantity = (best[name].values for name in ("observed", "predicted", "quantity"))
    explained = False
    for name in dict.fromkeys(quantity.tolist()):
        own = (quantity == name) & (observed > 0)
        # Far under one case in the whole survey.
        if (nobody := own & ~(predicted * best["n"].values > 0.01)).any():
            years, explained = best["year"].values[nobody], True
            cause = family_named(best.attrs["model"]).why_nobody(name, best)
            span = f"{years.min():g}" + f" to {years.max():g}" * int(np.ptp(years) > 0)
            yield f"The model has next to no {name} in {span}, where the data have some. {cause}"
        elif own.any():
            ratio = float(np.median(observed[own] / predicted[own]))
            tiny = name != "incidence" and observed[own].max() < 0.01
            if not 1 / 8 < ratio < 8 or tiny:
                explained = True
                found = (
                    f"is nowhere over {observed[own].max():.2%}"
                    if tiny
                    else f"is about {ratio:.2g} times the model's"
                )
                yield f"The data's {name} {found}. Check its units, and give {option('units')} if need be."
    if not explained:
        yield (
            "A larger sweep, or a gradient fit of more parameters, may do better. Otherwise the ranges may be too "
            "narrow for this setting, the model may lack something, or the sample sizes may be overstated."
        )


def moved_by_data(parameters: Sequence[Parameter], sets: Mapping[str, np.ndarray], size: float) -> str:
    """A sentence on the parameters whose values in `sets`, worth `size` independent draws, differ from the prior."""
    evenly, moves = (np.arange(1000) + 0.5) / 1000, {}
    for parameter in parameters:
        prior, values = parameter.quantile(evenly), np.sort(sets[parameter.name])
        below_prior, below = (np.searchsorted(x, prior, side="right") / len(x) for x in (prior, values))
        distance = np.abs(below - below_prior).max()
        if distance > MOVED and special.kolmogorov(distance * np.sqrt(size)) < 0.05 / len(parameters):
            shift = (below_prior - below).mean()
            way = "up" if shift > distance / 4 else "down" if shift < -distance / 4 else "in spread"
            moves[f"{parameter.name} ({way})"] = distance
    if not moves:
        return "The data moved no parameter clearly from its prior. They may still constrain combinations of them."
    rest = len(parameters) - len(moves)
    others = f" Taken one at a time, the other {rest} are much as their priors have them." * (rest > 0)
    return f"The data moved {listed(sorted(moves, key=lambda name: -moves[name]))}.{others}"


def implied_incidence(result: xr.Dataset) -> list[str]:
    """Sentences on the incidence of sets that were fitted to none, over the years of the fitted data."""
    if "implied_incidence" not in result:
        return []
    years = result["year"].values[result["fitted"].values]
    course = 1000 * result["implied_incidence"].sel(time=np.unique(years)).mean("member").dropna("time")
    if not course.size:
        return []
    last = 1000 * result["implied_incidence"].sel(time=course["time"][-1]).dropna("member")
    tail, name = (0.025, "central 95%") if last.size >= 40 else (0, "range")
    spread = " ({}, {:.3g} to {:.3g})".format(name, *np.quantile(last, [tail, 1 - tail])) * (last.size > 1)
    earlier = f", and {course.min():.3g} to {course.max():.3g} over the years of the data" * (course.size > 1)
    return [
        f"No incidence was fitted. On average these sets imply {course[-1]:.3g} new infections per 1,000 person-years "
        f"in {course['time'][-1]:g}{spread}{earlier}. "
        + family_named(result.attrs["model"]).measured_incidence(result.attrs["data"])
    ]


def conditional_on(held: dict[str, float]) -> Iterator[str]:
    """A sentence on the parameters that a posterior held fixed, if it held any."""
    if held:
        yield (
            f"These intervals are conditional on {len(held)} parameter(s) held at one value, whose own uncertainty "
            f"they leave out: {', '.join(f'{name} = {value:.5g}' for name, value in held.items())}."
        )
