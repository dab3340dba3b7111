"""A real `dask scheduler` and two `dask worker`s, all on 127.0.0.1."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import hivjax
from hivjax import Request, Series
from hivjax.ensemble.members import members_of
from hivjax.execution.batches import Task
from hivjax.execution.cluster import cluster_pool
from hivjax.results.store import Store
from tests.driver import SAMPLES
from tests.toy import Logistic

dask = pytest.importorskip("dask")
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


def local_cluster(workers, **more):
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    return distributed.LocalCluster(n_workers=workers, threads_per_worker=1, **local, **more)


def test_a_cluster_that_adapts_from_no_workers_scales_up(data, tmp_path, assert_undisturbed):
    with local_cluster(0, processes=False, protocol="tcp") as cluster:
        cluster.adapt(minimum=0, maximum=1)
        hivjax.sweep(Logistic(), data, samples=SAMPLES, out=tmp_path, scheduler=cluster)
    assert_undisturbed(tmp_path)


def test_workers_on_one_machine_each_take_their_own_device():
    """Host devices stand in for GPUs. The third worker joins late."""

    def device(model, request, inputs):
        import jax

        run = model.run_batch(inputs, request)
        return run._replace(values=0 * run.values + jax.default_device.value.id)

    task = Task(Logistic(), Request((1995.0,), (Series("prevalence"),), 1.0), device)
    sets = members_of(Logistic(), None)
    with (
        local_cluster(2, env={"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        with cluster_pool(task, 1, client) as pool:
            cluster.scale(3)
            client.wait_for_workers(3, timeout=120)
            assert pool.workers() == 3
            used = []
            for address in client.nthreads():
                with dask.annotate(workers=[address]):
                    used.append(pool.submit(sets, 0).result().values.item())
    assert sorted(used) == [0, 1, 2]


def test_an_unreachable_scheduler_is_a_clear_error(data, tmp_path):
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(hivjax.InputError, match=f"cannot reach {address}"):
            hivjax.sweep(Logistic(), data, samples=10, out=tmp_path, scheduler=address)
