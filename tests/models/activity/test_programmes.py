"""Programmes against the literal version and closed forms, and what a config file may say of them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import hivjax
from hivjax import InputError, Request, Series, activity
from hivjax._xla.compiling import jit
from tests.models.activity import literal_programmes
from tests.models.activity.random_cases import random_params, random_people, random_programmes
from tests.models.activity.test_equations import as_literal

COARSE = "[population]\nage_width = 10\n"
ART = "[programmes.art]\ncoverage.female = {}\ncoverage.male = [[2004, 0], [2014, 0.5], [2018, 0.2]]\n"


@pytest.mark.parametrize("seed", range(3))
def test_the_equations_equal_the_literal_version(seed):
    model = random_programmes(seed)
    with jax.enable_x64(True):
        rhs = jax.jit(lambda *arguments: activity.rhs(*arguments, model))
        for turn, time in enumerate((1995.0, 2003.0, 2011.0, 2030.0)):
            params, people = random_params(model, turn), random_people(model, turn)
            expected = literal_programmes.derivative(params, model.setting, time, as_literal(people))
            np.testing.assert_allclose(as_literal(rhs(time, people, params)), expected, rtol=1e-7, atol=1e-5)


def test_art_follows_its_path_up_and_down_and_says_when_it_cannot(load, notices):
    years = np.arange(2000.0, 2026)
    model = load(COARSE + ART.format("[[2004, 0], [2010, 0.4], [2020, 0.9]]"))
    run = hivjax.simulate(model, ages=(15, 69)).sel(time=years, member=0)
    for sex, path in (
        ("female", ([2004, 2010, 2020], [0, 0.4, 0.9])),
        ("male", ([2004, 2014, 2018], [0, 0.5, 0.2])),
    ):
        np.testing.assert_allclose(run["art_coverage"].sel(sex=sex), np.interp(years, *path), atol=0.002)
    assert not notices

    hivjax.simulate(load(COARSE + ART.format("[[2004, 0], [2010, 1]]")), ages=(15, 69))
    assert "misses the ART programme's coverage" in notices[0]


def test_prevention_multiplies_the_force_on_those_it_is_for(load):
    text = """
        [programmes.circumcision]
        coverage = 0.5
        [programmes.young_women]
        kind = "prep"
        who = { sex = "female", ages = [20, 29], level = "high" }
        coverage = [[2000, 0], [2010, 0.8]]
        efficacy = 0.9
    """
    plain, protected = load(COARSE), load(COARSE + text)
    people = random_people(plain, 0)
    before, after = (activity.force_of_infection(2005.0, people, {}, model) for model in (plain, protected))
    expected = np.ones(before.shape)
    # Half of those aged 10-19 are 15 or over.
    expected[0, 1], expected[0, 2:], expected[1, 2, [2, 5]] = 1 - 0.6 * 0.25, 1 - 0.6 * 0.5, 1 - 0.9 * 0.4
    np.testing.assert_allclose(after, before * expected, rtol=1e-5)


@pytest.mark.slow
def test_what_is_switched_off_changes_nothing(load):
    text = "[programmes.prep]\n[programmes.circumcision]\n[behaviour]\nknots = [1990, 2000]\n"
    plain, idle = (hivjax.simulate(load(COARSE + more), {"art_rate": 0.5}) for more in ("", text))
    for name in ("prevalence", "incidence", "art_coverage"):
        xr.testing.assert_allclose(plain[name], idle[name], rtol=2e-5)


def test_the_population_follows_its_table(load):
    bands = np.exp(-0.025 * np.arange(11))
    rows = [
        f"{sex}.{year} = {(size * bands * np.exp(0.02 * (year - 1970))).round().tolist()}"
        for sex, size in (("male", 5e4), ("female", 6e4))
        for year in range(1960, 2031, 5)
    ]
    table = f"[population.table]\nage_edges = {list(range(10, 66, 5))}\n" + "\n".join(rows)
    model = load(f"[population]\nage_width = 5\n{table}")
    run = hivjax.simulate(
        model, {"seed_year": 1975}, times=[1975, 2020], quantities=["population"], ages=(10, 14)
    )
    found = run["population"].sel(sex=["male", "female"], member=0)
    expected = np.outer(np.exp(0.02 * np.array([5, 50])), [5e4, 6e4])
    # Later, the table's counts are reached through an inflow, and some of those have died.
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-4)
    np.testing.assert_allclose(found[1], expected[1], rtol=0.06)
    with pytest.raises(InputError, match="after the population table ends, in 2030"):
        hivjax.simulate(model, until=2040)


@pytest.mark.slow
def test_every_new_parameter_matches_finite_differences():
    model = random_programmes(0)
    names = [name for name in model.space if name not in hivjax.load_model().space and "epsilon" not in name]
    params = {name: np.full(1 + 2 * len(names), x) for name, x in random_params(model, 0).items()}
    for at, name in enumerate(names):
        params[name][1 + 2 * at : 3 + 2 * at] += [1e-6, -1e-6]
    series = (Series("prevalence", "male"), Series("incidence", "female"))
    request = Request(
        (1998.0, 2014.0), series, 0.1, model.bounds_needed(model.space.bounds(model.space.swept))
    )

    def total(params):
        losses = jnp.log(model.run_batch(params, request).values).sum((1, 2))
        return losses.sum(), losses

    with jax.enable_x64(True):
        gradients, losses = jax.device_get(jit(jax.grad(total, has_aux=True))(params))
    expected = (losses[1::2] - losses[2::2]) / 2e-6
    assert len(names) > 20 and expected.all()
    np.testing.assert_allclose([gradients[name][0] for name in names], expected, rtol=1e-4, atol=1e-7)


def test_coverage_from_a_table_is_that_of_pairs(load, tmp_path):
    rows = [(2005, "male", 10), (2005, "female", 20), (2015, "male", 50), (2015, "female", 70)]
    (tmp_path / "art.csv").write_text(
        "year,sex,ART coverage (%)\n" + "".join("{},{},{}\n".format(*x) for x in rows)
    )
    model = load('[programmes.art]\ncoverage = "art.csv"')
    pairs = load(
        "programmes.art.coverage = { male = [[2005, 0.1], [2015, 0.5]], female = [[2005, 0.2], [2015, 0.7]] }"
    )
    np.testing.assert_allclose(model.setting.art.coverage, pairs.setting.art.coverage)
    with pytest.raises(InputError, match=r"its table ends in 2015, and the data go on to 2021"):
        (tmp_path / "late.csv").write_text("year,sex,age_min,age_max,prevalence,n\n2021,both,15,49,0.1,900\n")
        hivjax.sweep(model, tmp_path / "late.csv", samples=8, fit_before=2030, out=tmp_path / "out")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("programmes.art.coverage = [[2010, 80]]", "from 0 to 1, not 80"),
        ("programmes.art.coverage = [[2010, 0.2], [2005, 0.1]]", "2005 comes after 2010"),
        ("programmes.art.coverage = [[0.2, 0.4]]", "not calendar years"),
        ('programmes.art.coverage = "missing.csv"', "missing.csv"),
        ("programmes.prep.who.ages = [80, 90]", "for nobody"),
        ("programmes.prep.who.ages = [30, 20]", "for nobody"),
        ('programmes.circumcision.who.sex = "female"', "for nobody"),
        ('programmes.prep.who.level = "hihg"', "Did you mean 'high'"),
        ("programmes.prep.efficacy = 96", "efficacy"),
        ("programmes.prep.unit_cost = -1", "unit_cost"),
        ("programmes.prep.saturation = 0", "saturation"),
        ("programmes.circumcision.coverage.female = 0.1", "for nobody"),
        ("programmes.art.coverage.female = 0.1", "one for each"),
        ("[programmes.vaccine]", "give its kind"),
        ('[programmes.art]\n[programmes.more]\nkind = "art"', "both ART"),
        ("behaviour.knots = [2000, 1990]", "rising order"),
    ],
)
def test_bad_programmes_are_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize("name", ["rakai", "eswatini"])
def test_the_built_in_settings_load_quietly_and_fit_every_row(name, notices):
    from hivjax.analysis.cases import plan_of
    from hivjax.data.target import observations_for

    model = hivjax.load_model(config=name)
    assert not notices
    rows, plan = observations_for(model, None), plan_of(model)
    assert set(rows["quantity"].values) >= {"prevalence", "incidence"}
    assert 2016 < rows["year"].max() < model.fit_before
    assert {"funding stop", "long-acting PrEP"} < {case.label for case in plan.cases}
    assert plan.impact.horizon == 2040
