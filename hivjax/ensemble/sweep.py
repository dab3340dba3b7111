"""The sweep: draw, simulate, score, rank."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hivjax.core.columns import count_of, rows_of
from hivjax.core.errors import InputError, log, option
from hivjax.core.files import as_path
from hivjax.core.limits import check_at_least, check_limit, checked_step
from hivjax.core.model import Model, Request, Status
from hivjax.data.measures import MEASURES
from hivjax.data.observations import Source
from hivjax.data.parameter_tables import name_in
from hivjax.data.target import Target
from hivjax.ensemble.adequacy import moved_by_data, warn_of_misfit
from hivjax.ensemble.assessment import (
    assess,
    best_first,
    comparison,
    scored,
    target_for,
    target_provenance,
    write_sets,
)
from hivjax.ensemble.design import Design
from hivjax.ensemble.identity import identity_of
from hivjax.ensemble.members import describe_failures, tally, with_defaults
from hivjax.ensemble.names import check_storable, step_name
from hivjax.ensemble.second_pass import ONLY_SCREENED, ROUGH, rough_variables, second_pass
from hivjax.execution import pools
from hivjax.execution.batches import Task
from hivjax.execution.cluster import cluster_pool
from hivjax.execution.hardware import idle_gpu_advice
from hivjax.execution.pools import Outcome, Pool, local_pool
from hivjax.execution.progress import progress
from hivjax.models.loading import load_model
from hivjax.models.registry import DEFAULT_MODEL
from hivjax.results.keeping import make_way
from hivjax.results.netcdf import labelled, precision, write_result
from hivjax.results.store import Piece, Store, stored_identity

# The best sets are the union of this many under each measure, as in Shafer et al. 2014.
BEST = 7
# The key in the identity of a sweep whose first pass is by the rough model.
BEST_ONLY = "best sets only"


def sweep(
    model: str | Model = DEFAULT_MODEL,
    data: Source | xr.Dataset | None = None,
    *,
    samples: int,
    out: Path | str,
    seed: int = 0,
    fit_before: float | None = None,
    likelihood: str | None = None,
    step: float | None = None,
    scheduler: Any = None,
    best_only: bool = False,
) -> xr.Dataset:
    """Run a space-filling design over the model's ranges, and return the best sets, best first.

    Every run is stored in `out`/sweep.nc, and the best sets, run again at a fine step, in best.nc and
    best.csv. Calling it again goes on where it stopped, or extends the sweep to more `samples`.

    Args:
        data: Observations, or their name or file. None is the model's own.
        fit_before: Later rows are held out. None is the model's default.
        likelihood: "binomial" or "logit-normal". None chooses by the model and the data.
        step: The longest step of the first pass, in years.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`.
        best_only: Find the best sets sooner, at some risk of missing one. Every draw is run by a rough version of the
            model, and only the leading ones by the model itself. The others have `only_screened` in sweep.nc.
    """
    model, out = load_model(model), as_path(out)
    check_storable(model)
    check_at_least(1, samples=samples)
    check_at_least(0, seed=seed)
    samples, seed = int(samples), int(seed)
    check_limit("draws", samples, option("samples"))
    if not (swept := model.space.swept):
        raise InputError("every parameter is fixed, so there is nothing to sweep. Use simulate for one run.")
    bounds = model.space.bounds(swept)
    model.check_bounds(bounds)
    target = target_for(model, data, fit_before, likelihood, bounds)
    # A sweep begun under a release whose default step was longer goes on at that step.
    usual, earlier = model.screening_step or model.step, stored_identity(out)
    step = checked_step(step, max(usual, earlier.get("step", usual)))
    rough = _rough(model, earlier, out, best_only)
    layout = _layout(target, step, seed, bool(rough))
    stored = {name: name_in(layout, name) for name in swept}
    identity = identity_of(target, seed=seed, step=step, **({BEST_ONLY: True} if rough else {}))
    full = _Pass(target, target.request(step, bounds), stored, scheduler)

    with Store(out, identity, {"step": step_name(model)} | stored) as store:
        _check_first_release(store, swept)
        make_way(out / "best.nc", layout.attrs, ahead=True)
        if store.finished > samples:
            log.warning(f"{out} already holds {store.finished:,} runs of this sweep, and all are kept.")
            samples = store.finished
        first = full
        if rough:
            own = replace(target, model=rough)
            first = full._replace(target=own, request=own.request(rough.screening_step or rough.step, bounds))
        hardware = first.screen(Design(model.space, swept, seed), store, samples, bool(rough))
        read = partial(store.read, samples)
        amend = second_pass(read, full.run, target.rows, _kept(samples)).amend if rough else iter
        store.finish(layout.assign_attrs(device=hardware or layout.attrs["device"]), samples, amend)
        leaders, counts = _leaders(read(), samples)
        if not counts[Status.OK]:
            raise InputError(describe_failures(counts))
        columns = with_defaults(model, {name: leaders[stored[name]].astype(float) for name in swept})
        fine = assess(target, columns, min(step, model.step), seed, bounds)
        fine = best_first(fine.assign_coords(member=fine["member"].copy(data=leaders["member"])))
        if not fine.sizes["member"]:
            raise InputError(
                f"every leading run failed at the fine step. Try {option('x64')}, or narrower ranges."
            )
        best = fine.isel(member=_top({name: fine[name].values for name in MEASURES}, BEST))
        best.attrs |= {"samples": samples, "status_counts": counts, "screening_step": step}
        best.attrs |= {"swept": " ".join(name_in(best, name) for name in swept), "identity": store.identity}
        best.attrs["moved"] = moved_by_data([model.space[name] for name in swept], columns, count_of(columns))
        make_way(store.folder / "best.nc", best.attrs)
        write_result(best, store.folder / "best.nc")
        write_sets(best, store.folder / "best.csv")
    warn_of_misfit(best)
    return best


def _check_first_release(store: Store, swept: Collection[str]) -> None:
    """Version 0.1.0 lost the draws or the range of a parameter that had one of a sweep's own names."""
    for name in swept if store.from_first_release else ():
        if name in ("step", "status", "member", "predicted", *MEASURES):
            raise InputError(
                f"{store.folder} holds a sweep that did not store its parameter {name}. Give another {option('out')}."
            )
        if name in ("seed", "likelihood"):
            log.warning(f"{store.folder} does not record the range of {name}, which is taken to be the same.")


def _rough(model: Model, earlier: Mapping[str, Any], out: Path, best_only: bool) -> Model | None:
    """The model for a first pass, if there is to be one. `earlier` is the identity of the folder's sweep."""
    if earlier.get(BEST_ONLY) and not best_only:
        raise InputError(
            f"{out} holds a sweep of the best sets only. Go on with {option('best_only', True)}, or give another "
            f"{option('out')}."
        )
    if best_only and earlier and not earlier.get(BEST_ONLY):
        log.warning(f"{out} holds a full sweep, so it goes on as one.")
        return None
    if (rough := model.rough() if best_only else None) is None and best_only:
        log.warning("This model, in this setting, has no quicker version, so every draw is run in full.")
    return rough


class _Pass(NamedTuple):
    """Running and scoring draws. `stored` has the variable for each swept parameter."""

    target: Target
    request: Request
    stored: Mapping[str, str]
    scheduler: Any

    def screen(self, design: Design, store: Store, samples: int, rough: bool) -> str:
        """Run what the store lacks, and say what ran it."""
        model, gaps = self.target.model, store.missing(samples)
        if not (count := sum(map(len, gaps))):
            return ""
        if self.scheduler is None and (advice := idle_gpu_advice()):
            log.warning(advice)
        with self._pool(count, True) as pool, progress("Sweeping", samples, done=samples - count) as advance:
            kept = f"; {samples - count:,} are already stored" if count < samples else ""
            log.info(
                f"Running {count:,} of the {'rough ' * rough}{model.name} model on {pool.hardware}{kept}."
            )
            pieces = (
                gap[first : first + pool.piece] for gap in gaps for first in range(0, len(gap), pool.piece)
            )
            work = ((rows, with_defaults(model, design.draw(rows.start, rows.stop))) for rows in pieces)
            for piece in pool.stream(work):
                runs = self._scored(piece)
                store.add(piece.key, runs | rough_variables(runs) if rough else runs)
                advance(len(piece.key))
        return pool.hardware

    def run(self, rows: Piece) -> Piece:
        """Run the draws that some stored `rows` hold."""
        draws = with_defaults(self.target.model, {name: rows[own] for name, own in self.stored.items()})
        with (
            self._pool(count_of(rows), False) as pool,
            progress("Running in full", count_of(rows)) as advance,
        ):
            return self._scored(pool.run(draws, advance))

    def _pool(self, count: int, processes: bool) -> AbstractContextManager[Pool]:
        task = Task(model := self.target.model, self.request)
        if self.scheduler is not None:
            return cluster_pool(task, count, self.scheduler)
        return local_pool(
            task, {name: np.array([x]) for name, x in model.space.defaults.items()}, count, processes
        )

    def _scored(self, piece: pools.Piece) -> Piece:
        outcome = Outcome.of(piece, self.request)
        predicted = np.asarray(self.target.predicted(self.request, outcome.values))
        runs = {own: piece.inputs[name] for name, own in self.stored.items()}
        runs |= scored(self.target, predicted, outcome.status, piece.inputs)
        return runs | {"predicted": predicted, step_name(self.target.model): outcome.step.astype(np.float32)}


def _layout(target: Target, step: float, seed: int, rough: bool) -> xr.Dataset:
    """`sweep.nc` with no members."""
    predicted = np.empty((0, target.fitted.sizes["observation"]), precision())
    columns = {name: np.empty(0, np.float32) for name in target.model.space.swept}
    layout = comparison(
        target, target.fitted, columns, predicted, scored(target, predicted, np.empty(0, np.int8))
    )
    layout[step_name(target.model)] = labelled(
        "member", np.empty(0, np.float32), "longest step that the run took", "year"
    )
    if rough:
        meaning = "1 where only the rough model ran, and all results are its"
        layout[ONLY_SCREENED] = labelled("member", np.empty(0, np.int8), meaning)
        for name in (*MEASURES, "predicted"):
            meaning = f"{layout[name].attrs['long_name']}, under the rough model"
            layout[ROUGH + name] = layout[name].assign_attrs(long_name=meaning)
    return layout.assign_attrs(target_provenance(target, step, seed))


def _kept(samples: int) -> int:
    """How many leaders get a finer step. The larger the sweep, the closer they lie beside the coarse step's error."""
    return int(np.clip(samples // 2000, 32, 1024))


def _leaders(pieces: Iterable[Piece], samples: int) -> tuple[Piece, np.ndarray]:
    """The runs worth a finer step, and how many runs ended with each status."""
    leaders: Piece = {}
    counts, first = tally(np.empty(0, int)), 0
    for piece in pieces:
        piece["member"] = np.arange(first, first := first + count_of(piece))
        counts += tally(piece["status"])
        piece = rows_of(piece, (piece["status"] == Status.OK) & (piece.get(ONLY_SCREENED, 0) == 0))
        both = {name: np.concatenate([leaders.get(name, x[:0]), x]) for name, x in piece.items()}
        leaders = rows_of(both, _top(both, _kept(samples)))
    return leaders, counts


def _top(scores: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    """The rows among the best `count` under any measure, in their present order."""
    return np.unique([np.argsort(scores[name], kind="stable")[:count] for name in MEASURES])
