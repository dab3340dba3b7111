"""Against the stored outputs of the author's own program, for two of his posterior draws."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

from hivjax.core.model import Request, Series, Status
from hivjax.data import measures
from hivjax.data.observations import read_observations
from hivjax.data.parameter_tables import read_parameters
from hivjax.data.target import Target
from hivjax.models.partnership.config import partnership_model

FOLDER = Path(__file__).parents[3] / "../shared/data/south-africa"
pytestmark = pytest.mark.skipif(
    not FOLDER.is_dir(), reason="needs the author's South African tables in ../shared/data/south-africa"
)

DRAWS = ["draw_0", "draw_1"]
OUR_NAMES = {
    "new_infections": "cumulative_infections",
    "incidence_15_49": "incidence",
    "antenatal_prevalence_unadjusted": "antenatal_prevalence",
}


@pytest.fixture(scope="module")
def model():
    return partnership_model(FOLDER)


@pytest.fixture(scope="module")
def stored():
    return pd.read_csv(FOLDER / "check_outputs.csv")


def series_in(row):
    ages = None if pd.isna(row.age_start) else (row.age_start, row.age_start + 4)
    return Series(OUR_NAMES.get(row.quantity, row.quantity), "both" if pd.isna(row.sex) else row.sex, ages)


def test_outputs_match_the_authors_from_1997_on(model, stored):
    rows = list(stored[stored.year >= 1997].itertuples())
    series = tuple(dict.fromkeys(map(series_in, rows)))
    draws = read_parameters(FOLDER / "posterior_draws.csv", model)
    assert {name: float(draws[name][0]) for name in draws} == {
        n: model.space.defaults[n] for n in model.space.swept
    }
    params = {name: np.full(2, value) for name, value in model.space.defaults.items()}
    params |= {name: draws[name].values for name in draws}

    request = Request(tuple(range(1997, 2012)), series, model.step)
    values, status = jax.device_get(jax.jit(lambda p: model.run_batch(p, request))(params))
    assert (status == Status.OK).all()
    assert len(rows) == 169
    for row in rows:
        ours = values[..., series.index(series_in(row))]
        ours = np.diff(ours) if row.quantity == "new_infections" else ours
        allowed = {"abs": 0.0005} if "prevalence" in row.quantity else {"rel": 0.005}
        assert ours[:, int(row.year) - 1997] == pytest.approx([row.draw_0, row.draw_1], **allowed), row


def test_appendix_b_gives_the_authors_bias_variance_and_likelihoods(model, stored):
    surveys = read_observations([FOLDER / "calibration_antenatal.csv", FOLDER / "calibration_hsrc.csv"])
    target = Target.of(model, surveys)
    request = target.request(model.step, {})
    his = {(row.year, series_in(row)): [row.draw_0, row.draw_1] for row in stored.itertuples()}
    values = [[his.get((time, series), [np.nan] * 2) for series in request.series] for time in request.times]

    found = measures.logit_normal(target.predicted(request, np.moveaxis(values, -1, 0)), target.rows)
    antenatal = target.rows.survey == "antenatal"
    ours = {
        "antenatal_bias_odds_ratio": np.exp(found.bias),
        "antenatal_model_variance": found.variance,
        "loglik_antenatal": found.log_likelihood[:, antenatal].sum(-1),
        "loglik_hsrc_2005_2008": found.log_likelihood[:, ~antenatal].sum(-1),
    }
    for name, value in ours.items():
        # His prevalences are stored to six figures.
        np.testing.assert_allclose(
            value, stored.set_index("quantity").loc[name, DRAWS].tolist(), rtol=1e-4, err_msg=name
        )


def test_every_reported_behaviour_is_a_series_of_the_model(model):
    target = Target.of(model, FOLDER / "calibration_behaviour_2005.csv")
    asked = {series.quantity for series in target.request(model.step, {}).series}
    assert asked >= {"married_multiple_partners", "unmarried_multiple_partners", "unmarried_no_partner"}
