"""`allocate` against a full grid, the conditions for an optimum, and the scenarios that it stands for."""

import itertools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hivjax
from hivjax import InputError
from hivjax.analysis import allocation
from hivjax.analysis.allocation_tables import allocation_findings
from hivjax.analysis.impact import NO_POPULATION, Discounting
from hivjax.analysis.outlook import Outlook
from hivjax.analysis.splitting import Limits, best_split
from hivjax.ensemble.members import members_of

SETTING = """
[population]
age_width = 10
[programmes.art]
coverage = [[2004, 0], [2015, 0.4]]
unit_cost = 400
saturation = 0.9
[programmes.circumcision]
who.ages = [20, 49]
coverage = 0.2
unit_cost = 30
saturation = 0.8
[programmes.prep]
who.level = "high"
saturation = 0.5
[budget]
from = 2020
until = 2030
total = 1e8
minimise = "infections"
"""
SETS = {"transmission": [0.02, 0.025, 0.03]}
STEP = 0.125


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("allocation")
    (folder / "setting.toml").write_text(SETTING)
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return hivjax.load_model(config=folder / "setting.toml")


@pytest.fixture(scope="module")
def result(model, folder):
    return hivjax.allocate(model, SETS, step=STEP, out=folder)


@pytest.fixture(scope="module")
def outlook(model):
    plan, impact = allocation.budget_of(model, None)
    return Outlook(model, members_of(model, SETS), plan, Discounting(impact.discount_rate, 2020), STEP)


def grid(parts, count):
    """Every way of splitting 1 into `count` multiples of 1 / `parts`."""
    return np.array([x for x in itertools.product(range(parts + 1), repeat=count) if sum(x) == parts]) / parts


@pytest.mark.slow
def test_three_programmes_match_a_full_grid(result, outlook):
    splits = 1e8 * grid(20, 3)[:, None]
    outcomes = outlook.project(splits).totals["infections"].mean(1)
    assert (result["at_limit"] == "").all()
    assert float(result["outcome"].sel(budget=1e8).mean()) <= outcomes.min()
    np.testing.assert_allclose(result["spend"], splits[outcomes.argmin()], atol=1e8 / 20)
    assert result.attrs["findings"] == NO_POPULATION
    assert "All 3 starts of the search agree." in allocation_findings(result)


@pytest.mark.slow
def test_two_programmes_match_a_full_grid_within_their_limits(model, outlook):
    found = hivjax.allocate(model, SETS, step=STEP, budget={"total": 3e7, "at_most": {"art": 0}})
    splits = 3e7 * np.pad(grid(100, 2), [(0, 0), (1, 0)])[:, None]
    outcomes = outlook.project(splits).totals["infections"].mean(1)
    assert 0 < outcomes.argmin() < 100 and found["spend"].sel(programme="art") == 0
    assert float(found["outcome"].sel(budget=3e7).mean()) <= outcomes.min() * (1 + 1e-6)
    np.testing.assert_allclose(found["spend"], splits[outcomes.argmin()], atol=3e7 / 100)


@pytest.mark.slow
def test_marginal_returns_are_equal_and_are_the_outcomes_slopes(result, outlook):
    returns, nudges = result["marginal_return"].values[0], 2e5 * np.eye(3)[:, None]
    assert np.ptp(returns) < 0.005 * returns.max()
    splits = result["spend"].values + np.concatenate([-nudges, nudges])
    less, more = outlook.project(splits).totals["infections"].mean(1).reshape(2, 3)
    np.testing.assert_allclose(returns, (less - more) / 0.4, rtol=0.01)


@pytest.mark.slow
def test_the_curve_falls_below_a_grid_at_every_total_and_each_set_does_best_by_its_own_split(result, outlook):
    # It need not be convex: treatment also protects partners, so its returns can rise with its coverage.
    curve = result["outcome"].mean("member").values
    assert (np.diff(curve) < 0).all()
    for total, outcome in zip(result["budget"].values[1:], curve[1:], strict=True):
        assert outcome <= outlook.project(total * grid(20, 3)[:, None]).totals["infections"].mean(1).min()
    np.testing.assert_allclose(result["budget_spend"].sum("programme")[:, 0], result["budget"], rtol=1e-6)
    assert result["regret"].max() > 0 and np.ptp(result["own_spend"].values, axis=0).max() > 1e5


@pytest.mark.slow
def test_coverage_is_on_the_cost_curve(result):
    today = result.sel(programme="art")
    room = 0.9 * float(today["eligible"])
    assert float(today["today_coverage"]) == pytest.approx(0.4)
    assert 0.9 * np.tanh(float(today["today_spend"]) / (400 * room)) == pytest.approx(0.4, rel=1e-5)


@pytest.mark.slow
def test_todays_spending_holds_todays_coverage_of_circumcision(result, outlook):
    coverage = outlook.project(result["today_spend"].values[None, None]).coverage[0, :, 0]
    # The population grows by 3% a year, and the spending does not.
    assert ((coverage[:, 1] > 0.19) & (coverage[:, 1] < 0.2)).all() and not coverage[:, 2].any()


@pytest.mark.slow
def test_a_scenario_with_the_same_spending_averts_the_same(model, result):
    def spending(amounts):
        return {"from": 2020, "spend": amounts.to_series().to_dict()}

    both = {"today": spending(result["today_spend"]), "best": spending(result["spend"][0])}
    run = hivjax.scenarios(model, SETS, both, comparator="today", until=2030).sel(case="best", time=2030)
    for name in ("infections_averted", "dalys_averted", "hiv_deaths_averted", "cost"):
        expected = result[name].sel(budget=1e8).values
        np.testing.assert_allclose(run[name].values, expected, rtol=2e-3)


@pytest.mark.slow
def test_periods_limits_and_weights(model, result):
    budget = {"changes": [2025], "at_least": {"art": "current"}, "minimise": {"infections": 2, "dalys": 1}}
    found = hivjax.allocate(model, SETS, budget=budget)
    np.testing.assert_allclose(found["spend"].sum("programme"), [1e8, 1e8], rtol=1e-6)
    assert (found["spend"] >= found["today_spend"]).sel(programme="art").all()
    # A circumcision late in the budget has little time left to do good.
    early, late = found["spend"].sel(programme="circumcision")
    assert early > late
    averted = 2 * found["infections_averted"] + found["dalys_averted"]
    xr.testing.assert_allclose((found["today_outcome"] - found["outcome"]).transpose(*averted.dims), averted)


@pytest.mark.slow
def test_the_files_and_the_report(result, folder):
    table = pd.read_csv(folder / "allocation.csv")
    assert list(table.columns[:3]) == ["programme", "spend", "coverage"]
    assert table["spend"].sum() == pytest.approx(1e8) and table["coverage"].between(0, 0.9).all()
    xr.testing.assert_equal(xr.load_dataset(folder / "allocation.nc"), result)
    page = hivjax.write_report(folder).read_text(encoding="utf-8")
    assert "placeholders: prep (US$ 120)" in page and "projection" in page


def test_the_search_solves_a_problem_with_a_closed_form():
    gains, sizes = np.array([[3.0, 2, 1, 0.01], [1, 1, 1, 1]]), np.array([1e5, 4e6, 2e7, 1e6])

    def objective(split):
        left = gains * np.exp(-split / sizes)
        return (left * sizes).sum(), -left

    best = best_split(objective, np.ones((2, 4)), Limits(np.zeros(4), np.full(4, np.inf), 1e7), sizes)
    for own, split, paid in zip(gains, best.split, ([0, 1, 2], [0, 1, 2, 3]), strict=True):
        level = ((sizes * np.log(own))[paid].sum() - 1e7) / sizes[paid].sum()
        np.testing.assert_allclose(split, np.maximum(sizes * (np.log(own) - level), 0), atol=1e4)


def test_starts_that_disagree_are_reported():
    limits = Limits(np.zeros(2), np.full(2, np.inf), 10.0)

    def objective(split):
        return 500 - (split**2 * [1, 1.2]).sum(), -2 * split * [1, 1.2]

    ends = [best_split(objective, np.array([start]), limits, np.ones(2)) for start in ([9.0, 1], [1.0, 9])]
    np.testing.assert_allclose([end.split[0] for end in ends], [[10, 0], [0, 10]])
    (finding,) = allocation._findings(limits, allocation.Searches(ends[1], ends, {}, {}, []))
    assert "do not agree: 1 of 2" in finding


@pytest.mark.parametrize(
    ("budget", "message"),
    [
        (-5, "total"),
        ({"at_least": {"art": 9e7, "prep": 2e7}}, r"100,000,000 a year is below the 110,000,000"),
        pytest.param(
            {"total": 1000, "at_least": {"art": "current"}}, "at_least needs", marks=pytest.mark.slow
        ),
        ({"at_least": {"art": 5}, "at_most": {"art": 4}}, "at least 5 and at most 4"),
        ({"at_least": {"arv": 1}}, "Did you mean 'art'"),
        ({"at_least": {"art": -1}}, "at least 0"),
        ({"programmes": ["prep", "condoms"]}, "condoms"),
        ({"minimise": "cost"}, "dalys, infections, deaths"),
        ({"minimise": {"dalys": 0}}, "above 0"),
        ({"until": 2010}, "must rise"),
        ({"from": 1971}, "before seed_year"),
    ],
)
def test_bad_budgets_are_refused(model, budget, message):
    with pytest.raises(InputError, match=message):
        hivjax.allocate(model, SETS, step=STEP, budget=budget)


def test_the_command_refuses_a_model_with_no_budget(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "hivjax", "allocate", "--out", tmp_path], capture_output=True, text=True
    )
    assert done.returncode == 2 and "--config with [programmes] and a [budget]" in done.stderr
