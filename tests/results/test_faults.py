"""Whatever goes wrong, nothing is lost and the final results are the same."""

import logging
import signal

import psutil
import pytest

import hivjax
from hivjax.results.store import Store
from tests.driver import SAMPLES, drive
from tests.toy import Logistic


def assert_ended(workers):
    assert workers
    for pid in workers:
        try:
            process = psutil.Process(pid)
            # An orphan stays a zombie where the first process of a container reaps none.
            if process.status() != psutil.STATUS_ZOMBIE:
                process.wait(10)
        except psutil.NoSuchProcess:
            pass
        except psutil.TimeoutExpired:
            assert process.status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize(
    ("fault", "code", "message"),
    [
        ("interrupted", 1, "the same command goes on"),
        ("killed writing a piece", -signal.SIGKILL, ""),
        ("killed writing sweep.nc", -signal.SIGKILL, ""),
        ("disk full writing a piece", 1, "File too large"),
        ("disk full writing sweep.nc", 1, "Is the disk full?"),
    ],
)
def test_a_sweep_cut_short_goes_on(fault, code, message, data, tmp_path, assert_undisturbed, caplog):
    done, workers = drive(fault, data, tmp_path)
    assert done.returncode == code, done.stderr
    assert message in done.stderr and "Traceback" not in done.stderr
    assert_ended(workers)
    assert not (tmp_path / "sweep.nc").exists()
    kept = list(tmp_path.glob("sweep.pieces/*.npz"))
    assert len(kept) >= 2

    kept[0].write_bytes(kept[0].read_bytes()[:-500])
    with caplog.at_level(logging.INFO, "hivjax"):
        hivjax.sweep(Logistic(), data, samples=SAMPLES, out=tmp_path)
    assert f"{kept[0]} is damaged" in caplog.text and "are already stored" in caplog.text
    assert_undisturbed(tmp_path)


@pytest.mark.slow
def test_a_killed_worker_is_replaced(data, tmp_path, assert_undisturbed):
    done, workers = drive("worker killed", data, tmp_path)
    assert done.returncode == 0, done.stderr
    assert "another takes over" in done.stderr
    assert f"{SAMPLES:,} runs against toy.csv. None failed." in done.stdout
    assert_ended(workers)
    assert_undisturbed(tmp_path)


def test_a_folder_in_use_is_refused(data, tmp_path):
    with Store(tmp_path, "{}"):
        done, _ = drive("none", data, tmp_path)
    assert done.returncode == 2
    assert "another sweep is running" in done.stderr


def test_an_error_in_a_worker_reaches_the_caller_and_ends_the_workers(data, tmp_path):
    class Broken(Logistic):
        def run(self, params, request):
            raise KeyError("no such thing")

    before = set(psutil.Process().children())
    with pytest.raises(KeyError, match="no such thing"):
        hivjax.sweep(Broken(), data, samples=SAMPLES, out=tmp_path)
    assert set(psutil.Process().children()) <= before
