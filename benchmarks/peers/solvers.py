"""SciPy and diffrax on the benchmark's task. Each function yields its settings, cheapest first, with a timing."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.common import (
    CORES,
    MODEL,
    ON_CPU,
    REFERENCE_DRAWS,
    TIMES,
    Timing,
    draws,
    request,
    time_batches,
)
from benchmarks.peers import dense
from hivjax._xla.compiling import jit

# Counts start near 1e-4 people when HIV is seeded, and an error there is carried through the whole take-off.
ATOL = 1e-7


def dense_inputs(count):
    params = draws(count)
    return [dense.inputs({name: float(column[i]) for name, column in params.items()}) for i in range(count)]


def _scipy_run(p, rtol):
    shape = p["people"].shape
    solution = solve_ivp(
        lambda t, y: dense.derivative(t, y.reshape(shape), p, np).ravel(),
        (p["seed_year"], TIMES[-1]),
        p["people"].ravel(),
        t_eval=TIMES,
        method="RK23",
        rtol=rtol,
        atol=ATOL,
    )
    return dense.prevalence(solution.y.T.reshape(-1, *shape))


def scipy_dense():
    inputs = dense_inputs(max(32, 2 * CORES))
    with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(_scipy_run, inputs[:CORES], [0.1] * CORES))
        for rtol in (1e-1, 1e-2, 1e-3):
            began = time.perf_counter()
            found = np.array(list(pool.map(_scipy_run, inputs, [rtol] * len(inputs))))
            yield f"RK23, rtol {rtol:g}", Timing(len(found) / (time.perf_counter() - began), 0, found)


def diffrax_dense():
    inputs = dense_inputs(64 if ON_CPU else 1024)
    stacked = {name: np.array([p[name] for p in inputs], np.float32) for name in inputs[0]}
    for rtol in (1e-1, 1e-2, 1e-3):

        def run(p, rtol=rtol):
            solution = diffrax.diffeqsolve(
                diffrax.ODETerm(lambda t, y, p: dense.derivative(t, y, p, jnp)),
                diffrax.Bosh3(),
                p["seed_year"],
                TIMES[-1],
                0.1,
                p["people"],
                p,
                saveat=diffrax.SaveAt(ts=TIMES, fn=lambda t, y, p: dense.prevalence(y)),
                stepsize_controller=diffrax.PIDController(rtol, ATOL),
            )
            return solution.ys

        yield f"Bosh3, rtol {rtol:g}", time_batches(jax.jit(jax.vmap(run)), stacked, 1 if ON_CPU else 256)


def diffrax_ours():
    """hivjax's own right-hand side, batch layout and compiler settings, with only the integrator swapped."""
    size = MODEL.block if ON_CPU else 2**14
    params = {name: x.astype(np.float32) for name, x in draws(max(REFERENCE_DRAWS, 4 * size)).items()}
    for solver, step in [
        (diffrax.Bosh3, 0.5),
        (diffrax.Bosh3, 1 / 3),
        (diffrax.Tsit5, 0.5),
        (diffrax.Tsit5, 0.25),
    ]:

        def march(field, slow, forcing, state, steps, start, observe, solver=solver, step=step):
            def derivative(clock, y, _):
                # Members share a clock, which is eased so that each starts in its own seed year.
                left, late = jnp.maximum(1990 - clock, 0) / 20, start - 1970
                t = clock + late * left**2
                change = field(slow(floored(y)), forcing(t, t))(y)
                return jax.tree.map(lambda dy: dy * (1 - late * left / 10), change)

            def floored(y):
                return jax.tree.map(lambda x: jnp.maximum(x, 0), y)

            saveat = diffrax.SaveAt(ts=TIMES, fn=lambda t, y, _: observe(y, t))
            return diffrax.diffeqsolve(
                diffrax.ODETerm(derivative), solver(), 1970, TIMES[-1], step, state, saveat=saveat
            ).ys, state

        def run(batch, march=march):
            with mock.patch("hivjax.models.activity.fast.run.march", march):
                return MODEL.run_batch(batch, request(MODEL.step)).values[..., 0]

        yield f"{solver.__name__}, step {step:.2g}", time_batches(jit(run), params, size)
