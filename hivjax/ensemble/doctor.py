"""A check-up of the installation: devices, versions, correctness against float64, and speed."""

import platform
import time

import jax
import numpy as np
import xarray as xr

from hivjax.core.columns import rows_of
from hivjax.core.model import Request, Series
from hivjax.ensemble.design import Design
from hivjax.ensemble.members import with_defaults
from hivjax.execution.batches import Task
from hivjax.execution.hardware import idle_gpu_advice, local_devices
from hivjax.execution.pools import local_pool
from hivjax.execution.processes import Job, WorkerProcess
from hivjax.models.loading import load_model
from hivjax.results.netcdf import labelled, provenance

# In points of prevalence. Rounding in float32 gives about a tenth of this; TF32 or a faulty device, far more.
TOLERANCE = 0.01
CHECKED = 64
PIECES = 8
YEARS = (1990.0, 1991.0, 1994.0, 1997.0, 2000.0, 2004.0)


def doctor() -> xr.Dataset:
    """Run the default model as a sweep would, and compare it with a float64 run on the CPU.

    Returns `runs_per_second`, `largest_error` in points of prevalence and `healthy`, with the devices,
    versions and any advice as attributes.
    """
    devices, model = local_devices(), load_model()
    needed = model.bounds_needed(model.space.bounds(model.space.swept))
    request = Request(YEARS, (Series("prevalence"),), model.screening_step or model.step, needed)
    task, design = Task(model, request), Design(model.space, model.space.swept, seed=0)

    with local_pool(task, with_defaults(model, design.draw(0, 1)), 750_000, processes=True) as pool:
        piece = with_defaults(model, design.draw(0, pool.piece))
        # Every worker compiles in this first round, and each one's answer is checked.
        found = [done.outputs.values[:CHECKED] for done in pool.stream([(0, piece)] * pool.workers())]
        began = time.perf_counter()
        runs = sum(len(done.halvings) for done in pool.stream([(0, piece)] * max(PIECES, 2 * pool.workers())))
        rate = runs / (time.perf_counter() - began)
    # In another process, since under JAX_PLATFORMS=cuda this one has no CPU device.
    with jax.enable_x64(True), WorkerProcess(Job.of(task, CHECKED), None) as on_cpu:
        exact = on_cpu(rows_of(piece, slice(CHECKED)), 0).values
    error = 100 * np.abs(np.array(found) - exact).max()

    variables = {
        "runs_per_second": labelled((), rate, "sweep runs a second, compiling aside", "1/s"),
        "largest_error": labelled(
            (), error, "largest difference in prevalence from float64", "percentage points"
        ),
        "healthy": labelled((), bool(error < TOLERANCE), f"whether that is under {TOLERANCE}"),
    }
    about = {"hardware": pool.hardware, "devices": ", ".join(f"{d} ({d.device_kind})" for d in devices)}
    about |= {"python": platform.python_version(), "advice": idle_gpu_advice()}
    return xr.Dataset(variables, attrs=provenance(model, request.step) | about)
