"""Scenarios that branch from history, and their costs and DALYs against closed forms."""

import jax
import numpy as np
import pytest

import hivjax
from hivjax import InputError, Request, Series
from hivjax.analysis.cases import plan_of
from hivjax.analysis.impact import cost_table, impact_rows

SETTING = """
[population]
age_width = 10
[programmes.art]
coverage = [[2004, 0], [2015, 0.7]]
unit_cost = 200
saturation = 0.95
[programmes.circumcision]
who.ages = [20, 49]
coverage = 0.2
unit_cost = 80
saturation = 0.8
[programmes.prep]
who = { sex = "female", ages = [20, 29] }
saturation = 0.5
[impact]
horizon = 2030
discount_rate = 0.05
"""
SCENARIOS = {
    "same": {"from": 2020, "scale": {"art": 1}},
    "stop": {"from": 2020, "coverage": {"art": [[2020, 0.7], [2021, 0.3], [2024, 0.3], [2026, 0.7]]}},
    "later": {"from": 2023.5, "set": {"transmission": 0.01}},
    "prep": {"from": 2020, "coverage": {"prep": 0.25}},
    "nothing": {"from": 2020, "spend": {"art": 0, "circumcision": 0, "prep": 0}},
    "split": {
        "from": 2020,
        "spend": {"art": 5e7, "circumcision": 2e6, "prep": [[2020, 1e7], [2025, 1e7], [2025, 0]]},
    },
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    (path := tmp_path_factory.mktemp("branches") / "setting.toml").write_text(SETTING)
    return hivjax.load_model(config=path)


@pytest.fixture(scope="module")
def result(model):
    return hivjax.scenarios(model, {"transmission": [0.02, 0.025]}, SCENARIOS, ages=(15, 69))


def test_before_its_year_a_scenario_is_the_history_exactly(result):
    for label, scenario in SCENARIOS.items():
        past = result[["prevalence", "art_coverage", "on_art"]].sel(time=slice(scenario["from"]))
        for name in past:
            np.testing.assert_array_equal(past[name].sel(case=label), past[name].sel(case="baseline"))
    assert (result["art_coverage"].sel(case="stop", time=2019) > 0.69).all()
    last = result.sel(time=2030)
    assert not last["percent_change"].sel(case="same").any() and not last["cost"].sel(case="same").any()
    assert (last["infections_averted"].sel(case=["later", "prep"]) > 0).all()
    assert (last["dalys_averted"].sel(case=["stop", "nothing"]) < 0).all()


def test_stopping_and_starting_again_changes_no_run(model, result):
    whole = hivjax.simulate(model, {"transmission": [0.02, 0.025]}, until=2030, ages=(15, 69))
    np.testing.assert_allclose(
        result["prevalence"].sel(case="baseline", time=whole["time"]), whole["prevalence"], atol=2e-5
    )


def test_a_funding_stop_and_restart_follow_their_path(result):
    coverage = result["art_coverage"].sel(case="stop", sex="both", time=[2021, 2023, 2025, 2028])
    np.testing.assert_allclose(coverage, [[0.3, 0.3, 0.5, 0.7]] * 2, atol=0.003)


def test_spending_costs_its_discounted_amount(result):
    spent = result["cumulative_cost"].sel(sex="both", case="split").diff("time", label="lower")
    np.testing.assert_allclose(spent.sel(time=[2021, 2027]), [[6.2e7, 5.2e7]] * 2, rtol=3e-4)
    extra = result["cost"].sel(case="split", time=2030) - result["cost"].sel(case="nothing", time=2030)
    expected = (5.2e7 * -np.expm1(-0.05 * 10) + 1e7 * -np.expm1(-0.05 * 5)) / 0.05
    np.testing.assert_allclose(extra, expected, rtol=1e-3)
    assert "of no real place" in result.attrs["notes"]


def test_the_tables_have_costs_and_say_what_they_rest_on(result):
    row = impact_rows(result).query("scenario == 'prep' and year == 2030").iloc[0]
    assert row["cost_per_daly_averted"] == pytest.approx(row["cost"] / row["dalys_averted"])
    assert row["net_benefit"] == pytest.approx(500 * row["dalys_averted"] - row["cost"])
    assert 1 < row["cost_per_infection_averted"] / (row["cost"] / row["infections_averted"]) < np.exp(0.5)
    assert (
        "placeholders: prep (US$ 120)." in cost_table(result).note
        and "like with like" in cost_table(result).note
    )


def cohort(load, programmes, start, years, series):
    """Run 1,000 men in the state `start`, who infect nobody and leave at 3% a year by age and death."""
    text = f"""
        population = {{ age_edges = [0, 15, 115], fertility = {{ 15-49 = 0.2 }} }}
        mortality.rates = 0.02
        impact.discount_rate = 0.03
        {programmes}
    """
    model = load(text)
    params = {"transmission": 0, "art_transmission": 0, "aids_mortality": 0.5, "cross_gen_exit": 0}
    params = {name: np.array([float(x)]) for name, x in (model.space.defaults | params).items()}
    with jax.enable_x64(True):
        request = Request((2000.0,), (Series("prevalence"),), 0.25)
        counts, *rest = jax.eval_shape(lambda: model.run_span(params, request, 2100)[1])
        counts = jax.tree.map(lambda x: np.zeros(x.shape), counts)
        counts.people[start][0, 0, 0, -1] = 1000
        request = Request((2000.0 + years,), tuple(map(Series, series)), 0.05)
        run = jax.jit(lambda: model.run_span(params, request, 2100, (2000.0, (counts, *rest)))[0])()
    return model, np.array(run.values[0, 0])


@pytest.mark.slow
def test_the_dalys_of_a_cohort_with_aids(load):
    model, (deaths, dalys) = cohort(load, "", "stage4", 6, ["cumulative_hiv_deaths", "cumulative_dalys"])
    exits = 0.5 + 0.02 + 0.01
    person_years = 1000 * -np.expm1(-exits * 6) / exits
    assert deaths == pytest.approx(0.5 * person_years, rel=1e-6)
    # At a constant death rate, the discounted years left are (1 - exp(-rate · years to go)) / rate. The last five
    # years of age have higher rates, which the tolerance allows for.
    left = (-np.expm1(-0.05 * (120 - np.arange(15.5, 115))) / 0.05).mean()
    assert model.setting.years_left[0, -1] == pytest.approx(left, rel=2e-3)
    assert dalys == pytest.approx(0.582 * person_years + deaths * model.setting.years_left[0, -1], rel=1e-6)


@pytest.mark.slow
def test_the_cost_of_a_cohort_on_prep_and_circumcised_once(load):
    programmes = """
        programmes.prep = { coverage = 0.4, unit_cost = 100 }
        programmes.circumcision = { coverage = [[2000, 0.1], [2010, 0.6]], unit_cost = 70 }
    """
    _, (years, cost) = cohort(load, programmes, "susceptible", 10, ["prep_person_years", "cumulative_cost"])
    person_years = 1000 * -np.expm1(-0.03 * 10) / 0.03
    assert years == pytest.approx(0.4 * person_years, rel=1e-6)
    assert cost == pytest.approx(100 * years + 70 * 0.05 * person_years, rel=1e-6)


@pytest.mark.slow
def test_boys_who_come_of_age_are_paid_for(load):
    model = load(
        "population.age_width = 10\nprogrammes.circumcision = { coverage = 0.3, who.ages = [10, 119] }"
    )
    run = hivjax.simulate(model, times=[2000], quantities=["circumcision_spending"])
    boys = hivjax.simulate(model, times=[2000], quantities=["population"], ages=(0, 9))["population"].sel(
        sex="male"
    )
    # Few are reached out of the many who could be, so each costs about the unit cost.
    assert run["circumcision_spending"].item() == pytest.approx(90 * 0.3 * boys.item() / 10, rel=1e-3)


def test_sensitivity_refuses_parameters_that_change_midway(load):
    model = load("[scenarios.later]\nfrom = 2026\nset.transmission = 0.02")
    assert plan_of(model).impact.horizon == 2041
    with pytest.raises(InputError, match="changes parameters in 2026"):
        hivjax.sensitivity(model, scenario="later", samples=8)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"from": 2020, "coverage": {"arv": 0.5}}, "Did you mean 'art'"),
        ({"from": 2020, "coverage": {"art": 1.5}}, "from 0 to 1"),
        ({"from": 2020, "scale": {"art": 2}}, "over 1"),
        ({"coverage": {"art": 0.5}}, "needs `from`"),
        ({"spend": {"art": 1e6}}, "needs `from`"),
        ({"from": 2020, "spend": {"art": -1}}, "at least 0"),
        ({"from": 2020, "spend": {"perp": 1}}, "Did you mean 'prep'"),
        ({"from": 2020, "spend": {"art": 1}, "scale": {"art": 1}}, "keep one"),
        ({"from": 2020, "spend": {"art": None}}, "pairs"),
        ({"from": 2020, "coverage": {"prep": {"male": 0.1}}}, "for nobody"),
        ({"from": 2020, "scale": {"prep": 2}}, "no coverage to scale"),
        ({"from": 2020, "coverage": {"art": [[2010, 0.1]]}}, "a year from 2020"),
        ({"from": 2020, "set": {"seed_year": 1975}}, "cannot change then"),
        ({"from": 1971, "scale": {"art": 0.5}}, "before seed_year"),
        ({"from": 2020, "art_rate": 1}, "change its coverage"),
    ],
)
def test_bad_scenarios_are_refused(model, scenario, message):
    with pytest.raises(InputError, match=message):
        hivjax.scenarios(model, None, {"mine": scenario})
