"""Gradients of the activity model: right in float64, and finite in float32."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hivjax
from hivjax import Request, Series
from hivjax._xla.compiling import jit
from hivjax.ensemble.design import Design
from hivjax.ensemble.members import with_defaults

MODEL = hivjax.load_model()
CONTINUOUS = [
    name for name, parameter in MODEL.space.items() if not parameter.whole and name != "model_error"
]
TURNOVER = ["high_years", "mid_years"]


def losses_and_gradients(names):
    series = (Series("prevalence", "male"), Series("incidence", "female"), Series("art_coverage"))
    request = Request(
        (1974.0, 1991.0, 2003.0, 2012.0), series, 0.4, MODEL.bounds_needed(MODEL.space.bounds(names))
    )

    def total(params):
        losses = jnp.nansum(MODEL.run_batch(params, request).values ** 2, axis=(1, 2))
        return losses.sum(), losses

    return jit(jax.grad(total, has_aux=True))


@pytest.mark.slow
def test_every_continuous_parameter_matches_finite_differences():
    point = MODEL.space.defaults | {
        "theta": 0.6,
        "seed_year": 1977.3,
        "change2_year": 1998.6,
        "transmission": 0.03,
    }
    point |= {
        "art_year": 2004.37,
        "art_rate": 0.4,
        "art_partner_increase": 0.2,
        "mid_to_high_rate": 0.02,
        "high_years": 9,
        "mid_years": 25,
    }
    # The batch holds the point, then a step up and a step down in each parameter.
    params = {name: np.full(1 + 2 * len(CONTINUOUS), float(value)) for name, value in point.items()}
    steps = {name: 1e-5 * np.ptp(MODEL.space[name].range) for name in CONTINUOUS}
    for i, name in enumerate(CONTINUOUS):
        params[name][1 + 2 * i : 3 + 2 * i] += [steps[name], -steps[name]]
    with jax.enable_x64(True):
        gradients, losses = jax.device_get(losses_and_gradients(CONTINUOUS)(params))
    for i, name in enumerate(CONTINUOUS):
        expected = (losses[1 + 2 * i] - losses[2 + 2 * i]) / (2 * steps[name])
        assert expected != 0, name
        assert gradients[name][0] == pytest.approx(expected, rel=1e-5), name


@pytest.mark.slow
def test_gradients_are_finite_in_float32_over_the_prior_and_at_its_edges():
    names = [name for name in MODEL.space if MODEL.space[name].range and name not in TURNOVER]
    draws = with_defaults(MODEL, Design(MODEL.space, names, 0).draw(0, 1056))
    edges = np.stack(np.meshgrid([0, 1], [0, 1], [0, 0.5, 1], [0, 1])).reshape(4, -1)
    for name, values in zip(("theta", "epsilon", "cross_gen_share", "art_rate"), edges, strict=True):
        draws[name][: len(values)] = values
    gradient = losses_and_gradients(names)
    for first in range(0, 1056, 32):
        gradients, losses = gradient({name: x[first : first + 32].astype("f4") for name, x in draws.items()})
        assert losses.dtype == np.float32 and (losses > 0).any()
        assert [name for name, x in gradients.items() if not np.isfinite(x).all()] == []
