"""A user's parameter may have a name that hivjax uses for something else."""

import json
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hivjax
from hivjax import InputError, Parameter, Space
from hivjax.cli.posterior import print_posterior
from hivjax.data.parameter_tables import name_in
from hivjax.ensemble.members import members_of
from hivjax.results.reuse import PARAMETER, VERSION
from tests.toy import Logistic


def renamed(name):
    """The toy, with `peak` under another name."""

    class Renamed(Logistic):
        space = Space(replace(p, name=name) if p.name == "peak" else p for p in Logistic.space.values())

        def run(self, params, request):
            return super().run({**params, "peak": params[name]}, request)

    return Renamed()


@pytest.fixture(scope="module")
def expected(data, tmp_path_factory):
    best = hivjax.sweep(Logistic(), data, samples=64, out=tmp_path_factory.mktemp("usual"))
    return best, hivjax.simulate(Logistic(), best)["prevalence"].values


@pytest.mark.parametrize(
    "name", ["seed", "start", "weight", "step", "precision", "n", "status", "member", "time", "prevalence"]
)
def test_it_is_swept_stored_and_run_again_like_any_other(name, data, tmp_path, expected):
    model, (usual, prevalence) = renamed(name), expected
    hivjax.sweep(model, data, samples=32, out=tmp_path)
    best = hivjax.sweep(model, data, samples=64, out=tmp_path)
    runs = xr.load_dataset(tmp_path / "sweep.nc").sel(member=best["member"])
    for result in (best, runs):
        np.testing.assert_array_equal(result[name_in(result, name)], usual["peak"])
        assert (result["n"] == 2000).all() and not result["status"].any()
    for params in (best, runs, tmp_path / "best.csv", pd.read_csv(tmp_path / "best.csv")):
        again = hivjax.simulate(model, params)
        np.testing.assert_allclose(again["prevalence"], prevalence, rtol=1e-6)
    given = hivjax.simulate(model, {name: [0.07, 0.15]})
    assert given[name if name in ("start", "weight", "step") else name_in(given, name)].values.tolist() == [
        0.07,
        0.15,
    ]
    with pytest.raises(InputError, match=f"{name} is 0.05 to 0.4 there"):
        hivjax.sweep(hivjax.load_model(model, ranges={name: (0.1, 0.2)}), data, samples=128, out=tmp_path)


@pytest.mark.parametrize("name", ["loss", "incidence"])
def test_it_is_fitted_projected_and_reported(name, data, tmp_path):
    model = renamed(name)
    fitted = hivjax.fit(model, data, starts=2, out=tmp_path)
    assert fitted[name_in(fitted, name)][0] == pytest.approx(0.2, abs=0.005)
    result = hivjax.scenarios(model, tmp_path / "fit.csv", {"double": {"set": {name: 0.4}}}, out=tmp_path)
    assert result["percent_change"].sel(case="double", time=2010)[0] == pytest.approx(100, abs=5)
    assert "raises prevalence" in hivjax.write_report(tmp_path).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["n", "draw"])
def test_it_is_sampled_projected_and_reported_in_a_study(name, data, tmp_path, load, capsys):
    model, out = load(f"scenarios.double.set = {{ {name} = 0.4 }}", renamed(name)), tmp_path / "study"
    results = hivjax.study(model, data, samples=32, out=out)
    assert f"{name} (in spread)" in results["posterior"].attrs["moved"]
    change = results["scenarios"]["percent_change"].sel(case="double", time=2010)
    assert change.mean() == pytest.approx(100, abs=5)

    result = hivjax.posterior(model, data, out=out, reuse=True)
    for params in (result, out / "posterior.csv"):
        assert members_of(model, params)[name].mean() == pytest.approx(0.2, abs=0.005)
    print_posterior(result)
    assert re.search(rf"{name} +0.05 to 0.4 +0.(19|20)", capsys.readouterr().out)


def test_it_can_be_the_models_own_error(data):
    def sampled(name):
        model = Logistic().with_space(Space([*Logistic.space.values(), Parameter(name, 0.1, (0, 0.5))]))
        model.error_parameter = name
        result = hivjax.posterior(model, data, free=[name], draws=50)
        return result["posterior"][name].values, result["log_likelihood"]["observed"].values

    np.testing.assert_equal([sampled("n"), sampled("particle_group")], 2 * [sampled("error")])


@pytest.mark.parametrize("name", ["seed", "n", "step"])
def test_a_sweep_of_the_first_release_goes_on_unless_it_lost_the_draws(name, data, tmp_path, expected):
    hivjax.sweep(renamed(name), data, samples=32, out=tmp_path)
    runs = xr.load_dataset(tmp_path / "sweep.nc")
    identity = json.loads(runs.attrs["identity"])
    runs.attrs["identity"] = json.dumps(
        {k: x for k, x in identity.items() if not k.startswith((VERSION, PARAMETER))}
    )
    if name == "n":
        runs = runs.drop_vars("n").rename(parameter_n="n")
    runs.to_netcdf(tmp_path / "sweep.nc")
    if name == "step":
        with pytest.raises(InputError, match="did not store its parameter step"):
            hivjax.sweep(renamed(name), data, samples=64, out=tmp_path)
    else:
        best = hivjax.sweep(renamed(name), data, samples=64, out=tmp_path)
        np.testing.assert_array_equal(best[name_in(best, name)], expected[0]["peak"])


@pytest.mark.parametrize("job", [partial(hivjax.sweep, samples=8), hivjax.fit, hivjax.posterior])
def test_a_name_that_no_file_can_hold_is_refused_before_the_job(job, data, tmp_path):
    with pytest.raises(InputError, match="without spaces"):
        job(renamed("the peak"), data, out=tmp_path / "new")
    assert not (tmp_path / "new").exists()
