"""The posterior of every parameter that a sweep varies."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import special

from hivjax.calibration import checkpoints, diagnostics
from hivjax.calibration.free import Names, Points
from hivjax.calibration.groups import arviz_groups
from hivjax.calibration.problem import Problem, Scored, sets_in
from hivjax.calibration.smc import Sampler, State, watched
from hivjax.core.errors import InputError, listed, log, option
from hivjax.core.files import as_path
from hivjax.core.limits import check_at_least, check_limit
from hivjax.core.model import Model, Status
from hivjax.data.observations import Source
from hivjax.data.parameter_tables import name_in
from hivjax.ensemble.adequacy import conditional_on, moved_by_data, warn_of_misfit
from hivjax.ensemble.assessment import assess, comparison, scored, target_provenance, write_sets
from hivjax.ensemble.members import Columns, ParameterSets, describe_failures, tally
from hivjax.ensemble.names import check_storable, columns_in, make_room
from hivjax.execution.batches import Task
from hivjax.execution.pools import Outcome, local_pool
from hivjax.execution.progress import progress
from hivjax.models.registry import DEFAULT_MODEL
from hivjax.results.keeping import make_way
from hivjax.results.netcdf import read_tree, write_result
from hivjax.results.reuse import digest, up_to_date

MOST_ASSESSED = 200
# Fewer particles than this teach the emulator too little, and fewer draws are then picked from among them.
FEWEST_PARTICLES = 400
# Below this effective size, fewer than five independent draws lie beyond each end of a 95% interval.
TRUSTED = 200


def posterior(
    model: str | Model = DEFAULT_MODEL,
    data: Source | xr.Dataset | None = None,
    *,
    free: Names = None,
    start_from: ParameterSets = None,
    draws: int = 2000,
    max_runs: int = 1_000_000,
    fit_before: float | None = None,
    likelihood: str | None = None,
    step: float | None = None,
    seed: int = 0,
    out: Path | str | None = None,
    reuse: bool = False,
) -> xr.DataTree:
    """Sample the posterior under the sweep's priors, by tempered sequential Monte Carlo.

    The result has the groups that ArviZ reads, and up to 200 of the draws beside the data in `assessment`.
    Check `attrs["effective_sample_size"]` and `attrs["findings"]`, which holds every warning on the sample.

    Args:
        data: Observations, or their name or file. None is the model's own.
        free: The parameters to sample. None or "all" is every one that a sweep varies. Any that are left out are
            held at one value, and the intervals are then conditional on those values.
        start_from: A fit's or a sweep's folder, a table, or parameter sets. The first set gives the parameters
            that are not free, and the sample is checked against how well it fits. Sampling starts from the prior.
        draws: How many equally weighted draws to keep. Their effective size is usually over half of that.
        max_runs: Once this many runs are spent, the sampler finishes without further moves.
        fit_before: Later rows are held out. None is the model's default.
        likelihood: "binomial" or "logit-normal". None chooses by the model and the data.
        step: The longest step of the search, in years. Draws are run at the model's own, if that is finer.
        out: A folder for posterior.nc and posterior.csv. If the job is cut short, the same call goes on from there.
        reuse: Return the posterior that `out` holds, if it is this very one.
    """
    check_at_least(1, draws=draws, max_runs=max_runs)
    check_at_least(0, seed=seed)
    draws, max_runs, seed = int(draws), int(max_runs), int(seed)
    sets = sets_in(start_from, ("fit.csv", "best.csv"))
    problem = Problem.of(
        model, data, free, sets, most=1, fit_before=fit_before, likelihood=likelihood, step=step, whole=True
    )
    check_limit("rows in a table", draws, option("draws"))
    identity = problem.identity(seed=seed, draws=draws, max_runs=max_runs, sampler="smc")
    made, checkpoint = target_provenance(problem.target, problem.fine_step, seed), None
    if out is None and reuse:
        log.warning(f"{option('reuse')} has no effect without {option('out')}.")
    check_storable(problem.target.model)
    if out is not None:
        make_way((out := as_path(out)) / "posterior.nc", made, ahead=True)
        if reuse and up_to_date(out / "posterior.nc", identity, ["posterior.csv"]):
            return read_tree(out / "posterior.nc")
        checkpoint = out / f"posterior.{digest(identity)}.npz"

    held = _held(problem)
    state, counts = _sample(problem, max(draws, FEWEST_PARTICLES), max_runs, seed, checkpoint)
    kept, size, warnings = _draws(problem, state, draws, counts, counts.sum() >= max_runs)
    warnings = [
        *conditional_on(held),
        *warnings,
        *(_against_start(problem, kept) if sets is not None else ()),
    ]
    for sentence in warnings:
        log.warning(sentence)

    some = kept.isel(member=np.linspace(0, draws - 1, min(draws, MOST_ASSESSED)).round().astype(int))
    assessment = assess(
        problem.target, columns_in(some, problem.sets), problem.fine_step, seed, problem.bounds
    )
    warn_of_misfit(assessment)
    attrs = made | {
        "free": " ".join(name_in(assessment, name) for name in problem.free.names),
        "held": json.dumps(held),
        "effective_sample_size": size,
        "findings": "\n".join(warnings),
        "moved": moved_by_data(problem.free.parameters, columns_in(kept, problem.free.names), size),
        "runs": int(counts.sum()),
        "screening_step": problem.step,
        "identity": identity,
    }
    groups = arviz_groups(problem, kept, seed) | {
        "assessment": assessment.assign_coords(member=some["member"].variable)
    }
    result = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    if out is not None and checkpoint is not None:
        make_way(out / "posterior.nc", attrs, ["posterior.csv"])
        write_sets(kept, out / "posterior.csv")
        write_result(result, out / "posterior.nc")
        checkpoint.unlink(missing_ok=True)
    return result


def _columns(problem: Problem, scores: Points) -> Columns:
    return problem.columns(problem.free.quantile(special.ndtr(scores)))


def _sample(
    problem: Problem, count: int, max_runs: int, seed: int, checkpoint: Path | None
) -> tuple[State, np.ndarray]:
    """The particles at the end, and how many runs ended with each status."""
    target, counts, coarse = problem.target, tally(np.empty(0, int)), problem.step > problem.fine_step
    with ExitStack() as stack:
        sample = _columns(problem, np.zeros((1, len(problem.free))))
        # One pool for each step, whose batches are all of one size, so that each compiles once.
        tasks = {
            fine: Task(
                target.model, target.request(problem.fine_step if fine else problem.step, problem.bounds)
            )
            for fine in (False, True)
        }
        pools = {fine: stack.enter_context(local_pool(task, sample, count)) for fine, task in tasks.items()}
        advance, note = stack.enter_context(progress("Sampling", None)), "from the prior"

        def run(scores: Points, fine: bool) -> Scored:
            request, columns = tasks[fine].request, _columns(problem, scores)
            outcome = Outcome.of(pools[fine].run(columns, lambda done: advance(done, note)), request)
            counts[:] += tally(outcome.status)
            return Scored.of(target, request, outcome, columns)

        sampler = Sampler(problem, run, lambda: counts.sum() >= max_runs, seed)
        log.info(f"Sampling {len(problem.free)} parameter(s) on {pools[False].hardware}.")
        state: State | None
        if saved := checkpoints.load(checkpoint, (sampler.blank(count), counts)):
            state, counts[:] = saved
            log.info(f"Going on from {checkpoint}, after {counts.sum():,} runs.")
        elif (state := sampler.from_prior(count)) is None:
            raise InputError(f"no set could be run, so there is no posterior. {describe_failures(counts)}")
        assert state is not None
        while not state.fine:
            note = f"stage {state.stage + 1}, with the likelihood at a power of {state.temper:.2g} of 1"
            state = sampler.advance(state, coarse)
            if not np.isfinite(state.loss).all():
                raise InputError(
                    f"every draw failed at the fine step. Try {option('x64')}, or narrower ranges."
                )
            checkpoints.save(checkpoint, (state, counts))
    return state, counts


def _draws(
    problem: Problem, state: State, draws: int, counts: np.ndarray, spent: bool
) -> tuple[xr.Dataset, float, list[str]]:
    """The draws beside the fitted rows, their effective size, and any warnings on them."""
    target, names = problem.target, np.array([*problem.free.names, "the likelihood"])
    values = watched(state)
    disagree, size = diagnostics.disagreement(values, diagnostics.effective_size(values, state.ancestors))
    # Evenly spaced rows, so that relatives stay side by side, where ArviZ sees them as autocorrelation.
    rows = np.linspace(0, len(values) - 1, draws).round().astype(int)
    size = 1 / (1 / size + 1 / draws - 1 / len(values))
    columns, predicted = _columns(problem, state.scores[rows]), state.predicted[rows]
    kept = comparison(
        target, target.fitted, columns, predicted, scored(target, predicted, np.zeros(draws, int), columns)
    )
    groups = np.concatenate(
        [np.full(len(own), at) for at, own in enumerate(diagnostics.groups_of(len(values)))]
    )
    kept = make_room(kept, "particle_group").assign(particle_group=("member", groups[rows]))
    kept.attrs["parameters"] = " ".join(columns)

    warnings, remedy = [], f"Raise {option('max_runs' if spent else 'draws')}."
    if disagree.any():
        warnings.append(
            f"The sampler's {diagnostics.GROUPS} independent groups disagree on {listed(names[disagree])}, "
            f"so it may not have explored the whole posterior. {remedy}"
        )
    if size < TRUSTED:
        warnings.append(f"An effective sample size of {size:.0f} is too low to trust the intervals. {remedy}")
    if counts[[Status.NOT_FINITE, Status.STEP_TOO_COARSE]].any():
        warnings.append(f"The posterior leaves out sets that could not be run. {describe_failures(counts)}")
    return kept, size, warnings


def _held(problem: Problem) -> dict[str, float]:
    """What is not free although a sweep would vary it, or although the starting set gave it a value of its own."""
    values = {
        name: float(column[0]) for name, column in problem.sets.items() if name not in problem.free.names
    }
    space = problem.target.model.space
    return {name: x for name, x in values.items() if name in space.swept or x != space[name].default}


def _against_start(problem: Problem, kept: xr.Dataset) -> Iterator[str]:
    """A warning if the starting set fits so much better than every draw that the sampler may have missed a mode."""
    start = problem.free.stacked(problem.sets)
    if not ((problem.free.ends[0] <= start) & (start <= problem.free.ends[1])).all():
        return
    lead = (
        float(kept["neg_log_likelihood"].min())
        - problem.run(problem.sets, problem.fine_step).measures["neg_log_likelihood"][0]
    )
    # Draws lie about half a unit of log-likelihood above the optimum for each free parameter.
    if lead > 5 + len(problem.free):
        yield (
            f"The starting set fits better than every draw, by {lead:.0f} in log-likelihood. Either the priors give "
            "it very little weight, or the sampler has missed a mode: compare another seed."
        )
