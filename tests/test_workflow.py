"""A study goes on where it stopped, and leaves no step resting on results that have changed."""

import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hivjax
from hivjax import Quantity, Run
from tests.toy import Logistic, toy_data


class Mutable(Logistic):
    """The toy, with a group whose tPAF is `peak`."""

    quantities = {**Logistic.quantities, "cumulative_infections": Quantity("infections", routine=False)}  # noqa: RUF012
    mutable_by = {"group": ("core",)}  # noqa: RUF012
    muting_start = 2000.0

    def run(self, params, request):
        if request.muted is None:
            return super().run(params, request)
        return Run(jnp.ones((len(request.times), 1)) * (1 if request.muted.nobody else 1 - params["peak"]))


def written(folder):
    return {name: (folder / f"{name}.nc").stat().st_mtime_ns for name in ("sweep", "fit", "tpaf")}


def test_a_study_keeps_what_is_done_and_redoes_what_has_changed(tmp_path):
    model, data, out = Mutable(), toy_data(tmp_path, peak=0.3), tmp_path / "study"
    first = hivjax.study(model, data, samples=64, tpaf="core", out=out, posterior=False)
    assert list(first) == ["best", "fit", "tpaf"]
    assert first["fit"]["neg_log_likelihood"][0] < first["best"]["neg_log_likelihood"][0]
    before = written(out)

    (out / "report.html").unlink()
    hivjax.study(model, data, samples=64, tpaf="core", out=out, posterior=False)
    assert written(out) == before
    assert (out / "report.html").exists()

    larger = hivjax.study(model, data, samples=512, out=out, posterior=False)
    assert all(after > before[name] for name, after in written(out).items())
    np.testing.assert_allclose(
        larger["tpaf"]["tpaf"].isel(muted=0, time=-1), larger["fit"]["peak"], rtol=1e-5
    )


def test_a_study_projects_from_its_posterior_and_keeps_the_best_sets_beside_it(load, tmp_path):
    model, out = load("scenarios.low.set = { peak = 0.15 }", Mutable()), tmp_path / "study"
    results = hivjax.study(model, data := toy_data(tmp_path, peak=0.3), samples=64, out=out)
    assert list(results) == ["best", "fit", "posterior", "scenarios", "best_scenarios"]
    for table, sets in (("impact.csv", "posterior.csv"), ("best_impact.csv", "fit.csv")):
        low = pd.read_csv(out / table).query("scenario == 'low'")
        peaks = pd.read_csv(out / sets)["peak"].values[low["member"]]
        np.testing.assert_allclose(low["percent_change"], 100 * (0.15 / peaks - 1), rtol=1e-4)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "200 posterior draws" in page and "by parameter set of fit.csv" in page

    before = (out / "posterior.nc").stat().st_mtime_ns
    hivjax.study(model, data, samples=128, out=out)
    assert (out / "posterior.nc").stat().st_mtime_ns == before
    assert not (out / "earlier").exists()

    projections = {
        path.name: path.read_bytes() for x in ("*scenarios.nc", "*impact*") for path in out.glob(x)
    }
    results = hivjax.study(model, data, samples=128, out=out, posterior=False)
    assert "best_scenarios" not in results and results["scenarios"].attrs["sets"] == "fit.csv"
    assert len(projections) == 6
    assert {path.name: path.read_bytes() for path in out.glob("earlier/*/*")} == projections


def test_a_study_keeps_a_tpaf_of_other_sets(data, tmp_path):
    hivjax.tpaf(Mutable(), {"peak": 0.35}, out=tmp_path / "tpaf.nc")
    before = (tmp_path / "tpaf.nc").read_bytes()
    hivjax.study(Mutable(), data, samples=32, tpaf="core", out=tmp_path, posterior=False)
    assert (tmp_path / "earlier/1/tpaf.nc").read_bytes() == before


def test_a_bad_later_step_is_refused_before_the_sweep(tmp_path):
    (config := tmp_path / "own.toml").write_text('[scenarios.x]\nart_rate = 1\n[impact]\ncomparator = "y"')
    for model, options in ((hivjax.load_model(config=config), {}), ("activity", {"tpaf": "nobody"})):
        with pytest.raises(hivjax.InputError, match="unknown"):
            hivjax.study(model, out=tmp_path / "study", **options)
    config.write_text("fixed.art_year = 2030\nimpact.horizon = 2025")
    with pytest.raises(hivjax.InputError, match="horizon, 2025, must come after its start, 2030"):
        hivjax.study(hivjax.load_model(config=config), tpaf="high", out=tmp_path / "study")
    assert not (tmp_path / "study").exists()


@pytest.mark.slow
def test_the_command_ends_in_table_2_and_a_page(tmp_path):
    def run(*arguments):
        command = [sys.executable, "-m", "hivjax", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)

    study = ["study", "--samples", "512", "--no-posterior", "--out", "out"]
    first = run(*study)
    assert "mean (SD)" in first.stdout
    assert "Figure 2" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    again = run(*study)
    assert again.stdout == first.stdout
    assert "scenarios.nc is up to date" in again.stderr

    run("scenarios", "--params", "out/fit.csv", "--out", "alone")
    pd.testing.assert_frame_equal(*(pd.read_csv(tmp_path / name / "impact.csv") for name in ("out", "alone")))
