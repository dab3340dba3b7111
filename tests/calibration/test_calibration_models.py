"""The same fit and posterior on each built-in model: known values come back, and published ones."""

import numpy as np
import pandas as pd
import pytest

import hivjax

NO_TURNOVER = {f"duration_{group}": 1 / 0.03 for group in ("high", "medium", "low")}
CONTACTS = ["contact_high", "contact_medium", "contact_low"]


def noise_free(folder, model, truth, years, quantities=("prevalence",), ages=(15, 49), step=None):
    runs = hivjax.simulate(model, truth, times=years, quantities=quantities, ages=ages, step=step)
    rows = [
        {"year": year, "sex": sex, "age_min": ages[0], "age_max": ages[1], "n": 20000}
        | {quantity: float(runs[quantity].sel(time=year, sex=sex)[0])}
        for year in years
        for sex in ("male", "female")
        for quantity in quantities
    ]
    pd.DataFrame(rows).to_csv(folder / "made.csv", index=False)
    return hivjax.read_observations(folder / "made.csv", units="proportion")


@pytest.mark.slow
def test_the_activity_model_recovers_theta_and_transmission(tmp_path):
    truth = {"theta": 0.35, "transmission": 0.052, "female_to_male_ratio": 0.6}
    data = noise_free(tmp_path, "activity", truth, [1984, 1988, 1992, 1996, 2000, 2004])
    result = hivjax.fit("activity", data, free=list(truth), starts=4)
    assert float(result.theta[0]) == pytest.approx(0.35, abs=0.03)
    assert float(result.transmission[0]) == pytest.approx(0.052, rel=0.02)
    assert result.converged[0] and result.attrs["step"] == 0.125


@pytest.mark.slow
def test_art_and_turnover_are_fitted_to_incidence_and_coverage(tmp_path):
    truth = {"art_rate": 0.3, "art_year": 2003.4, "high_years": 8.0}
    quantities = ("prevalence", "incidence", "art_coverage")
    data = noise_free(tmp_path, "activity", truth, [2006, 2009, 2012], quantities, (20, 34))
    result = hivjax.fit(
        "activity", data, free=list(truth), start_from={"art_year": [2002, 2005]}, fit_before=2013
    )
    assert float(result.art_rate[0]) == pytest.approx(0.3, rel=0.02)
    assert float(result.art_year[0]) == pytest.approx(2003.4, abs=0.05)
    assert float(result.high_years[0]) == pytest.approx(8, rel=0.02)


@pytest.mark.slow
def test_the_activity_models_default_posterior_can_be_trusted():
    result = hivjax.posterior()
    assert result.attrs["effective_sample_size"] > 1000 and not result.attrs["findings"]
    assert result.attrs["free"].split() == list(hivjax.load_model().space.swept)
    assessment = result["assessment"].dataset
    assert abs(assessment.predicted.mean("member") - assessment.observed)[assessment.fitted].max() < 0.015


def knight_fit(data, free):
    """With turnover and without. An equilibrium does not depend on the step, so a long one serves."""
    model = hivjax.load_model("turnover")
    model.step = 1.0
    starts = {name: [model.space[name].default, years] for name, years in NO_TURNOVER.items()}
    return hivjax.fit(model, data, free=free, start_from=starts).sortby("member")


def test_the_turnover_model_finds_the_published_contact_rates():
    found = knight_fit("knight", None)[CONTACTS].to_dataframe()[CONTACTS]
    np.testing.assert_allclose(found, [[24.31, 4.30, 1.02], [23.51, 5.57, 1.55]], rtol=0.02)


def test_the_turnover_model_finds_the_drafts_contact_rates(tmp_path):
    (tmp_path / "draft.csv").write_text("year,group,ever_infected,n\n500,high,0.25,1000\n500,low,0.05,1000\n")
    found = knight_fit(tmp_path / "draft.csv", CONTACTS[::2])[CONTACTS].to_dataframe()[CONTACTS]
    np.testing.assert_allclose(found, [[16.9, 5, 0.28], [15.8, 5, 2.49]], rtol=0.03)


def test_the_turnover_models_posterior_surrounds_the_published_rates():
    model = hivjax.load_model("turnover", ranges={"contact_high": (15, 35), "contact_medium": (2, 8)})
    result = hivjax.posterior(model, free=CONTACTS, draws=400, step=0.5)
    assert result.attrs["effective_sample_size"] > 200
    for name, published in zip(CONTACTS, (24.31, 4.30, 1.02), strict=True):
        low, high = result["posterior"][name].quantile([0.1, 0.9]).values
        assert 0.6 * published < low < published < high < 1.4 * published


@pytest.mark.slow
def test_the_partnership_model_is_fitted_and_sampled(tmp_path):
    # Few years and long cycles keep it quick.
    model, truth = hivjax.load_model("partnership"), {"beta_short_m_to_f": 0.011, "beta_short_f_to_m": 0.006}
    data = noise_free(tmp_path, model, truth, [1988, 1990], step=0.5)
    model.step = 0.5
    fitted = hivjax.fit(model, data, free=list(truth), starts=2, out=tmp_path)
    sampled = hivjax.posterior(model, data, free=list(truth), start_from=tmp_path, draws=400)
    assert fitted.attrs["likelihood"] == "logit-normal" and sampled.attrs["effective_sample_size"] > 200
    for name, value in truth.items():
        assert float(fitted[name][0]) == pytest.approx(value, rel=0.02)
        low, high = sampled["posterior"][name].quantile([0.025, 0.975]).values
        assert low < value < high
