"""The gradient fit: many starts at once, Adam and then L-BFGS."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import optax
import xarray as xr
from jaxtyping import Bool, Float

from hivjax.calibration.findings import findings
from hivjax.calibration.free import Names, Points
from hivjax.calibration.objective import Objective, objective_for, scale_of
from hivjax.calibration.optimizers import FARTHEST, TOLERANCE, adam, descend, follow, lbfgs
from hivjax.calibration.problem import Problem, sets_in
from hivjax.core.columns import count_of
from hivjax.core.errors import InputError, listed, log, option, unknown
from hivjax.core.files import as_path
from hivjax.core.limits import check_at_least, check_limit
from hivjax.core.model import Model, Status
from hivjax.data.measures import MEASURES
from hivjax.data.observations import Source
from hivjax.data.parameter_tables import name_in
from hivjax.ensemble.adequacy import warn_of_misfit
from hivjax.ensemble.assessment import assess, target_provenance, write_sets
from hivjax.ensemble.design import Design
from hivjax.ensemble.members import ParameterSets, describe_failures, tally
from hivjax.ensemble.names import check_storable, make_room
from hivjax.execution.progress import progress
from hivjax.models.registry import DEFAULT_MODEL
from hivjax.results.keeping import make_way
from hivjax.results.netcdf import labelled, read_result, write_result
from hivjax.results.reuse import up_to_date

DRAWS_FOR_A_START = 32
ADAM_ITERATIONS = 40
BACKING_OFF = (1e-3, 0.03)


class Search(NamedTuple):
    """Each start's best point at the fine step, and how it got there."""

    position: Points
    trace: Float[np.ndarray, "member iteration"]
    converged: Bool[np.ndarray, " member"]
    stumbled: Bool[np.ndarray, " member"]


def fit(
    model: str | Model = DEFAULT_MODEL,
    data: Source | xr.Dataset | None = None,
    *,
    free: Names = None,
    starts: int = 16,
    start_from: ParameterSets = None,
    optimizer: optax.GradientTransformation | None = None,
    measure: str = "neg_log_likelihood",
    iterations: int = 200,
    fit_before: float | None = None,
    likelihood: str | None = None,
    step: float | None = None,
    seed: int = 0,
    out: Path | str | None = None,
    reuse: bool = False,
) -> xr.Dataset:
    """Minimise a measure of fit by gradient from several starts, and return each one's best set, best first.

    Failed starts come last. Beside what a sweep's best sets hold, the result has `loss(member, iteration)`,
    `converged(member)`, in `attrs["moved"]` what the data decide, and in `attrs["findings"]` what they do not.

    Args:
        data: Observations, or their name or file. None is the model's own.
        free: The parameters to fit, or "all". None is the model's choice.
        start_from: A sweep's or a fit's folder, a table, or parameter sets, of which the first `starts` are
            taken. They also give the parameters that are not free. None is a small sweep of the free ones.
        optimizer: Takes Adam's place, for up to half of the iterations. It sees parameters on a logit scale.
        measure: "neg_log_likelihood", "chi_square" or "sum_of_squares".
        iterations: The most gradients to take for each start.
        fit_before: Later rows are held out. None is the model's default.
        likelihood: "binomial" or "logit-normal". None chooses by the model and the data.
        step: The longest step of the search, in years. Results are run at the model's own, if that is finer.
        out: A folder for fit.nc and fit.csv.
        reuse: Return the fit that `out` holds, if it is this very one.
    """
    check_at_least(1, starts=starts, iterations=iterations)
    check_at_least(0, seed=seed)
    starts, iterations, seed = int(starts), int(iterations), int(seed)
    if measure not in MEASURES:
        raise unknown("measure", measure, MEASURES)
    check_limit(
        "values held in memory",
        starts * max(iterations, 10_000),
        f"{option('starts')} × {option('iterations')}",
    )
    sets = sets_in(start_from, ("best.csv", "fit.csv"))
    problem = Problem.of(
        model, data, free, sets, most=starts, fit_before=fit_before, likelihood=likelihood, step=step
    )
    identity = problem.identity(
        seed=seed,
        starts=starts if sets is None else "given",
        measure=measure,
        iterations=iterations,
        optimizer="adam" if optimizer is None else "another",
    )
    if reuse and (out is None or optimizer is not None):
        log.warning(f"{option('reuse')} has no effect without {option('out')}, or with your own optimizer.")
    if out is not None:
        check_storable(problem.target.model)
        out = as_path(out)
        make_way(out / "fit.nc", target_provenance(problem.target, problem.fine_step, seed), ahead=True)
        if reuse and optimizer is None and up_to_date(out / "fit.nc", identity, ["fit.csv"]):
            return read_result(out / "fit.nc")

    if sets is None:
        values, rows = _swept_starts(problem, starts, measure, seed), np.zeros(starts, int)
    else:
        values, rows = problem.free.stacked(problem.sets), np.arange(count_of(problem.sets))
    log.info(f"Fitting {len(problem.free)} parameter(s) from {len(rows)} start(s).")
    position = np.clip(problem.free.position(values), -FARTHEST, FARTHEST)
    with objective_for(problem, position, rows, measure) as objective:
        search = _search(problem, objective, position, rows, optimizer, iterations)
    result = _result(problem, search, rows, measure, seed).assign_attrs(identity=identity)
    warn_of_misfit(result)
    if out is not None:
        make_way(out / "fit.nc", result.attrs, ["fit.csv"])
        write_sets(result, out / "fit.csv")
        write_result(result, out / "fit.nc")
    return result


def _swept_starts(problem: Problem, starts: int, measure: str, seed: int) -> Points:
    """The best of a small sweep over the free parameters. Failed runs have NaN, which sorts last."""
    design = Design(problem.target.model.space, problem.free.names, seed)
    values = problem.free.stacked(design.draw(0, DRAWS_FOR_A_START * starts)).astype(float)
    log.info(f"Choosing starts among {len(values):,} draws.")
    runs = problem.run(problem.columns(values), problem.fine_step)
    return values[np.argsort(runs.measures[measure], kind="stable")[:starts]]


def _search(
    problem: Problem,
    objective: Objective,
    position: Points,
    rows: np.ndarray,
    optimizer: optax.GradientTransformation | None,
    iterations: int,
) -> Search:
    """Descend in stages at the search step, each with its predictions corrected to the fine step's.

    The correction is exact where a stage begins. A start is finished once it also holds where the stage
    ends, so the optimum is the fine step's although no gradient is taken at that step.
    """
    target, free, measure = problem.target, problem.free, objective.loss.measure
    scale, offset = scale_of(target, measure), target.offset(measure)

    def finely(position: Points) -> tuple[np.ndarray, np.ndarray]:
        runs = problem.run(problem.columns(free.values(position), rows), problem.fine_step)
        loss = scale * (runs.measures[measure] - offset)
        return runs.predicted, np.where(np.isnan(loss), np.inf, loss)

    predicted, lowest = finely(position)
    best = position.copy()
    traces: list[np.ndarray] = []
    active, (converged, stumbled) = np.ones(len(rows), bool), np.zeros((2, len(rows)), bool)
    left = iterations
    with progress("Fitting", iterations, "iterations") as advance:

        def show(losses: np.ndarray) -> None:
            advance(1, f"best {np.fmin.reduce([*losses, lowest.min()]) / scale + offset:.6g}")

        while left and active.any():
            if coarse := problem.step > problem.fine_step:
                with np.errstate(divide="ignore", invalid="ignore"):
                    ratio = predicted / objective(position, active).predicted
                objective.correction = np.where(np.isfinite(ratio) & (ratio > 0), ratio, 1)
            if traces:
                # Some iterations are kept back, to take up the change in the correction.
                stepper, most = lbfgs(position), left - left // 4 if coarse and left > 80 else left
            else:
                stepper, most = follow(optimizer or adam(), objective, position), -(-left // 2)
                most = most if optimizer else min(most, ADAM_ITERATIONS)
            descent = descend(stepper, objective, active, most, show)
            before, position, stumbled = position, descent.position, stumbled | descent.stumbled
            predicted, loss = finely(position)
            for share in BACKING_OFF:
                # Rounding can tip a point on the very edge of a rule over it.
                if (tipped := np.isinf(loss) & np.isfinite(descent.loss)).any():
                    position = position + share * tipped[:, None] * (before - position)
                    predicted, loss = finely(position)
            better = loss < lowest
            best[better], lowest[better] = position[better], loss[better]
            if traces:
                agreed = np.isclose(loss, descent.loss, rtol=0, atol=2 * TOLERANCE) | (not coarse)
                converged |= descent.converged & agreed & np.isfinite(loss)
                active &= ~converged & (descent.converged | descent.unfinished)
            traces.append(descent.trace / scale + offset)
            left -= descent.trace.shape[1]
    return Search(best, _joined(traces), converged, stumbled)


def _joined(traces: list[np.ndarray]) -> Float[np.ndarray, "member iteration"]:
    """The stages' traces end to end, without the gaps where one start waited for the others."""
    whole = np.concatenate(traces, axis=1)
    whole = np.take_along_axis(whole, np.argsort(np.isnan(whole), axis=1, kind="stable"), axis=1)
    return whole[:, : np.isfinite(whole).sum(1).max()]


def _result(problem: Problem, search: Search, rows: np.ndarray, measure: str, seed: int) -> xr.Dataset:
    values = problem.free.values(search.position)
    result = assess(problem.target, problem.columns(values, rows), problem.fine_step, seed, problem.bounds)
    counts = tally(result["status"].values)
    if not counts[Status.OK]:
        raise InputError(f"no start could be fitted. {describe_failures(counts)}")
    if failures := describe_failures(counts):
        log.warning(f"Of the starts, {failures}")
    if search.stumbled.any():
        log.warning(
            f"Start(s) {listed(np.flatnonzero(search.stumbled))} met a value or a gradient that was not "
            "finite. Each keeps its best point, and the others are not affected."
        )
    result = make_room(result, "loss", "converged", "iteration")
    result["loss"] = labelled(
        ("member", "iteration"), search.trace, f"{MEASURES[measure]}, as the search went"
    )
    result["converged"] = labelled("member", search.converged, "whether the start stopped by converging")
    result.coords["iteration"] = labelled("iteration", np.arange(search.trace.shape[1]), "gradients taken")

    order = np.argsort(result["neg_log_likelihood"].values, kind="stable")
    moved, sentences = findings(problem, values[order[0]], rows[order[0]])
    if not search.converged[order[0]]:
        sentences.insert(
            0, f"The best start had not converged when it stopped. More {option('iterations')} may better it."
        )
    return result.isel(member=order).assign_attrs(
        free=" ".join(name_in(result, name) for name in problem.free.names),
        findings="\n".join(sentences),
        moved=moved,
        measure=measure,
        screening_step=problem.step,
    )
