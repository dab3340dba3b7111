"""A folder is one study: nothing is lost to another, or mixed with it, without a word."""

import shutil

import pandas as pd
import pytest
import xarray as xr

import hivjax
from hivjax.report.page import FIGURES
from hivjax.results.folder import mismatches, read_folder
from tests.toy import Logistic, toy_data

MODEL = Logistic()
FASTER = {"faster": {"set": {"rate": 0.9}}}
QUICK = {"starts": 2, "iterations": 3}


class Elsewhere(Logistic):
    def inputs(self):
        return "another setting"


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "study")


def about_the_folder(notices):
    return [x for x in notices if "earlier results" in x or "two studies" in x or "one study" in x]


def test_carrying_a_study_further_is_quiet(folder, data, notices):
    hivjax.scenarios(MODEL, None, FASTER, out=folder)
    hivjax.scenarios(MODEL, folder / "best.csv", FASTER, out=folder)
    hivjax.fit(MODEL, data, start_from=folder, out=folder, **QUICK)
    held = hivjax.load_model(MODEL, fixed={"midpoint": 1994})
    fitted = hivjax.fit(held, shutil.copy(data, folder / "renamed.csv"), free="peak", out=folder, **QUICK)
    hivjax.scenarios(MODEL, fitted, FASTER, until=2005, out=folder)
    hivjax.sensitivity(MODEL, output="prevalence", samples=8, out=folder)
    assert not about_the_folder(notices) and not (folder / "earlier").exists()
    assert not mismatches(read_folder(folder))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"params": None}, "other parameter sets (best.csv)"),
        ({"params": {"peak": 0.3}}, "other parameter sets (best.csv)"),
        ({"model": Elsewhere()}, "another config (not the same setting)"),
        ({"definitions": {"faster": {"set": {"rate": 0.8}}}}, "another config (not the same scenarios)"),
    ],
)
def test_scenarios_that_others_replace_are_kept(change, reason, folder, notices):
    arguments = {"model": MODEL, "params": folder / "best.csv", "definitions": FASTER, "out": folder}
    hivjax.scenarios(**arguments)
    before = {
        name: (folder / name).read_bytes() for name in ("scenarios.nc", "impact.csv", "impact_summary.csv")
    }
    for _ in range(2):
        hivjax.scenarios(**arguments | change)
    (said,) = (x for x in notices if "earlier results" in x)
    assert reason in said and str(folder / "earlier/1") in said
    assert {path.name: path.read_bytes() for path in folder.glob("earlier/*/*")} == before


@pytest.mark.parametrize("what", ["data", "config"])
def test_a_mixture_is_warned_of_before_the_job_and_on_the_page(what, folder, data, tmp_path, notices):
    other = toy_data(tmp_path, peak=0.3).assign_attrs(name="<b>north</b>")
    model, observed, reason = {
        "data": (MODEL, other, "other data (&lt;b&gt;north&lt;/b&gt;, not toy.csv)"),
        "config": (
            hivjax.load_model(MODEL, ranges={"peak": (0.1, 0.3)}),
            data,
            "peak is 0.1 to 0.3, not 0.05 to",
        ),
    }[what]
    hivjax.fit(model, observed, out=folder, **QUICK)
    assert "best.nc was made with" in about_the_folder(notices)[0]
    page = hivjax.write_report(folder).read_text(encoding="utf-8")
    assert reason in page[page.index('class="warning"') : page.index("<h1>")]

    lost = pd.read_csv(folder / "fit.csv")
    hivjax.fit(MODEL, data, out=folder, **QUICK)
    pd.testing.assert_frame_equal(pd.read_csv(folder / "earlier/1/fit.csv"), lost)
    assert not mismatches(read_folder(folder))


def test_a_posterior_under_another_prior_is_warned_of_and_kept(folder, data, load, notices):
    options = {"free": "peak", "draws": 50, "out": folder}
    hivjax.posterior(
        load("priors.peak = { distribution = 'normal', mean = 0.2, sd = 0.05 }", MODEL), data, **options
    )
    assert "best.nc was made with another config (peak is" in about_the_folder(notices)[0]
    before = {name: (folder / name).read_bytes() for name in ("posterior.nc", "posterior.csv")}
    for seed in (0, 1):
        hivjax.posterior(MODEL, data, seed=seed, **options)
    assert {path.name: path.read_bytes() for path in folder.glob("earlier/*/*")} == before
    assert "normal(0.2, 0.05)" in about_the_folder(notices)[-1] and not mismatches(read_folder(folder))


def test_a_sweep_keeps_the_best_sets_of_another(finished, tmp_path):
    shutil.copy(finished / "best.nc", tmp_path)
    hivjax.sweep(MODEL, toy_data(tmp_path, peak=0.3), samples=8, out=tmp_path)
    assert (tmp_path / "earlier/1/best.nc").read_bytes() == (finished / "best.nc").read_bytes()


def test_results_without_a_record_are_judged_by_their_identity(folder, data, tmp_path):
    results = read_folder(folder)
    del results["best"].attrs["made_from"]
    for model, observed, differs in [
        (hivjax.load_model(MODEL, fixed={"limit": 5}), data, False),
        (hivjax.load_model(MODEL, ranges={"peak": (0.1, 0.3)}), data, True),
        (Elsewhere(), data, True),
        (MODEL, toy_data(tmp_path, peak=0.3), True),
    ]:
        other = hivjax.sweep(model, observed, samples=8, out=tmp_path / "other")
        shutil.rmtree(tmp_path / "other")
        assert bool(mismatches(results | {"fit": other})) == differs


def test_a_users_table_and_another_settings_trajectories_are_kept(data, tmp_path):
    (tmp_path / "fit.csv").write_text("mine")
    hivjax.fit(MODEL, data, out=tmp_path, **QUICK)
    assert (tmp_path / "earlier/1/fit.csv").read_text() == "mine"
    for model, peak in ((MODEL, 0.1), (MODEL, 0.2), (Elsewhere(), 0.3)):
        hivjax.simulate(model, {"peak": peak}, out=tmp_path / "run.nc")
    assert [xr.load_dataset(path)["peak"].item() for path in tmp_path.glob("earlier/*/run.nc")] == [0.2]


def test_figures_of_results_that_are_gone_are_removed(folder, data):
    hivjax.fit(MODEL, data, out=folder, **QUICK)
    hivjax.scenarios(MODEL, folder / "fit.csv", FASTER, out=folder)
    assert 'class="warning"' not in hivjax.write_report(folder).read_text(encoding="utf-8")
    assert {path.stem for path in (folder / "figures").iterdir()} <= FIGURES
    (folder / "figures/fit_mine.png").touch()
    for name in ("fit.nc", "scenarios.nc"):
        (folder / name).unlink()
    hivjax.write_report(folder)
    assert {path.stem for path in (folder / "figures").iterdir()} == {"best_data", "best_ranges", "fit_mine"}
