"""A calibration says first when the model does not fit, and says what the data moved and what it implies."""

import re

import numpy as np
import pytest
from typer.testing import CliRunner

import hivjax
from hivjax.cli.app import app
from hivjax.data.observations import tidy_csv
from hivjax.ensemble.adequacy import implied_incidence, misfit
from hivjax.report.findings import findings
from tests import toy
from tests.toy import Logistic, toy_data


def test_a_good_fit_draws_no_comment_and_the_sweep_says_what_moved(tmp_path):
    best = hivjax.sweep(Logistic(), toy_data(tmp_path, peak=0.3), samples=2048, out=tmp_path)
    assert not misfit(best) and "peak (up)" in best.attrs["moved"]


@pytest.mark.parametrize(
    "command", ["sweep --samples 512", "fit --free all --starts 2", "posterior --draws 400"]
)
def test_every_command_and_the_report_name_a_row_that_cannot_be_met(tmp_path, command):
    data = toy_data(tmp_path)
    data["observed"][5] = 0.6
    (tmp_path / "odd.csv").write_text(tidy_csv(data))
    options = [
        "--model",
        f"{toy.__file__}:Logistic",
        "--data",
        str(tmp_path / "odd.csv"),
        "--out",
        str(tmp_path),
    ]
    printed = CliRunner().invoke(app, [*command.split(), *options], catch_exceptions=False).stdout
    first, second, *_ = printed.splitlines()
    assert first.startswith("The model does not fit these data") and "on 8 fitted row(s)" in first
    assert second.startswith("The worst rows are prevalence 15-49 in 2000 (odd.csv, line 7): observed 0.6,")
    assert "The data moved" in printed
    assert "<h1>The model does not fit" in hivjax.write_report(tmp_path).read_text(encoding="utf-8")


def test_prevalence_a_hundred_times_too_low_points_to_units(tmp_path, notices):
    data = toy_data(tmp_path)
    hivjax.sweep(Logistic(), data.assign(observed=data.observed / 100), samples=256, out=tmp_path)
    assert "Check its units" in notices[-1]


def test_years_before_seeding_are_named_and_the_implied_incidence_is_the_simulated_one(tmp_path):
    data = hivjax.read_observations("masaka")
    best = hivjax.sweep(hivjax.load_model(config="shafer-2014"), data, samples=32, out=tmp_path / "usual")
    runs = hivjax.simulate("activity", best, times=[2004], quantities=["incidence"])
    (sentence,) = implied_incidence(best)
    stated = float(re.search(r"imply ([\d.]+) new infections per 1,000 person-years in 2004", sentence)[1])
    assert stated == pytest.approx(1000 * float(runs["incidence"].sel(sex="both").mean()), rel=0.01)
    assert "measured about 5 per 1,000" in sentence and sentence in findings({"best": best})

    early = best.assign(predicted=best["predicted"].where(best["year"] > 1991, 0), seed_year=np.float64(1992))
    assert (
        "no prevalence in 1990 to 1991, where the data have some. HIV is seeded in 1992" in misfit(early)[2]
    )
