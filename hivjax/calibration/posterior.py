"""The posterior: importance sampling at the search step, then weighted again at the fine step."""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy import special

from hivjax.calibration.free import Names, Points
from hivjax.calibration.imis import OPTIMA, Weighted, effective_size, imis, resample
from hivjax.calibration.problem import Problem, Scored, sets_in
from hivjax.core.columns import rows_of
from hivjax.core.errors import InputError, log, option
from hivjax.core.files import make_folder
from hivjax.core.limits import check_at_least, check_limit
from hivjax.core.model import Model, Status
from hivjax.data.measures import MEASURES
from hivjax.data.observations import Source
from hivjax.ensemble.assessment import assess, comparison, target_provenance, write_sets
from hivjax.ensemble.members import ParameterSets, describe_failures, tally
from hivjax.execution.progress import progress
from hivjax.models.registry import DEFAULT_MODEL
from hivjax.results.netcdf import labelled, writing

MOST_ASSESSED = 200
# Below this effective size, fewer than five independent draws lie beyond each end of a 95% interval.
TRUSTED = 200


def posterior(
    model: str | Model = DEFAULT_MODEL,
    data: Source | xr.Dataset | None = None,
    *,
    free: Names = None,
    start_from: ParameterSets = None,
    draws: int = 1000,
    max_runs: int = 200_000,
    fit_before: float | None = None,
    likelihood: str | None = None,
    step: float | None = None,
    seed: int = 0,
    out: Path | str | None = None,
) -> xr.DataTree:
    """Sample the free parameters' posterior under their priors, by incremental mixture importance sampling.

    The result has ArviZ's groups `posterior`, `sample_stats` and `observed_data`, and up to 200 of the draws
    beside the data in `assessment`. Check `attrs["effective_sample_size"]`: it warns below 200.

    Args:
        data: Observations, or their name or file. None is the model's own.
        free: The parameters to sample, or "all". None is the model's choice.
        start_from: A fit's or a sweep's folder, a table, or parameter sets, from which the modes are sought.
            The first set gives the parameters that are not free. None is the best draws from the prior.
        draws: How many equally weighted draws to keep. Sampling goes on to an effective size of as many.
        max_runs: Sampling stops at the first stage that ends beyond this many runs.
        fit_before: Later rows are held out. None is the model's default.
        likelihood: "binomial" or "logit-normal". None chooses by the model and the data.
        step: The longest step of the search, in years. Draws are run at the model's own, if that is finer.
        out: A folder for posterior.nc and posterior.csv.
    """
    check_at_least(1, draws=draws, max_runs=max_runs)
    check_at_least(0, seed=seed)
    sets = sets_in(start_from, ("fit.csv", "best.csv"))
    problem = Problem.of(
        model, data, free, sets, most=OPTIMA, fit_before=fit_before, likelihood=likelihood, step=step
    )
    check_limit("rows in a table", draws, option("draws"))
    check_limit(
        "values held in memory", max_runs * len(problem.free), f"{option('max_runs')} × free parameters"
    )
    if out is not None:
        make_folder(out := Path(out))

    rng = np.random.default_rng(seed)
    starts = special.ndtri(problem.free.share_below(problem.free.inside(problem.free.stacked(problem.sets))))
    # Beyond 3 prior standard deviations, as on a bound, the likelihood is too flat to climb from.
    sample, counts = _sample(problem, starts[: 0 if sets is None else None].clip(-3, 3), draws, max_runs, rng)
    kept, size = _draws(problem, sample, draws, rng)

    sentences = []
    if size < TRUSTED:
        remedy = f"Raise {option('max_runs')}, or free fewer parameters." if counts.sum() >= max_runs else ""
        remedy = remedy or (
            f"Raise {option('draws')}." if size > draws / 3 else f"Try a smaller {option('step')}."
        )
        sentences.append(
            f"An effective sample size of {size:.0f} is too low to trust the intervals. {remedy}"
        )
    if counts[[Status.NOT_FINITE, Status.STEP_TOO_COARSE]].any():
        sentences.append(f"The posterior leaves out sets that could not be run. {describe_failures(counts)}")
    for sentence in sentences:
        log.warning(sentence)
    attrs = target_provenance(problem.target, problem.fine_step, seed) | {
        "free": " ".join(problem.free.names),
        "effective_sample_size": size,
        "findings": "\n".join(sentences),
        "runs": int(counts.sum()),
        "screening_step": problem.step,
        "identity": problem.identity(seed=seed, from_sets=sets is not None, draws=draws, max_runs=max_runs),
    }
    result = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **_groups(problem, kept, seed)})
    if out is not None:
        write_sets(kept, out / "posterior.csv")
        with writing(out / "posterior.nc") as aside:
            result.to_netcdf(aside, engine="netcdf4")
    return result


def _values(problem: Problem, scores: Points) -> Points:
    return problem.free.quantile(special.ndtr(scores))


def _sample(
    problem: Problem, starts: Points, draws: int, max_runs: int, rng: np.random.Generator
) -> tuple[Weighted, np.ndarray]:
    """The weighted sample, and how many runs ended with each status."""
    counts, note = tally(np.empty(0, int)), "seeking the modes"
    with progress("Sampling", max_runs, "runs at most") as advance:

        def run(scores: Points) -> Scored:
            runs = problem.run(problem.columns(_values(problem, scores)), problem.step)
            counts[:] += tally(runs.status)
            advance(len(scores), note)
            return runs

        def enough(size: float) -> bool:
            nonlocal note
            note = f"effective size {size:,.0f} of {draws:,}"
            return size >= draws or counts.sum() >= max_runs

        sample = imis(problem.target, run, starts, enough, rng)
    if sample is None:
        raise InputError(f"no set could be run, so there is no posterior. {describe_failures(counts)}")
    return sample, counts


def _draws(
    problem: Problem, sample: Weighted, draws: int, rng: np.random.Generator
) -> tuple[xr.Dataset, float]:
    """Equally weighted draws at the fine step, and their effective size, which allows for every repeat."""
    copies = resample(sample.weights, 2 * draws, rng)
    taken = rng.permutation(np.flatnonzero(copies))
    columns = problem.columns(_values(problem, sample.points[taken]))
    fine = problem.run(columns, problem.fine_step)
    gain = np.fmax(sample.loss[taken] - fine.measures["neg_log_likelihood"], -np.inf)
    if not (fine.status == Status.OK).any():
        raise InputError(f"every draw failed at the fine step. Try {option('x64')}, or narrower ranges.")
    copies = resample(copies[taken] * special.softmax(gain), draws, rng)
    # Repeats stay side by side, where ArviZ's diagnostics see them as autocorrelation.
    rows = np.repeat(np.arange(len(taken)), copies)
    scores = rows_of({**fine.measures, "status": fine.status}, rows)
    target = problem.target
    kept = comparison(target, target.fitted, rows_of(columns, rows), fine.predicted[rows], scores)
    return kept.assign_attrs(parameters=" ".join(columns)), effective_size(copies)


def _groups(problem: Problem, kept: xr.Dataset, seed: int) -> dict[str, xr.Dataset]:
    count = kept.sizes["member"]
    coords = {
        "chain": labelled("chain", [0], "chain; importance sampling has one"),
        "draw": labelled("draw", np.arange(count), "row of posterior.csv"),
    }

    def by_draw(*names: str) -> xr.Dataset:
        variables = {name: (tuple(coords), kept[name].values[None], kept[name].attrs) for name in names}
        return xr.Dataset(variables, coords)

    some = kept.isel(member=np.linspace(0, count - 1, min(count, MOST_ASSESSED)).round().astype(int))
    columns = {name: some[name].values for name in problem.sets}
    assessment = assess(problem.target, columns, problem.fine_step, seed, problem.bounds)
    return {
        "posterior": by_draw(*problem.free.names),
        "sample_stats": by_draw(*MEASURES),
        "observed_data": problem.target.fitted,
        "assessment": assessment.assign_coords(member=some["member"].variable),
    }
