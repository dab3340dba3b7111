"""A real `dask scheduler` and two `dask worker`s, all on 127.0.0.1."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import hivjax
from hivjax.results.store import Store
from tests.driver import SAMPLES
from tests.toy import Logistic

distributed = pytest.importorskip("distributed")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def cluster(tmp_path_factory):
    port = str(free_port())
    address = f"tcp://127.0.0.1:{port}"
    # Dask serves a health page even with no dashboard, so that is bound to the loopback too.
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny", *local]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments],
            cwd=tmp_path_factory.mktemp("dask"),
            env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])},
            stderr=subprocess.DEVNULL,
        )
        for arguments in (["scheduler", "--port", port, *local], worker, worker)
    ]
    try:
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield address, client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_results_even_if_a_worker_is_killed(
    cluster, data, tmp_path, assert_undisturbed, monkeypatch
):
    address, client, workers = cluster
    hivjax.sweep(Logistic(), data, samples=SAMPLES, out=tmp_path / "whole", scheduler=address)
    assert_undisturbed(tmp_path / "whole")

    add = Store.add
    monkeypatch.setattr(Store, "add", lambda *arguments: (workers[0].kill(), add(*arguments)))
    hivjax.sweep(Logistic(), data, samples=SAMPLES, out=tmp_path / "one lost", scheduler=client)
    assert_undisturbed(tmp_path / "one lost")
    assert client.status == "running" and len(client.nthreads()) == 1


def test_an_unreachable_scheduler_is_a_clear_error(data, tmp_path):
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(hivjax.InputError, match=f"cannot reach {address}"):
            hivjax.sweep(Logistic(), data, samples=10, out=tmp_path, scheduler=address)
