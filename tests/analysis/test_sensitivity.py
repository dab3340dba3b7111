"""Sobol indices and elasticities against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import hivjax
from hivjax import Model, Parameter, Quantity, Run, Space, Status
from hivjax.analysis.outputs import quantity_output
from hivjax.ensemble.members import bounds_of, members_of
from hivjax.execution.pools import evaluate
from hivjax.models.activity.model import ActivityModel
from tests.analysis.shared_runs import SETS, activity, paper
from tests.toy import Logistic, logistic, toy_data


class Ishigami(Model):
    """Ishigami and Homma's test function, with a = 7 and b = 0.1."""

    name = "ishigami"
    space = Space(Parameter(name, 1, (-np.pi, np.pi), limits=(-4, 4)) for name in "xyz")
    quantities = {"f": Quantity("f")}  # noqa: RUF012
    times = (0, 1)
    block = 4096

    def run(self, params, request):
        x, y, z = (params[name] for name in "xyz")
        return Run((jnp.sin(x) * (1 + 0.1 * z**4) + 7 * jnp.sin(y) ** 2).reshape(1, 1))


class Triangle(Ishigami):
    """x + y + z, under the rule that x is at most y."""

    space = Space(Parameter(name, 0.5, (0, 1)) for name in "xyz")

    def violation(self, params):
        return jnp.maximum(params["x"] - params["y"], 0)

    def run(self, params, request):
        status = jnp.where(self.violation(params) > 0, Status.REJECTED, Status.OK)
        return Run(sum(params.values()).reshape(1, 1), status)


def test_the_ishigami_function_has_its_known_indices(tmp_path):
    result = hivjax.sensitivity(Ishigami(), output="f", samples=2048, out=tmp_path)
    for name, known in (("first_order", [0.3139, 0.4424, 0]), ("total_order", [0.5576, 0.4424, 0.2437])):
        np.testing.assert_allclose(result[name], known, atol=0.02)
        lower, upper = result[f"{name}_lower"], result[f"{name}_upper"]
        assert ((lower < known) & (upper > known) & (upper - lower < 0.15)).all()
    with xr.open_dataset(tmp_path / "sensitivity.nc") as stored:
        assert all({"long_name", "units"} <= set(x.attrs) for x in stored.variables.values())


def test_parameters_tied_by_a_rule_share_one_index():
    # On the triangle, x + y has a variance of 1/6; z has 1/12.
    result = hivjax.sensitivity(Triangle(), output="f", samples=2048)
    assert result["factor"].values.tolist() == ["z", "(tied by the rules)"]
    np.testing.assert_allclose(result["total_order"], [1 / 3, 2 / 3], atol=0.04)
    assert "x, y" in result.attrs["notes"]


def test_elasticities_are_those_of_the_logistic_curve_at_each_set():
    rates = np.linspace(0.2, 0.9, 40)
    result = hivjax.sensitivity(Logistic(), output="prevalence", year=1998, params={"rate": rates}, samples=8)
    left = 1 - logistic(1998, rate=rates) / 0.2
    np.testing.assert_allclose(result["elasticity"].sel(parameter="peak"), 1, rtol=1e-5)
    np.testing.assert_allclose(result["elasticity"].sel(parameter="rate"), 3 * rates * left, rtol=1e-4)


@pytest.mark.filterwarnings("error")
def test_a_parameter_at_infinity_has_no_elasticity():
    model = Logistic().with_space(Space([*Logistic.space.values(), Parameter("limit", np.inf, (2, 3))]))
    elasticity = hivjax.sensitivity(model, output="prevalence", samples=8)["elasticity"]
    assert elasticity["parameter"][elasticity[0].isnull()].values.tolist() == ["limit"]


def test_varying_what_a_scenario_sets_is_said_to_change_nothing():
    class Product(ActivityModel):
        def run_batch(self, params, request):
            effect = params["transmission"] * params["art_rate"] * params["art_transmission"]
            return Run(effect[:, None, None], jnp.zeros(len(effect), int))

    result = hivjax.sensitivity(
        Product(), scenario="1:1", vary=["transmission", "art_transmission"], samples=8
    )
    assert result["total_order"].sel(factor="art_transmission") == 0
    assert "their own art_transmission, so varying" in result.attrs["notes"]


def test_the_fit_is_the_default_output(tmp_path):
    data = toy_data(tmp_path, peak=0.3)
    result = hivjax.sensitivity(Logistic(), data, vary=["peak"], samples=256)
    observed, modelled = data["observed"].values, logistic(data["year"].values)
    slope = (2000 * (modelled - observed) / (1 - modelled)).sum() / 0.2
    assert result["derivative"].item() == pytest.approx(slope, rel=1e-3)
    assert result["total_order"].item() == pytest.approx(1, abs=0.05)


def test_rows_with_a_failed_run_are_drawn_again_unless_most_fail():
    def run(limit):
        return hivjax.sensitivity(Logistic(), output="prevalence", params={"limit": limit}, samples=64)

    result = run(0.95)
    assert "drawn again" in result.attrs["notes"]
    assert np.isfinite(result["total_order_upper"]).all()
    with pytest.raises(hivjax.InputError, match="too many for Sobol indices"):
        run(0.2)


@pytest.mark.slow
def test_a_scenario_s_effect_is_its_paired_difference():
    columns = members_of(activity(), SETS)
    output = quantity_output(activity(), "prevalence", bounds_of(columns), 0.125, None, "6:0.5")
    found = output.read(evaluate(activity(), output.request, output.runs(columns)).values, columns)
    last = paper()["prevalence"].sel(sex="both", time=2025)
    np.testing.assert_allclose(found, last.sel(case="6:0.5") - last.sel(case="6:0"), rtol=1e-3)


@pytest.mark.slow
def test_the_derivative_of_a_scenario_s_effect_is_its_finite_difference():
    result = hivjax.sensitivity(activity(), scenario="1:1", vary=["transmission", "art_year"], samples=8)
    ends = hivjax.scenarios(activity(), {"transmission": [0.066, 0.068]})["prevalence"].sel(
        sex="both", time=2025
    )
    slope = np.diff(ends.sel(case="1:1") - ends.sel(case="1:0")).item() / 0.002
    assert result["derivative"].sel(parameter="transmission").item() == pytest.approx(slope, rel=0.02)
    assert result["elasticity"].sel(parameter="art_year").isnull().all()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Logistic(), {"samples": 100}, "power of 2"),
        (Logistic(), {"output": "prevalance"}, "Did you mean 'prevalence'"),
        (Logistic(), {"vary": ["limit"]}, "has no range"),
        (Logistic(), {"year": 2000}, "need an output such as prevalence"),
        (Logistic(), {"output": "prevalence", "year": 1995, "vary": ["rate"], "samples": 8}, "in every run"),
        ("activity", {"scenario": "1:0"}, "choose from 1:0.25"),
    ],
)
def test_bad_requests_are_refused(model, options, message):
    with pytest.raises(hivjax.InputError, match=message):
        hivjax.sensitivity(model, **options)
