"""The fast kernel against the plain equations, on random settings, parameters and states."""

import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hivjax
from hivjax import activity
from hivjax.models.activity import inputs
from hivjax.models.activity.fast import dynamics, infection
from hivjax.models.activity.fast.mixing import Band, Diagonals, Regrouped, Window
from hivjax.models.activity.fast.outputs import whole_state
from hivjax.models.activity.fast.rates import build_rates
from hivjax.models.activity.fast.start import rescaled, starting_counts
from hivjax.models.activity.schedules import forcing_between
from tests.models.activity.random_cases import random_model, random_params, random_programmes
from tests.models.activity.test_equations import EDGES

ROOT = Path(__file__).parents[3]


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


def assert_tiers_agree(model, edges):
    setting = model.setting
    structure = model.structure(model.space.bounds(model.space) | {"art_year": (0, 0)}, 2011)

    @jax.jit
    def both(params, key):
        batch = {name: x[None] for name, x in params.items()}
        rates, forcing = (
            build_rates(setting, batch, structure),
            forcing_between(setting, batch, None, 2011.0, 2011.0),
        )
        seed = setting.seed_share * setting.share_aged(setting.seed_ages)[structure.children :, None]
        start = starting_counts(rates, setting.growth, inputs.births_at_seeding(setting, batch), seed)
        start = rescaled(start, inputs.population_scale(setting, batch)) if setting.population else start
        leaves, tree = jax.tree.flatten(start)
        keys = jax.random.split(key, len(leaves))
        counts = tree.unflatten(
            [1000 * jax.random.uniform(k, x.shape) for k, x in zip(keys, leaves, strict=True)]
        )

        offered = infection.partnerships_offered(rates, counts)
        new = infection.infections(rates, infection.contacts_of(rates), forcing, offered)(counts)
        born = dynamics.births(rates, counts)
        change = dynamics.derivative(rates, dynamics.exit_rates(rates), forcing, born, offered)(new, counts)
        if setting.art:
            change = dynamics.steered_art(setting, batch, rates, forcing, counts, change)
        start, people, change = (whole_state(setting, rates, x)[..., 0] for x in (start, counts, change))
        return (start, activity.initial_state(params, model)), (
            change,
            activity.rhs(2011.0, people, params, model),
        )

    for seed, changes in enumerate(edges):
        for fast, plain in both(random_params(model, seed, **changes), jax.random.key(seed)):
            assert plain.any()
            np.testing.assert_allclose(fast, plain, rtol=1e-8, atol=1e-7, equal_nan=False)


@pytest.mark.parametrize(
    ("make", "edges"),
    [
        (hivjax.load_model, EDGES),
        (lambda: random_model(0), EDGES),
        (lambda: random_model(1, whole_years=False), EDGES),
        (lambda: random_model(2, ("only",)), EDGES[:6]),
        (lambda: random_model(3, ("low", "mid", "high", "top"), whole_years=False), EDGES[:6]),
        (lambda: random_programmes(0), EDGES),
        (lambda: random_programmes(1), EDGES),
    ],
)
def test_the_kernel_equals_the_equations(make, edges):
    assert_tiers_agree(make(), edges)


@pytest.mark.slow
def test_the_state_from_simulate_solves_the_equations_and_adds_up_to_its_outputs():
    params = {"mid_to_high_rate": 0.02, "high_to_mid_rate": 0.1, "art_rate": 0.5, "seed_year": 1976.0}
    times = [1972, 1976, 2009.99, 2010, 2010.01]
    run = hivjax.simulate("activity", params, times=times, state=True).isel(member=0)
    assert run["people"].dims == ("time", "sex", "age", "activity", "stage")
    assert run["sex"].values.tolist() == ["male", "female", "both"]
    early, seeded, before, now, after = run["people"].sel(sex=["male", "female"]).values
    np.testing.assert_allclose(seeded, activity.initial_state(params), rtol=1e-9)
    np.testing.assert_allclose((after - before) / 0.02, activity.rhs(2010, now, params), rtol=1e-3, atol=1e-3)
    assert not early[..., 2:].any()
    assert early.sum() == pytest.approx(1e6 * np.exp(2 * hivjax.load_model().setting.growth))

    adults = run["people"].sel(age=slice(15, 54)).sum(["age", "activity"])
    infected = adults.drop_sel(stage=["inactive", "susceptible"]).sum("stage")
    np.testing.assert_allclose(infected / adults.sum("stage"), run["prevalence"], rtol=1e-9)
    with pytest.raises(hivjax.InputError, match="does not report its state"):
        hivjax.simulate("turnover", state=True)


NEW_STATES = """\
    State("stopped", "stopped ART", _untreated(3), lambda p: 0.2),
    State("vaccinated", "vaccinated", susceptibility=lambda p: 0.0),
"""
NEW_FLOWS = """\
    Flow("art_stable", "stopped", lambda p, setting: 0.1),
    Flow("stopped", "art_new", lambda p, setting: 0.5, starts_art=True),
    Flow("susceptible", "vaccinated", lambda p, setting: 0.01),
"""
WITH_NEW_ROWS = """
import jax, hivjax
from tests.models.activity.test_fast_kernel import EDGES, assert_tiers_agree, random_model
jax.config.update("jax_enable_x64", True)
assert_tiers_agree(random_model(0), EDGES[:2])

run = hivjax.simulate("activity", {"art_rate": 0.5}, times=[2020], state=True, ages=(0, 69)).squeeze()
people = run["people"].sel(sex="both").sum(["age", "activity"]).to_series()
assert people["stopped"] > 0 and people["vaccinated"] > 0 and run["attribution"].sel(source="stopped") > 0
infected = people.drop(["inactive", "susceptible", "vaccinated"]).sum()
assert abs(run["prevalence"].sel(sex="both") - infected / people.sum()) < 1e-12
assert abs(run["art_coverage"].sel(sex="both") - people.filter(like="art_").sum() / infected) < 1e-12
"""


@pytest.mark.slow
def test_compartments_are_added_by_editing_the_table_alone(tmp_path):
    shutil.copytree(ROOT / "hivjax", tmp_path / "hivjax")
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    table = tmp_path / "hivjax/models/activity/states.py"
    text = table.read_text(encoding="utf-8").replace(
        ")\n\nFLOWS = (\n", f"{NEW_STATES})\n\nFLOWS = (\n{NEW_FLOWS}"
    )
    table.write_text(text, encoding="utf-8")
    done = subprocess.run([sys.executable, "-c", WITH_NEW_ROWS], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("gaps", [1, 7, 30])
def test_kernels_equal_their_matrices(gaps):
    rng = np.random.default_rng(gaps)
    weights, overlap = rng.random(3), rng.random((4, 12))
    gap = np.arange(12)[None] - np.arange(12)[:, None]
    band = (abs(gap) <= gaps) * weights[np.sign(gap) + 1]
    near = Band(tuple(weights[:, None]), tuple(np.array([1.0 * (n <= gaps)]) for n in range(2, gaps + 3)))
    uneven = rng.random((12, 12)) * (gap >= 1) * (gap <= gaps)
    for kernel, matrix in [
        (Diagonals.of(jnp.asarray(uneven[..., None]), uneven > 0), uneven),
        (near, band),
        (Window(gaps, -2), (gap >= -2) & (gap < gaps - 2)),
        (Regrouped(near, overlap), overlap @ band @ overlap.T),
    ]:
        identity = jnp.eye(len(matrix))
        np.testing.assert_allclose(jax.jit(lambda x: kernel(x))(identity), matrix, atol=1e-12)  # noqa: B023
        np.testing.assert_allclose(jax.jit(lambda x: kernel.transposed()(x))(identity), matrix.T, atol=1e-12)  # noqa: B023
