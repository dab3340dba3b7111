"""A sweep of the best sets only, against the full sweep."""

import numpy as np
import pytest
import xarray as xr

import hivjax
from hivjax.ensemble import second_pass
from tests.driver import SAMPLES
from tests.toy import Logistic


class Biased(Logistic):
    def __init__(self, factor):
        super().__init__()
        self.factor = factor

    def run(self, params, request):
        return super().run({**params, "peak": params["peak"] * self.factor}, request)


def with_rough(factor):
    model = Logistic()
    model.rough = lambda: Biased(factor)
    return model


@pytest.fixture(autouse=True)
def _few(monkeypatch):
    monkeypatch.setattr(second_pass, "FEWEST", 16)


@pytest.mark.slow
def test_the_best_sets_are_the_same_and_a_worse_first_pass_widens_the_second(data, finished, tmp_path):
    full, reruns = xr.load_dataset(finished / "sweep.nc"), []
    for factor in (1.001, 1.15):
        hivjax.sweep(
            with_rough(factor), data, samples=SAMPLES, out=(out := tmp_path / str(factor)), best_only=True
        )
        assert (out / "best.csv").read_text() == (finished / "best.csv").read_text()
        runs = xr.load_dataset(out / "sweep.nc")
        again = runs["only_screened"].values == 0
        np.testing.assert_array_equal(runs["predicted"][again], full["predicted"][again])
        np.testing.assert_allclose(runs["predicted"][~again], factor * full["predicted"][~again], rtol=0.1)
        reruns.append(again.sum())
    assert reruns[0] < reruns[1] and reruns[0] < SAMPLES / 4


@pytest.mark.slow
def test_it_extends_and_is_never_mixed_with_a_full_sweep(data, finished, tmp_path, notices):
    for samples in (SAMPLES // 2, SAMPLES, SAMPLES):
        hivjax.sweep(with_rough(1.02), data, samples=samples, out=tmp_path / "a", best_only=True)
    assert (tmp_path / "a/best.csv").read_text() == (finished / "best.csv").read_text()
    with pytest.raises(hivjax.InputError, match="best sets only"):
        hivjax.sweep(with_rough(1.02), data, samples=SAMPLES, out=tmp_path / "a")

    hivjax.sweep(Logistic(), data, samples=100, out=tmp_path / "b", best_only=True)
    hivjax.sweep(with_rough(1.02), data, samples=200, out=tmp_path / "b", best_only=True)
    assert "only_screened" not in xr.load_dataset(tmp_path / "b/sweep.nc")
    assert "no quicker version" in "".join(notices) and "goes on as one" in "".join(notices)


@pytest.mark.slow
def test_a_study_takes_it_and_goes_on_with_it(data, finished, tmp_path):
    for more in ({"samples": SAMPLES // 2, "best_only": True}, {"samples": SAMPLES}):
        hivjax.study(with_rough(1.02), data, out=tmp_path, posterior=False, **more)
    assert (tmp_path / "best.csv").read_text() == (finished / "best.csv").read_text()
    assert xr.load_dataset(tmp_path / "sweep.nc")["only_screened"].any()


@pytest.mark.slow
def test_the_activity_model_has_the_same_best_sets(tmp_path):
    for best_only in (False, True):
        hivjax.sweep(samples=4096, out=tmp_path / str(best_only), best_only=best_only)
    assert (tmp_path / "True/best.csv").read_text() == (tmp_path / "False/best.csv").read_text()
    assert xr.load_dataset(tmp_path / "True/sweep.nc")["only_screened"].mean() > 0.5
