"""Shared fixtures, and a compile cache of the run's own. JAX must not be imported before that is set."""

import atexit
import logging
import os
import shutil
import tempfile

import pytest
import xarray as xr

import hivjax
from tests.driver import SAMPLES

if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = cache = tempfile.mkdtemp(prefix="hivjax-tests-")
    atexit.register(shutil.rmtree, cache, ignore_errors=True)
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    from tests.toy import toy_data

    folder = tmp_path_factory.mktemp("data")
    toy_data(folder)
    return folder / "toy.csv"


@pytest.fixture(scope="session")
def finished(tmp_path_factory, data):
    """The folder of an undisturbed sweep."""
    from tests.toy import Logistic

    folder = tmp_path_factory.mktemp("finished")
    hivjax.sweep(Logistic(), data, samples=SAMPLES, out=folder)
    return folder


@pytest.fixture
def assert_undisturbed(finished):
    def check(folder):
        xr.testing.assert_equal(xr.load_dataset(folder / "sweep.nc"), xr.load_dataset(finished / "sweep.nc"))
        assert (folder / "best.csv").read_text() == (finished / "best.csv").read_text()
        assert sorted(path.name for path in folder.iterdir()) == sorted(
            path.name for path in finished.iterdir()
        )

    return check


@pytest.fixture
def load(tmp_path):
    """Make a model from a config file's text."""

    def load(text, model="activity", **more):
        path = tmp_path / "setting.toml"
        path.write_text(text, encoding="utf-8")
        return hivjax.load_model(model, config=path, **more)

    return load


@pytest.fixture
def notices():
    """What has been said to the user, whether or not a command has detached the log from the root's."""
    said = []
    handler = logging.Handler()
    handler.emit = lambda record: said.append(record.getMessage())
    logging.getLogger("hivjax").addHandler(handler)
    yield said
    logging.getLogger("hivjax").removeHandler(handler)
