"""Files that cannot be used get one message that names the file and the cause."""

import itertools
import re

import jax
import numpy as np
import pytest

from hivjax import InputError, load_model
from hivjax.models.template import write_config
from hivjax.models.turnover.adjacent import adjacent_rates

MOVE = '[[{}]]\nfrom = "{}"\nto = "{}"\nrate = {}\n'.format
PER_ACT = "fixed = { transmission = 0.001, art_transmission = 0 }\n"

REFUSED = {
    # Spelling and place
    "[populaton]": "Did you mean 'population'?",
    "population.fertilty = 1": "population: unknown key 'fertilty'. Did you mean 'fertility'?",
    "fixed.transmision = 0.1": "Did you mean 'transmission'?",
    "ranges.Theta = [0, 1]": "Did you mean 'theta'?",
    "behaviour.debut.femal = 0.1": "Did you mean 'female'?",
    "infection.susceptibility.hihg = 2": "Did you mean 'high'?",
    MOVE("migration", "hgh", "mid", 1): "migration[1]: unknown level 'hgh'. Did you mean 'high'?",
    MOVE("transitions", "stage2", "stage_4", 1): "Did you mean 'stage4'?",
    "life_expectancy = 50": "life_expectancy belongs under [mortality]",
    "fixed.life_expectancy = 50": "it belongs under [mortality]",
    "seeding.seed_year = 1980": "seed_year belongs under [fixed] or [ranges]",
    "[seeding]\nformat_version = 1": "above the first heading",
    "format_version = 2\n[novelty]": "format_version 2, and this hivjax reads 1",
    'model = "turnover"': 'Change that line, or give model="turnover"',
    "[fixed]\ntheta = 0,5": "line 2",
    "scenarios.art.art_rte = 0.5": "Did you mean 'art_rate'?",
    "model = “activity”": "curly quotation marks",
    "fixed.theta =\u00a00.5": "no-break spaces",
    # Kinds of value
    "fixed.theta = true": "fixed.theta: the value should be a number, not true",
    'fixed.theta = "0.5"': "should be a number, not '0.5'",
    'ranges.theta = [0, "1"]': "ranges.theta[2]: the value should be a number",
    "ranges.theta = 0.5": "a list in square brackets",
    "ranges.theta = [0.5]": "ranges.theta: the list [0.5] has too few values",
    "ranges.theta = [0, 0.5, 1]": "at most 2 items",
    "fixed.theta = nan": "from 0 to 1, not nan",
    "fixed.hiv_mortality = inf": "not inf",
    f"fixed.theta = {10**400}": "should be a number",
    f"scenarios.art.art_rate = {10**400}": "a number of at least 0",
    "fixed.debut_age = 14.5": "whole number",
    "behaviour.debut = true": "a number or a table by sex or age, not true",
    "behaviour.debut = nan": "not nan",
    "behaviour.debut = {}": "a number or a table",
    'population.fertility.15 = "0.2"': "population.fertility.15: the value should be a number",
    "behaviour.decline_age = true": "a whole number, not true",
    "mixing.epsilon_by_level = 1": "true or false",
    "population = 5": "should be a table",
    '[migration]\nfrom = "low"': "a list in square brackets",
    '[[migration]]\nfrom = "low"\nto = "mid"': "migration[1].rate: this is required",
    # Parameters
    "fixed.theta = 0.5\nranges.theta = [0, 1]": "in both [fixed] and [ranges]",
    "ranges.theta = [0.9, 0.1]": "must rise",
    "fixed = { high_share = 0.5, mid_share = 0.6 }": "can reach 1.1",
    "ranges = { high_share = [0.01, 0.3], mid_share = [0.3, 0.8] }": "can reach 1.1",
    "fixed.transmission = 0.3": "over 1",
    "ranges = { transmission = [0.01, 0.2], stage1_multiplier = [4, 6] }": "can reach 1.2",
    "infection.susceptibility.female = 4": "over 1",
    "fixed = { high_years = 1, mid_years = 60 }": "Shorten mid_years, or lengthen high_years",
    "ranges = { high_years = [0.5, 1], mid_years = [50, 60] }": "high_years = 0.5 to 1",
    # Ages
    "population.age_edges = [0, 20, 15, 70]": "15 follows 20",
    "population.age_edges = [0, 20, 20, 70]": "20 follows 20",
    "population.age_edges = [15, 30, 70]": "start at 0",
    "population.age_edges = [0, 30, 130]": "from 0 to 120",
    "population = { age_width = 5, age_edges = [0, 70] }": "not both",
    "population.age_width = 4": "no multiple",
    "population.age_width = 1e-300": "over the limit of 200",
    f"population.age_edges = {[i / 2 for i in range(202)]}": "201 age groups is over the limit",
    "population.exit_age = 15": "nobody gives birth",
    "population.exit_age = 25": "seeding.ages: 20-29 is not within",
    "seeding.ages = [30, 20]": "[youngest, oldest]",
    "seeding.ages = [5, 10]": "HIV would never arrive",
    "ranges.debut_age = [14, 30]": "HIV would never arrive",
    "population.exit_age = 50\nranges.debut_age = [14, 55]": "debut_age can be 55",
    "behaviour.debut = { 75 = 0.1 }": "no male rate is above 0",
    "behaviour.debut.male = 0.1": "no female rate is above 0",
    "behaviour.debut = { 15-20 = 0.1, 20-25 = 0.2 }": "15-20 and 20-25 overlap",
    "behaviour.debut = { 25-20 = 0.1 }": "must rise",
    'behaviour.debut = { "17.5" = 0.1 }': "whole years",
    "behaviour.debut = { 17.5 = 0.1 }": "behaviour.debut.17",
    "behaviour.debut = { male = 0.1, 15 = 0.2 }": "Nest them",
    # Demography
    "population.fertility = { 15 = 180, 50 = 0 }": "births a year to a woman, not 180",
    "population.fertility = { 15 = 0.2, 45 = 0.03 }": "would hold for life",
    "population.fertility = { 75-79 = 0.2 }": "nobody gives birth",
    "population.fertility = { 15-49 = 1e-9 }": "no stable population",
    "mortality.life_expectancy = 150": "from 15 to 90 years",
    "mortality.life_expectancy.male = 50": "no value for sex female",
    "mortality.rates = { 0-49 = 0.01 }": "no value for sex male, age 50",
    "mortality = { life_expectancy = 50, rates = 0.02 }": "not both",
    'mortality.period = "1990"': "give its file",
    'mortality.file = "absent.csv"': "cannot read",
    # Structure
    "behaviour.levels = []": "at least 1 item",
    'behaviour.levels = ["low", "low"]': "listed twice",
    'behaviour.levels = ["low", "Sex workers"]': "small letters",
    'behaviour.levels = ["low", "all"]': "already names a group",
    'behaviour.levels = ["low", "cross_gen"]': "the name of another",
    f"behaviour.levels = {[f'l{i}' for i in range(21)]}": "21 activity levels is over the limit",
    PER_ACT + "infection.acts = { low = 50, high = 2 }": "no value for sex male, level mid",
    MOVE("migration", "mid", "mid", 1): "two different levels",
    MOVE("migration", "low", "mid", 1) * 2: "migration[2]: low to mid is given twice",
    MOVE("migration", "low", "mid", -1): "migration[1].rate",
    "mixing.age_preference = { male = [[1]], female = [[1]] }": "70 rows of 70",
    "[mixing.age_preference]\nage_edges = [10, 30, 70]\n"
    "male = [[0, 1], [0, 0]]\nfemale = [[0, 1], [0, 0]]": "choose each other",
}


@pytest.mark.parametrize(("text", "words"), REFUSED.items(), ids=lambda text: text[:40])
def test_refused(load, text, words):
    with pytest.raises(InputError, match=re.escape(words)) as refusal:
        load(text)
    assert str(refusal.value).count("setting.toml") == 1


@pytest.mark.parametrize("model", ["turnover", "partnership"])
def test_setting_sections_need_the_activity_model(load, model):
    with pytest.raises(InputError, match=r"\[mortality\] describes a setting .* model=.activity."):
        load("mortality.life_expectancy = 50", model)
    with pytest.raises(InputError, match="unknown key 'art_rate'"):
        load("scenarios.art.art_rate = 0.5", model)


def test_setting_sections_are_not_dropped_on_a_model_already_made(load):
    with pytest.raises(InputError, match="not a Model"):
        load("mortality.life_expectancy = 50", load_model())


def test_a_value_is_not_refused_for_ranges_that_only_a_sweep_would_use(load):
    assert load("fixed.transmission = 0.2").space["transmission"].default == 0.2


def test_durations_are_refused_exactly_when_a_turnover_rate_would_be_negative(load):
    levels, shares = ["a", "b", "c", "d"], np.array([0.4, 0.3, 0.2, 0.1])
    given = {
        f"{sex}_{name}": 1 for sex in ("male", "female") for name in ("a_ratio", "b_rate", "c_rate", "d_rate")
    }
    given |= {f"{level}_share": share for level, share in zip(levels[1:], shares[1:], strict=True)}
    cases = np.array(list(itertools.product([2, 11, np.inf], repeat=3)))
    possible = jax.jit(jax.vmap(adjacent_rates, (None, 0)))(shares, cases).min((1, 2)) > -1e-6

    def accepted(years):
        durations = {f"{level}_years": own for level, own in zip(levels[1:], years, strict=True)}
        try:
            return bool(load(f"behaviour.levels = {levels}", fixed=given | durations))
        except InputError:
            return False

    assert [accepted(years) for years in cases] == possible.tolist()
    assert 0 < possible.sum() < len(cases)


def test_durations_that_fail_in_part_of_their_ranges_get_a_notice(load, notices):
    load("ranges = { high_years = [2, 30], mid_years = [10, 60] }")
    assert "such runs are rejected" in notices[-1]


def test_a_damaged_file_never_gives_a_traceback(load, tmp_path):
    lines = write_config(tmp_path / "whole.toml").read_text().splitlines()
    keys = [at for at, line in enumerate(lines) if re.match(r"(# )?[\w.]+ = ", line)]
    values = [
        "0",
        "-1",
        "1e308",
        "1e-320",
        "inf",
        "nan",
        "true",
        '""',
        '"\\u0000"',
        "[]",
        "[[]]",
        "[0, 0]",
        "{}",
    ]
    values += [
        "{ 0 = 0 }",
        "{ male = {} }",
        "1979-05-27",
        "119",
        '{ "" = 1 }',
        "[1e308, -1e308]",
        str(10**400),
    ]
    random, refused = np.random.default_rng(0), 0
    for _ in range(400):
        at, damaged = random.choice(keys), lines.copy()
        damaged[at] = f"{lines[at].removeprefix('# ').partition(' = ')[0]} = {random.choice(values)}"
        try:
            model = load("\n".join(damaged))
        except InputError:
            refused += 1
        else:
            assert all(
                np.isfinite(x).all() for x in jax.tree.leaves(model.inputs()) if not isinstance(x, str)
            )
    assert 0 < refused < 400
