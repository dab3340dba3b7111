"""The task that every benchmark of the activity model shares, and the ways of timing it."""

import functools
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import jax
import numpy as np
import psutil

import hivjax
from hivjax.core.columns import rows_of
from hivjax.ensemble.design import Design
from hivjax.ensemble.members import with_defaults
from hivjax.execution.batches import Task
from hivjax.execution.hardware import usable_cores
from hivjax.execution.pools import evaluate, local_pool

MODEL = hivjax.load_model()
# The sweep's job: prevalence at ages 15-54 in the years of the Masaka cohort, for draws from the prior.
TIMES = (1990.0, 1991.0, 1994.0, 1997.0, 2000.0, 2004.0)
# A method counts only if 99% of draws are within this many points of the reference.
ACCURACY = 0.15
REFERENCE_DRAWS = 2048
CORES = len(usable_cores())
ON_CPU = jax.default_backend() == "cpu"


def draws(count, model=MODEL):
    return with_defaults(model, Design(model.space, model.space.swept, seed=0).draw(0, count))


def request(step, model=MODEL):
    bounds = model.bounds_needed(model.space.bounds(model.space.swept))
    return hivjax.Request(TIMES, (hivjax.Series("prevalence"),), step, bounds)


@functools.cache
def reference():
    """Prevalence over (draw, time) in float64 at a step of 1/32."""
    with jax.enable_x64(True):
        return evaluate(MODEL, request(1 / 32), draws(REFERENCE_DRAWS)).values[..., 0]


def error(prevalence):
    """The 99th percentile over draws of the largest error in any year, in points. NaN counts as a miss."""
    count = min(len(prevalence), REFERENCE_DRAWS)
    worst = 100 * np.abs(np.asarray(prevalence)[:count] - reference()[:count]).max(1)
    return float(np.quantile(np.nan_to_num(worst, nan=100), 0.99))


class Timing(NamedTuple):
    rate: float
    compile_seconds: float
    prevalence: np.ndarray


def time_batches(run, params, size, threads=CORES if ON_CPU else 2):
    """Time `run` over batches of `params`, a thread to a core. Compiling is the first call less the second."""
    count = len(params["theta"])
    batches = [rows_of(params, slice(first, first + size)) for first in range(0, count - size + 1, size)]
    ticks = [time.perf_counter()]
    for _ in range(2):
        np.asarray(run(batches[0]))
        ticks.append(time.perf_counter())
    with ThreadPoolExecutor(threads) as pool:
        found = np.concatenate(list(pool.map(lambda batch: np.asarray(run(batch)), batches)))
    first, second, timed = np.diff([*ticks, time.perf_counter()])
    return Timing(len(found) / timed, max(first - second, 0), found)


def time_pool(step, model=MODEL, seconds=4.0):
    """Time the pool that a sweep uses, once every worker has compiled."""
    with local_pool(Task(model, request(step, model)), draws(1, model), 750_000, processes=True) as pool:
        params = draws(max(REFERENCE_DRAWS, pool.piece), model)
        began = time.perf_counter()
        list(
            pool.stream([(0, rows_of(params, slice(model.block if ON_CPU else pool.piece)))] * pool.workers())
        )
        compiled = time.perf_counter()
        firsts = range(0, len(params["theta"]), pool.piece)
        pieces = [
            (first, rows_of(params, slice(first, first + pool.piece))) for first in firsts
        ] * pool.workers()
        found, runs = {}, 0
        while time.perf_counter() < compiled + seconds:
            for done in pool.stream(pieces):
                found[done.key], runs = done.outputs.values[..., 0], runs + len(done.halvings)
        rate = runs / (time.perf_counter() - compiled)
    return Timing(rate, compiled - began, np.concatenate([found[first] for first in firsts]))


class Watched(NamedTuple):
    seconds: float
    bytes: int
    output: str


def watch_command(arguments, cache):
    """Run `hivjax`, with its compile cache in `cache`, and find the most memory that all its processes held."""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    command = [sys.executable, "-m", "hivjax", *map(str, arguments)]
    began, most = time.perf_counter(), 0
    process = psutil.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    while True:
        try:
            output, errors = process.communicate(timeout=0.25)
            break
        except subprocess.TimeoutExpired:
            with suppress(psutil.Error):
                most = max(
                    most, sum(one.memory_info().rss for one in (process, *process.children(recursive=True)))
                )
    if process.returncode:
        sys.exit(errors)
    return Watched(time.perf_counter() - began, most, output)
