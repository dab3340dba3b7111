"""The whole job: sweep, gradient fit, posterior, scenarios and report."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hivjax.analysis import attribution
from hivjax.analysis.cases import plan_of
from hivjax.analysis.scenarios import TABLES, check_scenarios, scenarios, write_scenarios
from hivjax.analysis.sets import good_sets
from hivjax.calibration.fit import fit
from hivjax.calibration.posterior import posterior as sample_posterior
from hivjax.core.errors import each_notice_once, log
from hivjax.core.files import as_path
from hivjax.core.limits import checked_step
from hivjax.core.model import Model
from hivjax.data.observations import Source
from hivjax.data.target import observations_for
from hivjax.ensemble.identity import model_identity
from hivjax.ensemble.members import members_of
from hivjax.ensemble.sweep import BEST_ONLY, sweep
from hivjax.models.loading import load_model
from hivjax.models.registry import DEFAULT_MODEL, family_of
from hivjax.report.page import write_report
from hivjax.results.folder import read_folder
from hivjax.results.keeping import make_way, set_aside
from hivjax.results.netcdf import open_result, write_result
from hivjax.results.reuse import digest, up_to_date
from hivjax.results.store import stored_identity

SAMPLES, DRAWS = 40_000, 1000


@each_notice_once()
def study(
    model: str | Model = DEFAULT_MODEL,
    data: Source | xr.Dataset | None = None,
    *,
    out: Path | str,
    samples: int | None = None,
    seed: int = 0,
    fit_before: float | None = None,
    likelihood: str | None = None,
    step: float | None = None,
    scheduler: Any = None,
    tpaf: str | Sequence[str] = (),
    posterior: bool = True,
    best_only: bool = False,
) -> dict[str, xr.Dataset]:
    """Sweep, refine the best sets by gradient, sample the posterior, run the scenarios and write `out`/report.html.

    Called again, it keeps each step whose inputs are the same and redoes the rest. It returns the folder's
    results by the stems of their files: "best", "fit", "posterior", "scenarios" and so on. The other arguments
    are those of `sweep`.

    Args:
        samples: The size of the sweep. None is 40,000; Shafer et al. 2014 drew 750,000.
        tpaf: Groups whose tPAF is wanted too, as `hivjax.tpaf` names them.
        posterior: Project from 200 posterior draws, and keep the refined sets' scenarios in "best_scenarios".
            If False, no posterior is sampled, and the refined sets are projected.
    """
    model, out = load_model(model), as_path(out)
    # Whatever a later step would refuse is refused before the sweep.
    check_scenarios(model, plan := plan_of(model))
    groups = list(attribution.muted_groups(model, tpaf)) if tpaf else _earlier_groups(out / "tpaf.nc")
    horizon = plan.impact.horizon
    if groups:
        ends = {name: np.array(pair) for name, pair in model.space.bounds(model.space.swept).items()}
        attribution.span_of(model, ends, None, horizon)
    fine, data = min(checked_step(step, model.step), model.step), observations_for(model, data)
    shared: dict[str, Any] = {
        "fit_before": fit_before,
        "likelihood": likelihood,
        "step": step,
        "seed": seed,
        "out": out,
    }

    log.info("Study: the sweep.")
    samples, best_only = (
        SAMPLES if samples is None else samples,
        best_only or BEST_ONLY in stored_identity(out),
    )
    sets = sweep(model, data, samples=samples, scheduler=scheduler, best_only=best_only, **shared)
    source = "best.csv"
    if continuous := [model.space[name] for name in model.space.swept if not model.space[name].whole]:
        log.info("Study: the gradient fit.")
        free = [p.name for p in continuous if p.fitted] or [p.name for p in continuous]
        fitted = fit(
            model, data, free=free, starts=sets.sizes["member"], start_from=sets, reuse=True, **shared
        )
        sets, source = good_sets(fitted), "fit.csv"
    else:
        log.warning("Only whole numbers are swept, so there is nothing to fit by gradient.")

    projections = {"scenarios": (sets, source)}
    if posterior:
        log.info("Study: the posterior.")
        draws = sample_posterior(model, data, draws=DRAWS, reuse=True, **shared)
        assessed = draws["assessment"].to_dataset().assign_attrs(draws.attrs)
        projections = {"best_scenarios": (sets, source), "scenarios": (good_sets(assessed), "posterior.csv")}
    else:
        beside_a_posterior = (out / f"best_{name}" for name in (*TABLES, "scenarios.nc"))
        set_aside(beside_a_posterior, "this study samples no posterior")

    def identity(stem: str, **more: Any) -> str:
        sets, source = projections[stem]
        made = {
            "sets": digest(members_of(model, sets)),
            "source": source,
            "step": fine,
            "data": sets.attrs["data"],
        }
        return json.dumps(
            model_identity(model)
            | made
            | {"scenarios": digest(repr((plan, family_of(model).prices(model))))}
            | more
        )

    def stamped(result: xr.Dataset, stem: str, **more: Any) -> xr.Dataset:
        sets, source = projections[stem]
        # A posterior's draws keep their rows of posterior.csv, since only some are projected.
        members = sets["member"].values if source == "posterior.csv" else result["member"].values
        result = result.assign_coords(member=result["member"].variable.copy(data=members))
        return result.assign_attrs(sets=source, identity=identity(stem, **more))

    if not plan.cases:
        log.info(
            f"Study: no scenarios, since the {model.name} model has none built in and no config file gives any."
        )
    for stem, (sets, source) in projections.items() if plan.cases else ():
        prefix = stem.removesuffix("scenarios")
        if not up_to_date(out / f"{stem}.nc", identity(stem), [prefix + name for name in TABLES]):
            log.info(f"Study: the scenarios, on {source}.")
            write_scenarios(stamped(scenarios(model, sets, step=fine), stem), out, prefix)
    if groups and not up_to_date(out / "tpaf.nc", identity("scenarios", groups=groups)):
        log.info("Study: the tPAF.")
        shares = attribution.tpaf(model, projections["scenarios"][0], of=groups, until=horizon, step=fine)
        make_way(out / "tpaf.nc", shares.attrs)
        write_result(stamped(shares, "scenarios", groups=groups), out / "tpaf.nc")

    log.info("Study: the report.")
    write_report(out)
    return read_folder(out)


def _earlier_groups(path: Path) -> list[str]:
    """The groups of an earlier study's tPAF, which must not be left resting on sets that have changed."""
    if not path.exists():
        return []
    with open_result(path) as stored:
        return stored["muted"].values.tolist() if "identity" in stored.attrs else []
