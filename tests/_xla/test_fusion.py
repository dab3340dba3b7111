"""Each hint equals the plain operation that it stands for, under every transformation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hivjax._xla import compiling, fusion
from hivjax._xla.linear import linear

LIKE = np.zeros((2, 3, 70, 4))
SPARSE = np.array([[0, 2, 0], [0, 0, 0], [-1, 0.5, 0], [1, 0, 0]])


def through(matrix, x):
    return linear(lambda x, m: m @ x, lambda y, m: m.T @ y, x, matrix, shape=matrix.shape[:1])


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize(
    ("hinted", "plain", "shape"),
    [
        (fusion.gradient_stored, lambda x: x, (3, 2)),
        (fusion.value_stored, lambda x: x, (3, 2)),
        (lambda x: fusion.tiled(x, jnp.asarray(LIKE)), lambda x: jnp.tile(x, 2), (3, 2)),
        (lambda x: fusion.broadcast(x, jnp.asarray(LIKE)), lambda x: jnp.tile(x, 2) + LIKE, (2,)),
        (lambda x: fusion.summed(x, -2), lambda x: x.sum(-2, keepdims=True), (2, 3, 4)),
        (lambda x: fusion.broadcast(x, jnp.asarray(LIKE)), lambda x: x + LIKE, (4,)),
        (lambda x: fusion.broadcast(x, jnp.asarray(LIKE)), lambda x: x + LIKE, (3, 1, 1)),
        (lambda x: fusion.padded(x, 2, -2, -1), lambda x: jnp.pad(x[:, :-2], [(0, 0), (2, 0)]), (3, 5)),
        (lambda x: fusion.padded(x, -1, 2, 0), lambda x: jnp.pad(x[1:], [(0, 2), (0, 0)]), (3, 2)),
        (lambda x: fusion.padded(x, 2, 1, -2), lambda x: jnp.pad(x, [(0, 0), (2, 1), (0, 0)]), (2, 3, 2)),
        (lambda x: fusion.padded(x, 1, 1, 0), lambda x: jnp.pad(x, [(1, 1), (0, 0)]), (1, 2)),
        (lambda x: fusion.padded(x, 1, -1, 0), jnp.zeros_like, (1, 2)),
        (lambda x: fusion.swapped(x, (0, 2, 1), -2), lambda x: x[:, [0, 2, 1]], (2, 3, 2)),
        (lambda x: fusion.sparse_product(SPARSE, x), lambda x: SPARSE @ x, (3, 2)),
        (lambda x: fusion.sparse_product(SPARSE, x, -1), lambda x: x @ SPARSE.T, (2, 3)),
    ],
)
def test_hints_change_no_value_and_no_derivative(hinted, plain, shape):
    points = np.random.default_rng(0).normal(size=(2, *shape))

    def transformed(function):
        def loss(x):
            y = function(x)
            return jnp.sin(y * np.arange(y.size).reshape(y.shape) / y.size).sum()

        return [
            function(jnp.asarray(points[0])),
            jax.jit(jax.grad(loss))(points[0]),
            jax.jit(jax.jacfwd(loss))(points[0]),
            jax.jit(jax.hessian(loss))(points[0]),
            jax.jit(jax.vmap(jax.grad(loss), -1))(np.moveaxis(points, 0, -1)),
        ]

    for found, expected in zip(transformed(hinted), transformed(plain), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12, strict=True)


def test_a_linear_maps_constants_can_be_batched_alone():
    rng = np.random.default_rng(0)
    matrices, x = rng.normal(size=(2, 3, 4)), jnp.asarray(rng.normal(size=4))
    np.testing.assert_allclose(jax.vmap(through, (0, None))(matrices, x), matrices @ np.asarray(x))
    gradient = jax.grad(lambda x: jax.vmap(through, (0, None))(matrices, x).sum())(x)
    np.testing.assert_allclose(gradient, matrices.sum((0, 1)))


@pytest.mark.skipif(not fusion.for_cpu(), reason="only a CPU stores values")
@pytest.mark.parametrize("jit", [compiling.jit, jax.jit])
def test_a_stored_value_is_not_fused_with_what_follows_under_any_jit(jit):
    def kernels(stored):
        return (
            jit(lambda x: jnp.cos(stored(jnp.sin(x) + 1)) + 1)
            .lower(LIKE)
            .compile()
            .as_text()
            .count(" fusion(")
        )

    assert (kernels(lambda x: x), kernels(fusion.stored)) == (1, 2)
