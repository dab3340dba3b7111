import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from hivjax import InputError
from hivjax.data.measures import Rows, logit_normal
from hivjax.data.target import Target
from tests.toy import Logistic, toy_data


@pytest.fixture
def target(tmp_path):
    return Target.of(Logistic(), toy_data(tmp_path), fit_before=2000)


def test_the_measures_are_their_definitions(target):
    o, n = target.fitted["observed"].values, target.fitted["n"].values
    p = np.array([0.02, 0.05, 0.06, 0.15, 0.2])
    scores = target.score(p)
    assert scores["sum_of_squares"] == pytest.approx(((o - p) ** 2).sum())
    pearson = stats.chisquare([n * o, n * (1 - o)], [n * p, n * (1 - p)]).statistic
    assert scores["chi_square"] == pytest.approx(pearson.sum())
    assert scores["neg_log_likelihood"] == pytest.approx(
        -(n * (o * np.log(p) + (1 - o) * np.log(1 - p))).sum()
    )


def test_predictions_of_zero_and_one_score_finitely_in_float32(target):
    for measure in ("sum_of_squares", "chi_square", "neg_log_likelihood"):
        assert jnp.isfinite(target.loss(jnp.array([0, 1, 0, 1, 0.5], "float32"), measure))


def test_data_that_leave_nothing_to_fit_are_refused(tmp_path):
    with pytest.raises(InputError, match="the data start in 1990"):
        Target.of(Logistic(), toy_data(tmp_path), fit_before=1990)


def test_a_row_outside_the_model_names_its_line(tmp_path):
    (tmp_path / "late.csv").write_text(
        "year,sex,age_min,age_max,prevalence,n\n1990,both,15,49,0.1,99\n1991,both,15,64,0.1,99"
    )
    with pytest.raises(InputError, match=r"late.csv, line 3: ages 15-64 are outside"):
        Target.of(Logistic(), tmp_path / "late.csv")


def test_reported_behaviour_has_one_bias_for_each_indicator_and_sex():
    observed, n = np.array([0.1, 0.2, 0.3, 0.4, 0.5]), np.array([50, 80, 200, 90, 60])
    survey = np.array(["behaviour"] * 4 + ["household"])
    rows = Rows(observed, n, survey, np.array(["a male", "a male", "a female", "a female", "p male"]))
    errors = np.array([0.1, -0.1, 0.3, -0.3, 0.2])
    predicted = special.expit(special.logit(observed) - errors - [0.7, 0.7, -1.1, -1.1, 0])
    expected = stats.norm.logpdf(errors, scale=(n * observed * (1 - observed)) ** -0.5)
    np.testing.assert_allclose(logit_normal(predicted, rows).log_likelihood, expected)
