"""Whole runs of the activity model."""

import jax
import numpy as np
import pytest
import xarray as xr

import hivjax
from hivjax import Request, Series, Status
from hivjax.ensemble.design import Design
from hivjax.ensemble.members import with_defaults
from hivjax.execution.batches import Task, compiled
from hivjax.execution.pools import evaluate

MODEL = hivjax.load_model()
SWEPT = MODEL.bounds_needed(MODEL.space.bounds(MODEL.space.swept))
PREVALENCE = (Series("prevalence"),)

# From an independent float64 solution with dense pair matrices, a real burn-in and an adaptive solver:
# member, year, prevalence (%) and incidence (per 1,000) for men and women, and attribution (%).
CHECKS = [
    (0, 1991, (12.775, 20.517), (28.23, 45.96), (21.14, 44.92, 25.66, 8.28, 0, 0, 0)),
    (0, 2003, (12.125, 19.474), (27.16, 46.21), (22.32, 44.68, 25.02, 7.98, 0, 0, 0)),
    (1, 2025, (7.907, 14.470), (6.37, 12.26), (43.21, 18.54, 4.79, 0.91, 3.66, 0.03, 28.86)),
    (2, 2025, (12.036, 20.371), (11.10, 19.87), (43.99, 18.86, 4.87, 0.92, 3.67, 0.03, 27.67)),
]


def prior(count, model=MODEL):
    return with_defaults(model, Design(model.space, model.space.swept, 0).draw(0, count))


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "runs.nc"
    sets = {"art_rate": [0, 0.9, 0.9], "art_first_stage": 2, "art_partner_increase": [0, 0, 0.5]}
    hivjax.simulate(MODEL, sets, out=path)
    return xr.load_dataset(path)


@pytest.mark.parametrize(("member", "year", "prevalence", "incidence", "attribution"), CHECKS)
def test_check_values(runs, member, year, prevalence, incidence, attribution):
    at = runs.sel(member=member, time=year, sex=["male", "female"])
    np.testing.assert_allclose(100 * at["prevalence"], prevalence, atol=0.01)
    np.testing.assert_allclose(1000 * at["incidence"], incidence, atol=0.02)
    np.testing.assert_allclose(100 * at["attribution"], attribution, atol=0.01)


def test_check_values_with_migration():
    sets = {"mid_to_high_rate": 0.02, "high_to_mid_rate": 0.1, "art_rate": [0, 0.9], "art_first_stage": 2}
    runs = hivjax.simulate(MODEL, sets).sel(sex=["male", "female"])
    for member, year, prevalence, incidence in [
        (0, 1991, (13.800, 24.489), (29.11, 55.61)),
        (0, 2003, (12.699, 22.858), (28.28, 55.87)),
        (1, 2025, (13.326, 23.946), (12.96, 25.32)),
    ]:
        at = runs.sel(member=member, time=year)
        np.testing.assert_allclose(100 * at["prevalence"], prevalence, atol=0.01)
        np.testing.assert_allclose(1000 * at["incidence"], incidence, atol=0.02)


def test_trajectories_have_the_documented_layout(runs):
    assert runs["prevalence"].dims == runs["art_coverage"].dims == ("member", "time", "sex")
    assert runs["attribution"].dims == ("member", "time", "source")
    assert runs["sex"].values.tolist() == ["male", "female", "both"]
    assert runs["time"].values.tolist() == list(range(1970, 2026))
    assert all({"long_name", "units"} <= set(variable.attrs) for variable in runs.variables.values())
    assert {"format_version", "model", "seed", "data", "step", "precision", "device", "versions"} <= set(
        runs.attrs
    )


def test_before_hiv_prevalence_is_zero_and_shares_of_nobody_are_nan(runs):
    before, seeded = runs.sel(time=slice(None, 1975)), runs.sel(time=1976)
    assert (before["prevalence"] == 0).all() and (before["incidence"] == 0).all()
    assert before["art_coverage"].isnull().all() and before["attribution"].isnull().all()
    assert (seeded["prevalence"].sel(sex="male") > 0).all() and (
        seeded["prevalence"].sel(sex="female") == 0
    ).all()


@pytest.mark.slow
@pytest.mark.parametrize("config", [None, "shafer-2014"])
def test_the_screening_step_is_accurate_and_no_prior_draw_fails(config):
    model = hivjax.load_model(config=config)
    times, draws = (1990.0, 1991.0, 1994.0, 1997.0, 2000.0, 2004.0), prior(1024, model)
    needed = model.bounds_needed(model.space.bounds(model.space.swept))
    steps = (model.screening_step, model.step / 2)
    coarse, fine = (evaluate(model, Request(times, PREVALENCE, step, needed), draws) for step in steps)
    assert (coarse.status == Status.OK).all() and (coarse.step == model.screening_step).all()
    assert (coarse.values >= 0).all() and (coarse.values <= 1).all()
    assert np.quantile(100 * np.abs(coarse.values - fine.values).max((1, 2)), 0.99) < 0.15


@pytest.mark.slow
def test_parts_add_up_to_wholes_and_vmap_equals_the_batch():
    everyone = (0, np.inf)
    series = (
        Series("population"),
        *(Series("population", ages=ages) for ages in [(0, 7), (8, 30), (31, 69)]),
        Series("population", "female", (15, 49)),
        *(Series("population", ages=(15, 49), group=group) for group in ("near_age", "cross_generational")),
        Series("prevalence", ages=everyone),
        Series("cumulative_infections"),
        Series("cumulative_hiv_deaths"),
    )
    request = Request((1970.0, 1972.5, 1983.25), series, 0.125, SWEPT)

    draws = prior(3) | {"seed_year": np.array([1973, 1976.5, 1979.0])}
    batch = evaluate(MODEL, request, draws).values
    total, young, middle, old, women, near, cross, prevalence, infections, deaths = np.moveaxis(batch, -1, 0)
    np.testing.assert_allclose(
        total[:, :2], [1e6 * np.exp(MODEL.setting.growth * np.array([0, 2.5]))] * 3, rtol=1e-4
    )
    np.testing.assert_allclose(young + middle + old, total, rtol=1e-5)
    np.testing.assert_allclose(near + cross, women, rtol=1e-5)
    living, survivors = (prevalence * total)[:, -1], (infections - deaths)[:, -1]
    assert (living < survivors + 0.2).all() and (living > 0.9 * survivors).all()

    mapped = jax.jit(jax.vmap(lambda one: MODEL.run(one, request)))(
        {k: x.astype("f4") for k, x in draws.items()}
    )
    np.testing.assert_allclose(mapped.values, batch, rtol=1e-3)


def test_runs_that_cannot_be_trusted_get_a_status():
    request = Request(
        (1990.0, 1991.0, 1994.0, 1997.0, 2000.0, 2004.0), PREVALENCE, MODEL.screening_step, SWEPT
    )
    draws = prior(5)
    draws["aids_mortality"][1] = 1000
    draws["transmission"][2] = 0.9
    draws["mid_share"][3] = 0.9999
    draws["theta"][4] = np.nan
    run = compiled(Task(MODEL, request))({k: np.resize(x, 32).astype("f4") for k, x in draws.items()})
    expected = [Status.OK, Status.STEP_TOO_COARSE, Status.REJECTED, Status.REJECTED, Status.NOT_FINITE]
    assert run.status[:5].tolist() == expected
    assert np.isfinite(run.values[0]).all()


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ({"thetta": 0.5}, "Did you mean 'theta'"),
        ({"theta": 1.5}, "theta must be a number from 0 to 1"),
        ({"age_gap": 2.5}, "whole number"),
        ({"mid_share": [0.5, 0.99]}, "set 1: mid_share \\+ high_share can reach"),
        ({"transmission": 0.5}, "probability of transmission can reach 2.16"),
        ({"theta": [0.1, 0.2], "epsilon": [0.1, 0.2, 0.3]}, "as long as the others"),
    ],
)
def test_impossible_sets_are_refused_before_running(sets, message):
    with pytest.raises(hivjax.InputError, match=message):
        hivjax.simulate(MODEL, sets)
