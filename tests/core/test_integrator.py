import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hivjax import InputError, integrate
from hivjax._xla.compiling import jit
from hivjax.core.integrator import STABILITY_LIMIT, march, plan_steps


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        yield


def order(solve, exact):
    coarse, fine = (abs(float(solve(step)[-1]) - exact) for step in (1 / 16, 1 / 32))
    return np.log2(coarse / fine)


def test_fourth_order_for_linear_growth():
    def solve(step):
        return integrate(lambda y, t0, t1: y, jnp.ones(()), [2.0], step, start=0.0)

    assert order(solve, np.exp(2)) == pytest.approx(4, abs=0.1)


def test_second_order_for_a_logistic_curve_whose_rate_changes():
    def solve(step):
        return integrate(lambda y, t0, t1: (t0 + t1) * y * (1 - y), jnp.array(0.1), [2.0], step, start=0.0)

    assert order(solve, 1 / (1 + 9 * np.exp(-4))) == pytest.approx(2, abs=0.15)


def test_holding_slow_terms_for_a_step_keeps_second_order():
    def solve(step):
        def field(held, _):
            return lambda y: y * (1 - held)

        steps = plan_steps(0, [3.0], step)
        return march(field, lambda y: y, lambda *_: (), jnp.array(0.1), steps, 0.0, lambda y, t: y)[0]

    assert order(solve, 1 / (1 + 9 * np.exp(-3))) == pytest.approx(2, abs=0.15)


def test_members_start_when_they_will_and_the_start_has_a_gradient():
    times, starts = np.array([0.0, 1.0, 2.7]), jnp.array([0.3, 1.9, 4.0])

    def solve(starts):
        return integrate(lambda y, t0, t1: -y, jnp.ones(3), times.tolist(), 0.05, start=starts, earliest=0)

    exact = np.exp(-np.maximum(times[:, None] - np.asarray(starts), 0))
    np.testing.assert_allclose(solve(starts), exact, rtol=1e-6)
    np.testing.assert_allclose(
        jax.grad(lambda s: solve(s)[-1].sum())(starts), exact[-1] * [1, 1, 0], rtol=1e-5
    )
    np.testing.assert_allclose(jnp.diag(jax.jacfwd(solve)(starts)[-1]), exact[-1] * [1, 1, 0], rtol=1e-5)


@pytest.mark.parametrize("start", [0.0, 1.0], ids=["the earliest", "a reported time"])
def test_a_start_on_the_edge_of_a_span_has_its_whole_gradient(start):
    def solve(start):
        return integrate(lambda y, t0, t1: -y, jnp.ones(()), [1.0, 2.0], 0.05, start=start, earliest=0)[-1]

    assert jax.grad(solve)(start) == pytest.approx(np.exp(start - 2), rel=1e-5)


def test_the_stability_limit_is_where_decay_stops_decaying():
    rates = STABILITY_LIMIT * jnp.array([0.99, 1.01])
    stable, unstable = integrate(lambda y, t0, t1: -rates * y, jnp.ones(2), [20.0], 1, start=0.0)[-1]
    assert stable < 1 < unstable


def test_the_floor_stops_negatives_but_not_nan():
    found = integrate(lambda y, t0, t1: jnp.array([-5, jnp.nan]), jnp.ones(2), [1.0], 0.5, start=0.0)[-1]
    np.testing.assert_array_equal(found, [0, np.nan])


def test_too_many_steps_are_refused():
    with pytest.raises(InputError, match="steps in a run"):
        plan_steps(1970, [2025.0], 1e-12)


def test_a_tiny_model_compiles_under_our_compiler_settings():
    def solve(rate):
        return integrate(lambda y, t0, t1: -rate * y, jnp.ones(()), [1.0], 0.05, start=0.0)[0]

    np.testing.assert_allclose(jit(jax.value_and_grad(solve))(1.0), [np.exp(-1), -np.exp(-1)], rtol=1e-6)


SHARDED = """
import jax, jax.numpy as jnp, numpy as np
from hivjax import integrate

def decay(rate, state, start):
    return integrate(lambda y, t0, t1: -rate * y, state, [1.0, 2.0], 0.1, start=start, earliest=0.0)[-1]

mesh = jax.sharding.Mesh(jax.devices(), ("member",))
rows, x = jax.sharding.PartitionSpec("member"), jnp.linspace(0.1, 0.4, 4)
for run in (
    lambda x: decay(x, jnp.ones(len(x)), 0.0),
    lambda x: decay(1.0, x, 0.0),
    lambda x: decay(1.0, jnp.ones((3, len(x))), x).sum(0),
    jax.vmap(lambda x: decay(x, jnp.ones(3), 0.0).sum()),
):
    sharded = jax.shard_map(run, mesh=mesh, in_specs=rows, out_specs=rows)
    found, expected = (jax.jit(jax.value_and_grad(lambda x: x @ f(x)))(x) for f in (sharded, run))
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-5)
"""


def test_values_and_gradients_are_the_same_under_shard_map():
    devices = {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", SHARDED], env=os.environ | devices, check=True)


def test_whole_numbers_of_people_are_integrated_and_falling_times_refused():
    def decay(times):
        return integrate(lambda y, t0, t1: -y, np.array([100, 10]), times, 0.05, start=0)

    np.testing.assert_allclose(decay(np.arange(1, 3))[-1], np.array([100, 10]) / np.e**2, rtol=1e-6)
    with pytest.raises(InputError, match="rising"):
        decay([2, 1])
