"""`hivjax.activity` against the literal NumPy version, against what must always hold, and in users' hands."""

import itertools
import re
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hivjax
from hivjax import activity
from hivjax.models.activity.schedules import mean_ramp
from tests.models.activity import literal
from tests.models.activity.random_cases import random_model, random_params, random_people

UGANDA = hivjax.load_model()
SETTING = UGANDA.setting
EDGES = [
    {},
    *({"theta": theta, "epsilon": epsilon} for theta, epsilon in itertools.product((0.0, 1.0), repeat=2)),
    {"theta": 1.0, "cross_gen_share": 0.0},
    {"art_first_stage": 1.0, "high_years": 8.0, "mid_years": 25.0},
    {"art_first_stage": 4.0, "high_years": 3.0},
]


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


def as_literal(people):
    """From (sex, age, activity, stage) to (stage, men | near-age | cross-generational, level, age)."""
    people = np.asarray(people)
    return np.stack([people[0, :, :3], people[1, :, :3], people[1, :, 3:]]).transpose(3, 0, 2, 1)


def test_table_s1_agrees_with_the_literal_equations():
    rhs = jax.jit(activity.rhs)
    for seed, changes in enumerate(EDGES):
        params, people = random_params(UGANDA, seed, **changes), random_people(UGANDA, seed)
        for time in (1985.0, 1990.5, 1999.9, 2011.0):
            expected = literal.derivative(
                literal.table_s1(params, SETTING.mortality, time), as_literal(people)
            )
            np.testing.assert_allclose(as_literal(rhs(time, people, params)), expected, rtol=1e-8, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_any_setting_agrees_with_the_literal_equations(seed):
    model = random_model(seed)
    functions = (activity.rhs, activity.force_of_infection, activity.partnerships)
    every = jax.jit(lambda *arguments: [function(*arguments, model) for function in functions])
    for turn, changes in enumerate(EDGES):
        params, people = random_params(model, turn, **changes), random_people(model, turn, empty=0.2)
        people[turn % 2, 4, turn % 3] = 0
        given, counts = literal.any_setting(params, model.setting, 2011.0), as_literal(people)
        change, force, pairs = every(2011.0, people, params)
        np.testing.assert_allclose(
            as_literal(change), literal.derivative(given, counts), rtol=1e-8, atol=1e-7
        )
        np.testing.assert_allclose(as_literal(force[..., None])[0], literal.force(given, counts), atol=1e-12)
        for pool in range(2):
            hers, his = literal.partnerships(given, counts, pool)
            found = pairs[:, 3 * pool : 3 * pool + 3, :, :3]
            # Both sexes count the same partnerships between any two groups.
            np.testing.assert_allclose(
                found, np.einsum("skj,skjlm->jkml", counts[:, 1 + pool], hers), atol=1e-8
            )
            np.testing.assert_allclose(found, np.einsum("slm,slmkj->jkml", counts[:, 0], his), atol=1e-8)

        deaths = ((given.mortality + given.excess_mortality) * counts).sum()
        aged_out = counts[..., -1].sum() / given.widths[-1]
        assert change.sum() == pytest.approx(literal.births(given, counts) - deaths - aged_out, rel=1e-10)
        assert (change[people == 0] >= 0).all() and not change[0, :, 3:].any()


@pytest.mark.parametrize("changes", [{}, {"high_years": 4.0, "mid_years": 20.0}])
def test_the_stable_start_is_the_limit_of_a_real_burn_in(changes):
    params = random_params(UGANDA, 1, **changes)
    given = literal.table_s1(params, SETTING.mortality, 1900.0)
    people = np.zeros((9, 3, 3, 70))
    people[0] = given.born[..., None]
    # Euler's steps have the same eigenvectors as the equations, so the step leaves no error in the limit.
    for _ in range(1200):
        people += 0.5 * literal.derivative(given, people)
    found = as_literal(activity.initial_state(params))
    np.testing.assert_allclose(found[2, 0, :, 20:30], 1e-6 * (found[1] + found[2])[0, :, 20:30])
    assert found[2:].sum() == pytest.approx(found[2, 0, :, 20:30].sum())
    found[1], found[2] = found[1] + found[2], 0
    np.testing.assert_allclose(found / found.sum(), people / people.sum(), rtol=1e-6, atol=1e-14)
    assert literal.derivative(given, people).sum() / people.sum() == pytest.approx(SETTING.growth, rel=1e-6)
    assert found.sum() == pytest.approx(1e6 * np.exp(SETTING.growth * (params["seed_year"] - 1970)))


def infections_after_a_year(params, model):
    people = activity.initial_state(params, model)
    people += activity.rhs(2011.0, people, params, model)
    return (activity.force_of_infection(2011.0, people, params, model) * people[..., 1]).sum()


@pytest.mark.slow
def test_both_modes_of_differentiation_match_finite_differences_under_vmap():
    model = random_model(0)
    point = random_params(model, 0, art_first_stage=1.0, high_years=9.0, mid_years=25.0)
    names = [name for name in point if not model.space[name].whole]

    def function(values):
        return infections_after_a_year(point | dict(zip(names, values, strict=True)), model)

    values = np.array([point[name] for name in names])
    nudges = 1e-6 * np.eye(len(names))
    above, below = jax.jit(jax.vmap(function))(np.concatenate([values + nudges, values - nudges])).reshape(
        2, -1
    )
    for derivative in (jax.grad, jax.jacfwd):
        np.testing.assert_allclose(
            jax.jit(derivative(function))(values), (above - below) / 2e-6, rtol=1e-4, atol=1e-5
        )


@pytest.mark.slow
def test_gradients_are_finite_in_float32_at_the_edges():
    with jax.enable_x64(False):
        gradient = jax.jit(jax.grad(partial(infections_after_a_year, model=None)))
        for seed, changes in enumerate(EDGES):
            slopes = gradient(random_params(UGANDA, seed, **changes))
            assert slopes["transmission"] > 0
            assert [name for name, slope in slopes.items() if not np.isfinite(slope)] == []


@pytest.mark.slow
def test_the_manuals_diffrax_example_gives_the_check_values():
    page = (Path(__file__).parents[3] / "docs/activity-model.md").read_text(encoding="utf-8")
    (example,) = [code for code in re.findall(r"```python\n(.*?)```", page, re.S) if "diffrax" in code]
    with jax.enable_x64(False):
        exec(example, names := {})
        adults = names["solve"]({"mid_to_high_rate": 0.02, "high_to_mid_rate": 0.1})[:, 15:55]
    np.testing.assert_allclose(
        100 * adults[..., 2:].sum((1, 2, 3)) / adults.sum((1, 2, 3)), (12.699, 22.858), atol=0.01
    )
    assert names["slopes"]["mid_to_high_rate"] > 0 > names["slopes"]["high_to_mid_rate"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: activity.initial_state({"thetta": 1}), "Did you mean 'theta'"),
        (lambda: activity.initial_state({"theta": jnp.ones(2)}), "use jax.vmap"),
        (lambda: activity.rhs(1980, jnp.ones((2, 70, 3, 9)), {}), r"shape \(2, 70, 6, 9\)"),
        (lambda: activity.initial_state({}, hivjax.load_model("turnover")), "must be an activity model"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(hivjax.InputError, match=message):
        call()


def test_brass_mortality_has_the_published_level():
    expected = [[35.967, 2.379, 29.092], [27.365, 1.839, 24.104]]
    np.testing.assert_allclose(1000 * SETTING.mortality[:, [0, 20, 69]], expected, atol=5e-4)


@pytest.mark.parametrize("duration", [0.0, 0.3, 2.0])
def test_a_ramp_is_averaged_exactly(duration):
    starts = np.linspace(-1, 3, 23)
    within = starts[:, None] + (np.arange(20_000) + 0.5) / 20_000 * 0.6
    values = np.clip(within / duration, 0, 1) if duration else within >= 0
    np.testing.assert_allclose(mean_ramp(starts, starts + 0.6, 0.0, duration), values.mean(1), atol=1e-4)
