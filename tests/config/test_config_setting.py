"""What a config file's keys become, with no run of the model."""

import dataclasses
import math
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from hivjax import InputError, load_model
from hivjax.models.activity.setting import Setting

EVERYTHING = """
[fixed]
transmission = 0.002
art_transmission = 0.0001
male_core_rate = 30
female_core_rate = 40
male_rest_ratio = 0.02
female_rest_ratio = 0.01
[ranges]
core_share = [0.02, 0.06]
[population]
age_edges = [0, 1, 12.5, 20, 40, 60]
fertility = { 15-24 = 0.2, 30-39 = 0.1 }
male_births = 0.51
[mortality]
rates = { 0 = 0.05, 1 = { male = 0.004, female = 0.003 } }
[behaviour]
levels = ["rest", "core"]
debut = { 12 = 0.1, "20+" = 0.3 }
desire_decline = 0.01
decline_age = 35
[mixing]
epsilon_by_level = true
older_man_share = 0.7
cross_gen_gap = 20
cross_gen_exit_age = 22
age_preference = { age_edges = [10, 30, 60], male = [[3, 1], [1, 1]], female = [[1, 4], [0, 2]] }
[infection]
stage_years = [0.25, 8, 2]
art_settling_rate = 1
acts = { rest = 50, core = { male = 2, female = { 0 = 3, 30 = 4 } } }
susceptibility.female.15-24 = 1.5
[seeding]
share = 1e-4
ages = [18, 35]
[[migration]]
from = "core"
to = "rest"
rate.female.25 = 0.2
[[transitions]]
from = "art_stable"
to = "stage3"
rate = { male = 0.1, female = 0.05 }
"""


def test_every_field_of_the_setting_can_be_changed(load):
    setting, usual = load(EVERYTHING).setting, Setting()
    names = [field.name for field in dataclasses.fields(Setting)]
    today = load_model(config="eswatini").setting
    unchanged = [name for name in names if np.array_equal(getattr(setting, name), getattr(usual, name))]
    assert [name for name in unchanged if getattr(today, name) == getattr(usual, name)] == []


def test_values_land_where_they_are_meant(load):
    s = load(EVERYTHING).setting
    assert s.fertility[[14, 15, 24, 25, 29, 30, 39, 40]].tolist() == [0, 0.2, 0.2, 0, 0, 0.1, 0.1, 0]
    assert s.mortality[:, [0, 1, 59]].tolist() == [[0.05, 0.004, 0.004], [0.05, 0.003, 0.003]]
    assert s.debut[:, [11, 12, 19, 20, 59]].tolist() == [[0, 0.1, 0.1, 0.3, 0.3]] * 2
    assert s.acts[..., [29, 30]].tolist() == [[[50, 50], [2, 2]], [[50, 50], [3, 4]]]
    assert (s.susceptibility[0] == 1).all()
    assert s.susceptibility[1][:, [14, 15, 24, 25]].tolist() == [[1, 1.5, 1.5, 1]] * 2
    assert np.argwhere(s.migration).min(0).tolist() == [1, 1, 0, 25]
    assert np.argwhere(s.migration).max(0).tolist() == [1, 1, 0, 119]
    assert {move: rate[:, 30].tolist() for move, rate in s.transitions.items()} == {
        ("art_stable", "stage3"): [0.1, 0.05]
    }
    assert (s.male_births, s.desire_decline, s.decline_age, s.older_man_share) == (0.51, 0.01, 35, 0.7)
    assert (s.cross_gen_gap, s.cross_gen_exit_age, s.seed_share, s.seed_ages) == (20, 22, 1e-4, (18, 35))
    assert (s.stage_years, s.art_settling_rate) == ((0.25, 8, 2), 1)


def test_a_preference_matrix_is_spread_over_the_models_age_groups(load):
    men, women = load(EVERYTHING).setting.age_preference
    # Men of 12.5-20 give 3/4 to ages 10-30 and 1/4 to 30-60, evenly by year.
    assert men[2] == pytest.approx([0, 0.75 * 2.5 / 20, 0.75 * 7.5 / 20, 0.75 / 2 + 0.25 / 3, 0.25 * 2 / 3])
    # Half of the women aged 20-40 follow each row, however those rows are scaled.
    assert women[3, 4] == pytest.approx((0.8 + 1) / 2 * 2 / 3)
    assert not men[0].any()


def test_tables_nest_in_any_order(load):
    ways = [
        "{ male = { high = { 20-29 = 2 } } }",
        "{ 20-29 = { high = { male = 2 } } }",
        "{ high = { 30 = 1, 20 = { male = 2 } } }",
    ]
    first, *others = (load(f"infection.susceptibility = {way}").setting.susceptibility for way in ways)
    assert (first == 2).sum() == 10
    assert all(np.array_equal(first, other) for other in others)


def test_life_expectancy_is_that_of_the_death_rates(load):
    for expected, rates in zip(
        (45, 50),
        load("mortality.life_expectancy = { female = 50, male = 45 }").setting.mortality,
        strict=True,
    ):
        alive = np.exp(-np.cumsum([0, *rates[:95]]))
        assert (-np.diff(alive) / rates[:95]).sum() == pytest.approx(expected, abs=1e-6)


def test_age_groups_of_one_width(load):
    model = load("population = { age_width = 5, exit_age = 80 }")
    assert model.setting.age_edges.tolist() == list(range(0, 81, 5))
    assert model.ages == (0, 79)
    assert len(load("population = { age_width = 0.35 }").setting.ageing) == 200


def test_new_levels_name_what_is_missing(load):
    text = (
        'behaviour.levels = ["rest", "core"]\n[fixed]\nmale_core_rate = 30\n[ranges]\ncore_share = [0.1, 0.2]'
    )
    with pytest.raises(InputError) as refusal:
        load(text)
    named = [line.split(":")[0].strip() for line in str(refusal.value).splitlines()[1:]]
    assert named == ["female_core_rate", "male_rest_ratio", "female_rest_ratio"]

    space = load(text, fixed=dict.fromkeys(named[1:], 0.1), ranges={named[0]: (10, 20)}).space
    assert (space["core_share"].default, space["female_core_rate"].default) == (pytest.approx(0.15), 15)
    assert {"core_share", "female_core_rate"} <= set(space.swept)


def test_one_level_needs_only_its_rates(load):
    space = load('behaviour.levels = ["any"]\nfixed = { male_any_rate = 2, female_any_rate = 2 }').space
    assert not any(map(math.isnan, space.defaults.values()))


def test_ugandas_values_are_not_carried_into_other_levels_silently(load, notices):
    load('behaviour.levels = ["low", "high"]\nfixed.high_share = 0.1')
    assert "male_high_rate, female_high_rate, male_low_ratio, female_low_ratio." in notices[0]


def test_per_act_transmission_needs_its_own_probabilities(load):
    with pytest.raises(InputError, match=r"(?s)transmission: probability in one act.*art_transmission"):
        load("infection.acts = 20")
    space = load(
        "infection.acts = 20\nranges.transmission = [0.001, 0.003]\nfixed.art_transmission = 0"
    ).space
    assert space["transmission"].default == 0.002
    assert space["art_transmission"].range is None


def test_a_preference_matrix_takes_age_gap_out_of_the_sweep(load):
    assert "age_gap" not in load(EVERYTHING).space.swept


def test_set_beats_the_file_and_the_file_beats_the_defaults(load):
    text = "fixed = { theta = 0.1, epsilon = 0.2, high_years = inf }\nranges = { art_rate = [0, 0.5] }"
    space = load(text, fixed={"theta": 0.3}).space
    assert [(space[name].default, space[name].forced) for name in ("theta", "epsilon")] == [
        (0.3, True),
        (0.2, False),
    ]
    assert "art_rate" in space.swept
    assert "art_rate" not in load(text, fixed={"art_rate": 0.9}).space.swept


def test_a_default_outside_its_new_range_is_pointed_out(load, notices):
    load("ranges = { seed_year = [1980, 1985], theta = [0.5, 1] }")
    assert notices[0].endswith("ranges: seed_year = 1976.")


def test_an_empty_file_is_pointed_out(load, notices):
    load("# theta = 0.5")
    assert "sets nothing" in notices[0]


def test_other_models_take_fixed_values_and_ranges(load):
    space = load("fixed.treatment_rate = 0.2\nranges.exit_rate = [0.01, 0.03]", "turnover").space
    assert (space["treatment_rate"].default, space["exit_rate"].range) == (0.2, (0.01, 0.03))


def test_a_model_passes_through_untouched_and_keeps_its_record(load):
    model = load(EVERYTHING)
    assert model.config == EVERYTHING
    assert load_model(model) is model
    assert load_model(model, fixed={"theta": 0.5}).config == EVERYTHING

    again = load("fixed.theta = 0.5", model)
    assert tomllib.loads(again.config) == {"fixed": {"theta": 0.5}}
    assert "# age_edges = [0, 1, 12.5, 20, 40, 60]" in again.config
    assert (model.config, model.space["theta"].fixed) == (EVERYTHING, False)


def test_a_worker_runs_the_model_without_waiting_for_the_config_reader():
    code = "import sys, hivjax.execution.processes, hivjax.models.activity.model; sys.exit('pydantic' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
