"""Benchmarks of the activity model. Each function yields the rows of one table."""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import xarray as xr

from benchmarks import common
from benchmarks.common import (
    ACCURACY,
    CORES,
    MODEL,
    ON_CPU,
    draws,
    error,
    request,
    time_batches,
    time_pool,
    watch_command,
)
from hivjax._xla.compiling import jit
from hivjax.data.target import Target
from hivjax.execution.batches import Task, compiled

CALLS = 4


def peers(options):
    """Against what a user would pick instead, each at its fastest settings that are accurate enough."""
    from benchmarks.peers import compiled, solvers

    def ours():
        yield f"step {MODEL.screening_step:g}", time_pool(MODEL.screening_step)

    base = None
    for name, method in {
        "hivjax": ours,
        "Numba, factorised": compiled.numba_factorised,
        "diffrax, hivjax's right-hand side": solvers.diffrax_ours,
        "diffrax, dense pairs": solvers.diffrax_dense,
        "NumPy and SciPy, dense pairs": solvers.scipy_dense,
    }.items():
        settings, timing = next(((s, t) for s, t in method() if error(t.prevalence) < ACCURACY), (None, None))
        if timing is None:
            sys.exit(f"{name} is not accurate enough at any of its settings.")
        base = base or timing.rate
        yield {
            "method": name,
            "settings": settings,
            "runs a second": timing.rate,
            "hivjax over it": base / timing.rate,
            "error, points": error(timing.prevalence),
            "draws checked": min(len(timing.prevalence), common.REFERENCE_DRAWS),
            "compiling, s": timing.compile_seconds,
        }


def steps(options):
    """Error against cost."""
    for step in (MODEL.screening_step, 0.5, 0.25, MODEL.step):
        timing = time_pool(step, seconds=2)
        worst = 100 * np.abs(timing.prevalence[: common.REFERENCE_DRAWS] - common.reference()).max(1)
        median, most, largest = np.quantile(worst, [0.5, 0.99, 1])
        yield {
            "step": step,
            "runs a second": timing.rate,
            "median error": median,
            "99%": most,
            "worst": largest,
        }


def batches(options):
    """Runs a second against batch size, on one device; on a CPU, a thread to a core."""
    run = compiled(Task(MODEL, request(MODEL.screening_step)))
    for size in (8, 16, 32, 64, 128) if ON_CPU else 4 ** np.arange(4, 9):
        params = {name: x.astype(np.float32) for name, x in draws(max(2048, 4 * size)).items()}
        yield {
            "batch": size,
            "runs a second": time_batches(lambda p: run(p).values[..., 0], params, size).rate,
        }


def gradient(options):
    """The cost of a value and its gradient, in forward runs of the same batch: one set, a fit's and a sweep's."""
    target = Target.of(MODEL)
    asked = target.request(MODEL.screening_step, MODEL.space.bounds(MODEL.space.swept))
    free = {
        "the default": [name for name, p in MODEL.space.items() if p.fitted],
        "all": [name for name in MODEL.space.swept if not MODEL.space[name].whole],
    }

    def loss(free, held):
        run = MODEL.run_batch(held | free, asked)
        return target.loss(target.predicted(asked, run.values)).sum()

    def seconds(function, names, params):
        """One call's time, with a thread on every core making such calls, as in a fit."""

        def calls(_):
            for _ in range(CALLS):
                jax.block_until_ready(function({name: params[name] for name in names}, params))

        began = time.perf_counter()
        with ThreadPoolExecutor(threads := CORES if ON_CPU else 1) as pool:
            list(pool.map(calls, range(threads)))
        return (time.perf_counter() - began) / CALLS

    forward, backward = jit(loss), jit(jax.value_and_grad(loss))
    for size in (1, MODEL.gradient_block, MODEL.block) if ON_CPU else (1024, 16):
        params = {name: x.astype(np.float32) for name, x in draws(size).items()}
        for label, names in free.items():
            pairs = np.array(
                [(seconds(forward, (), params), seconds(backward, names, params)) for _ in range(16)]
            )
            yield {
                "free": f"{label} ({len(names)})",
                "batch": size,
                "ms a member": 1000 * np.median(pairs[1:, 1]) / size,
                "forward runs": np.median(pairs[1:, 1] / pairs[1:, 0]),
                "compiling, s": CALLS * (pairs[0, 1] - pairs[1, 1]),
            }


def command(options):
    """The whole `hivjax sweep` command: start-up, the fine step for the leaders, and the files."""
    with tempfile.TemporaryDirectory() as scratch:
        cache, config = Path(scratch, "cache"), Path(scratch, "half-years.toml")
        config.write_text(f"[population]\nage_edges = {np.arange(0, 70.5, 0.5).tolist()}\n")
        for label, samples, more in [
            ("cold cache", 50_000, []),
            ("warm cache", 50_000, []),
            ("warm cache", 32, []),
            ("warm cache", options.samples // 10, []),
            ("warm cache", options.samples, []),
            ("shafer-2014, cold cache", 50_000, ["--config", "shafer-2014"]),
            ("shafer-2014, warm cache", options.samples, ["--config", "shafer-2014"]),
            ("140 age groups, cold cache", 10_000, ["--config", config]),
            ("140 age groups, warm cache", 10_000, ["--config", config]),
        ]:
            out = Path(tempfile.mkdtemp(dir=scratch))
            unit = yardstick(options)
            watched = watch_command(["sweep", "--samples", samples, "--out", out, *more], cache)
            yield {
                "draws": samples,
                "case": label,
                "seconds": watched.seconds,
                "runs a second": samples / watched.seconds,
                "peak GB": watched.bytes / 1e9,
                "sweep.nc, MB": (out / "sweep.nc").stat().st_size / 1e6,
                "best neg_log_likelihood": f"{xr.load_dataset(out / 'best.nc')['neg_log_likelihood'].min():.3f}",
            } | (
                {"yardsticks": samples / watched.seconds / np.mean([unit, yardstick(options)])}
                if unit
                else {}
            )


def yardstick(options):
    """The machine's speed just now, in the unit that another script prints."""
    return options.yardstick and float(subprocess.check_output([sys.executable, options.yardstick]))
