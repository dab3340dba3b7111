import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hivjax.core.risk import risk_of

HAZARDS = np.concatenate([np.geomspace(1e-30, 1e30, 2001), np.linspace(0, 25, 2001)])


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_risk_is_right_to_rounding_and_never_over_one(precision):
    hazards = HAZARDS.astype(precision)
    with jax.enable_x64():
        risks = jax.jit(risk_of)(hazards)
    assert risks.dtype == precision
    np.testing.assert_allclose(risks, -np.expm1(-hazards.astype(float)), rtol=4 * np.finfo(precision).eps)
    assert np.max(np.asarray(risks)) == 1


def test_a_failure_stays_one_and_an_overshoot_is_no_risk():
    risks = jax.jit(risk_of)(np.float32([np.nan, np.inf, -1] * 16))
    np.testing.assert_array_equal(risks, [np.nan, 1, 0] * 16)


def test_the_slope_is_the_chance_of_escaping():
    hazards = np.float32([0, 1e-9, 0.3, 5, 40])
    slopes = jax.grad(lambda x: jnp.sum(risk_of(x)))(hazards)
    np.testing.assert_allclose(slopes, np.exp(-hazards), atol=3e-7)
