"""Scenarios against a literal float64 solution, plain simulations, and their own invariants."""

import re
import tomllib

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hivjax
from hivjax.analysis.cases import changed, plan_of
from hivjax.analysis.impact import impact_summary, prevalence_table
from hivjax.analysis.scenarios import write_scenarios
from hivjax.analysis.sets import summarise
from hivjax.models.activity import schedules
from hivjax.models.activity.model import ActivityModel
from hivjax.models.activity.setting import Setting
from hivjax.models.activity.template import EXAMPLE
from tests.analysis.shared_runs import AWKWARD, OWN, SETS, activity, own, paper

SEXES = ["male", "female"]


def test_the_cases_are_those_of_table_1():
    columns = changed(
        activity(),
        plan_of(activity()).cases,
        {k: np.array([x]) for k, x in activity().space.defaults.items()},
    )
    names = ("art_transmission", "art_first_stage", "art_rate", "art_partner_increase")
    expected = [
        (p, stage, rate, 0) for stage in (3, 1) for p in (0.005, 0.02) for rate in (0, 0.25, 0.5, 0.75, 1)
    ]
    expected += [(p, 2, 0.9, rise) for p in (0.005, 0.02) for rise in (0, 0.125, 0.25, 0.5)]
    assert list(zip(*(columns[name] for name in names), strict=True)) == expected


def test_an_art_rate_of_0_is_the_baseline():
    baseline = hivjax.simulate(activity(), SETS, quantities=["prevalence", "incidence"])
    for case in ("1:0", "2:0", "3:0", "4:0"):
        for name in ("prevalence", "incidence"):
            np.testing.assert_allclose(paper()[name].sel(case=case), baseline[name], rtol=2e-4, atol=1e-10)
        assert not paper()["art_coverage"].sel(case=case).fillna(0).any()


def test_nothing_differs_before_art_year():
    for member, year in enumerate(SETS["art_year"]):
        before = paper().sel(member=member, time=slice(None, year))
        for name in ("prevalence", "incidence", "cumulative_infections"):
            assert (before[name] == before[name].sel(case="1:0", drop=True)).all()
        assert not before["percent_change"].any()
        assert paper()["percent_change"].sel(case="3:1", member=member, time=np.floor(year) + 1) != 0


def test_attribution_sums_to_1_once_hiv_is_present():
    total = paper()["attribution"].sum("source", skipna=False)
    np.testing.assert_allclose(total.sel(time=slice(1977, None)), 1, atol=1e-5)
    assert total.sel(time=slice(None, 1975)).isnull().all()


@pytest.mark.parametrize(
    ("result", "case", "expected"),
    [(paper, "5:0", [7.907, 14.470]), (paper, "5:0.5", [12.036, 20.371]), (own, "list", [12.036, 20.371])],
)
def test_prevalence_is_that_of_the_literal_solution(result, case, expected):
    found = 100 * result()["prevalence"].sel(case=case, member=0, time=2025, sex=SEXES)
    np.testing.assert_allclose(found, expected, rtol=2e-3)


def test_a_number_follows_art_year_and_a_list_its_own_years():
    prevalence = own()["prevalence"]
    np.testing.assert_allclose(
        prevalence.sel(case="number"), paper()["prevalence"].sel(case="5:0.5"), rtol=2e-4
    )
    coverage = own()["art_coverage"].sel(member=1, time=2006, sex="both")
    assert coverage.sel(case="number") == 0 < coverage.sel(case="list")


def test_rates_by_sex_treat_only_that_sex():
    coverage = own()["art_coverage"].sel(case="women").fillna(0)
    assert not coverage.sel(sex="male").any()
    assert not coverage.sel(time=slice(None, 2010)).any()
    assert (coverage.sel(sex="female", time=2025) > 0.5).all()


def test_courses_with_different_years_and_jumps_share_a_batch():
    definitions = {
        "a": {"art_rate": [[2005, 0.2], [2010, 0.7], [2010, 0.1]]},
        "b": {"art_rate": [[2007, 1]], "partner_factor": [[2000, 0.5], [2020, 2.5]]},
    }
    cases = plan_of(activity(), definitions).cases
    columns = changed(
        activity(), cases, {name: jnp.array([x]) for name, x in activity().space.defaults.items()}
    )
    usual = 0.97 * 1.02
    for year, rates, factor in [
        (2004, [0, 0, 0], 0.9),
        (2006, [0, 0.3, 0], 1.1),
        (2009, [0, 0.6, 1], 1.4),
        (2030, [0, 0.1, 1], 2.5),
    ]:
        forcing = schedules.forcing_between(
            hivjax.load_model().setting, columns, None, jnp.full(3, year), jnp.full(3, year)
        )
        np.testing.assert_allclose(forcing.art_rate, [rates, rates], atol=1e-4)
        np.testing.assert_allclose(forcing.partner_factor / usual, [1, 1, factor], atol=1e-4)


def test_counts_are_paired_differences_for_the_stated_population():
    usual = own().sel(sex="both")
    other = hivjax.scenarios(activity(), SETS, OWN, comparator="women", population=5e6, population_year=2020)
    other = other.sel(sex="both")
    np.testing.assert_allclose(usual["population"].sel(case="baseline", time=2004), 1e5, rtol=1e-6)
    np.testing.assert_allclose(other["population"].sel(case="women", time=2020), 5e6, rtol=1e-6)
    scale = 5e6 / usual["population"].sel(case="women", time=2020, drop=True)
    for name in ("infections_averted", "hiv_deaths_averted", "extra_in_need_of_art"):
        expected = (usual[name] - usual[name].sel(case="women", drop=True)) * scale
        np.testing.assert_allclose(other[name], expected, rtol=1e-4, atol=2)
    # More survive on ART, and the population differs by those deaths and by births, which lag behind.
    treated = paper().sel(case="3:1", member=0, time=2005, sex="both")
    gained = treated["population"] - paper()["population"].sel(case="3:0", member=0, time=2005, sex="both")
    assert gained > 0
    assert float(treated["hiv_deaths_averted"]) == pytest.approx(float(gained), rel=0.1)
    assert treated["infections_averted"] > 0


def test_impact_csv_is_table_2_in_long_form(tmp_path):
    write_scenarios(paper(), tmp_path)
    table = pd.read_csv(tmp_path / "impact.csv")
    keys = ["scenario", "art_rate", "art_partner_increase", "year", "member"]
    assert list(table.columns[:6]) == [*keys, "percent_change"]
    assert len(table) == 28 * 2 * 2
    change = table.set_index(keys)["percent_change"]
    with xr.open_dataset(tmp_path / "scenarios.nc") as stored:
        assert all({"long_name", "units"} <= set(x.attrs) for x in stored.variables.values())
        prevalence = stored["prevalence"].sel(sex="both", member=1).load()
    for row, case, against in [
        ((2, 0.5, 0, 2015, 1), "2:0.5", "1:0"),
        ((6, 0.9, 0.25, 2025, 1), "6:0.25", "6:0"),
    ]:
        ratio = prevalence.sel(case=case, time=row[3]) / prevalence.sel(case=against, time=row[3])
        assert change[row] == pytest.approx(100 * (float(ratio) - 1), abs=1e-3)

    rows = prevalence_table(paper()).rows
    both = change.sort_index()[1, 0.25, 0, 2025]
    assert len(rows) == 24
    assert rows[1] == [
        "1",
        "ART rate 0.25/year",
        "2025",
        *(f"{x:.1f}" for x in both),
        f"{both.mean():.1f} ({both.std():.1f})",
    ]


def test_a_name_stays_text_in_csv(tmp_path):
    write_scenarios(own(), tmp_path)
    for name in ("impact.csv", "impact_summary.csv"):
        assert f"'{AWKWARD}" in set(pd.read_csv(tmp_path / name)["scenario"])


def test_a_set_that_fails_is_left_out_of_every_summary():
    sets = {name: [values[0], *values] for name, values in SETS.items()}
    result = hivjax.scenarios(activity(), sets)
    result["status"][5, 0] = hivjax.Status.NOT_FINITE
    result["percent_change"][5, 0] = np.nan
    pd.testing.assert_frame_equal(impact_summary(result), impact_summary(paper()))


def test_few_sets_give_their_range_and_many_their_central_95_percent():
    few, many = (summarise(xr.DataArray(np.linspace(0, 100, count), dims="member")) for count in (11, 201))
    assert (float(few.lower), float(few.upper)) == (0, 100)
    assert (float(many.lower), float(many.upper)) == pytest.approx((2.5, 97.5))


def test_the_example_in_a_config_file_is_what_is_run(tmp_path):
    text = "\n".join(line[2:] for line in EXAMPLE.splitlines()[2:])
    (path := tmp_path / "own.toml").write_text(text)
    model = hivjax.load_model(config=path)
    plan = plan_of(model, population=10)
    assert [case.label for case in plan.cases] == ["baseline", *tomllib.loads(text)["scenarios"]]
    assert (plan.impact.comparator, plan.impact.horizon, plan.impact.population) == ("late start", 2030, 10)


def test_a_setting_per_act_keeps_its_own_transmission_on_art():
    model = ActivityModel(Setting(acts=np.full((2, 3, 120), 20.0)))
    plan = plan_of(model)
    found = changed(model, plan.cases, {"art_transmission": np.array([1e-4])})["art_transmission"]
    assert [found[0], found[5]] == pytest.approx([1e-4, 4e-4])
    assert "per act" in plan.notes[0]


@pytest.mark.parametrize(
    ("definition", "options", "message"),
    [
        ({"art_rate": -1}, {}, "scenarios.x.art_rate: give a number of at least 0"),
        ({"art_rate": [0.1, 0.5]}, {}, "[year, value] pairs"),
        ({"art_rate": [[2010, 1], [2005, 1]]}, {}, "2005 comes after 2010"),
        ({"art_rate": [[0.5, 2010]]}, {}, "Each pair is [year, value]"),
        ({"art_rate": {"male": [[2004, 1]]}}, {}, "both `male` and `female`"),
        ({"art_rates": 1}, {}, "Did you mean 'art_rate'"),
        ({"set": {"art_first_stage": 5}}, {}, "whole number from 1 to 4"),
        ({"art_rate": 1, "set": {"art_rate": 1}}, {}, "keep one"),
        ({}, {"comparator": "y"}, "unknown scenario 'y'"),
        ({}, {"population": 0}, "population"),
        ({}, {"years": [2030]}, "to the horizon, 2025"),
    ],
)
def test_bad_scenarios_are_refused(definition, options, message):
    with pytest.raises(hivjax.InputError, match=re.escape(message)):
        hivjax.scenarios(activity(), None, {"x": definition}, **options)


def test_a_model_without_built_in_scenarios_says_how_to_define_some():
    with pytest.raises(hivjax.InputError, match=re.escape("Define some under [scenarios]")):
        hivjax.scenarios("turnover")


@pytest.mark.parametrize(
    ("model", "change", "until", "everyone"),
    [
        ("turnover", {"treatment_rate": 0.15}, 60, {"group": "all"}),
        ("partnership", {"concurrency_end_year": 1992}, 1996, {"sex": "both"}),
    ],
)
def test_any_models_scenario_is_its_simulation_with_the_parameters_changed(
    model, change, until, everyone, tmp_path
):
    model = hivjax.load_model(model)
    result = hivjax.scenarios(model, None, {"{changed}": {"set": change}}, until=until, out=tmp_path)
    sets = {name: [model.space[name].default, value] for name, value in change.items()}
    runs = hivjax.simulate(model, sets, until=until, quantities=["prevalence", "cumulative_infections"])
    runs = runs.sel(time=until, **everyone)
    found = result.sel(case="{changed}", time=until, member=0)
    before, after = runs["prevalence"].values
    assert float(found["percent_change"]) == pytest.approx(100 * (after / before - 1), rel=1e-3)
    assert float(found["infections_averted"]) == pytest.approx(
        -np.diff(runs["cumulative_infections"])[0], rel=1e-3
    )
    assert list(pd.read_csv(tmp_path / "impact.csv").columns[:4]) == [
        "scenario",
        "year",
        "member",
        "percent_change",
    ]
    assert "“{changed}” lowers incidence" in hivjax.write_report(tmp_path).read_text(encoding="utf-8")
    with pytest.raises(hivjax.InputError, match="reports no `population`"):
        hivjax.scenarios(model, None, {"x": {"set": change}}, population=10)
