"""Shared machines and missing devices. Control groups are stood in for by files laid out as Linux lays them."""

import os
import shutil
import subprocess
import sys

import pytest

from hivjax import Request, Series
from hivjax.ensemble.members import members_of
from hivjax.execution import cgroups, hardware, pools
from hivjax.execution.batches import Task
from hivjax.execution.processes import Job, WorkerProcess
from tests import toy
from tests.toy import Logistic

TASK = Task(Logistic(), Request((1995.0,), (Series("prevalence"),), 1.0))
SETS = members_of(Logistic(), None)
SLURM = "/slurm/job_7/step_0"


@pytest.fixture
def limited(tmp_path, monkeypatch):
    """Put the process in control groups, on a machine of 64 cores."""

    def limit(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(cgroups, "MOUNT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(os, "sysconf_names", {}, raising=False)
    return limit


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 64),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        (f"0::{SLURM}", {"slurm/job_7/memory.max": 3 * 10**9, "slurm/job_7/step_0/memory.max": "max"}, 4),
        (f"0::{SLURM}", {"slurm/cpu.max": "200000 100000", "slurm/job_7/cpu.max": "800000 100000"}, 2),
        (f"0::{SLURM}", {"slurm/job_8/cpu.max": "100000 100000"}, 64),
        ("3:cpu,cpuacct:/docker/1f", {"cpu/cpu.cfs_quota_us": 500000, "cpu/cpu.cfs_period_us": 100000}, 5),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
        (f"4:memory:{SLURM}\n0::/", {"memory/slurm/job_7/memory.limit_in_bytes": 10**8}, 1),
    ],
)
def test_the_tightest_limit_of_any_enclosing_group_counts(limited, membership, files, cores):
    limited(membership, files)
    assert len(hardware.usable_cores()) == cores


@pytest.mark.parametrize(("quota", "expected"), [("200000", [None, None]), ("max", list(range(64)))])
def test_workers_are_pinned_only_when_they_fill_every_allowed_core(limited, monkeypatch, quota, expected):
    cores = []

    class Unstarted(WorkerProcess):
        def _start(self):
            cores.append(self._core)

        def _stop(self):
            pass

    limited("0::/", {"cpu.max": f"{quota} 100000"})
    monkeypatch.setattr(pools, "WorkerProcess", Unstarted)
    with pools.local_pool(TASK, SETS, 10**6, processes=True):
        assert cores == expected


def test_no_thread_of_a_worker_waits_on_stdin():
    class Probe(Logistic):
        def run(self, params, request):
            assert os.path.samestat(os.fstat(0), os.stat(os.devnull)) and not sys.stdin.read()  # noqa: PTH116
            return super().run(params, request)

    with WorkerProcess(Job.of(TASK._replace(model=Probe()), 1), None) as worker:
        assert worker(SETS, 0).values.item() == pytest.approx(0.1)


def command(line, cwd, **environment):
    arguments = [sys.executable, "-m", "hivjax", *line.split()]
    return subprocess.run(arguments, cwd=cwd, env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.skipif(hardware.local_devices()[0].platform != "cpu", reason="there is a GPU")
@pytest.mark.parametrize(
    ("line", "platform", "message"),
    [
        ("doctor", "cuda", "CUDA, and no usable GPU"),
        ("fit --model turnover --out out", "cuda", "CUDA, and no usable GPU"),
        ("simulate --out run.nc", "cdua", "a platform that was not found"),
    ],
)
def test_a_platform_that_is_not_there_is_named(line, platform, message, tmp_path):
    done = command(line, tmp_path, JAX_PLATFORMS=platform)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert message in done.stderr and "unset JAX_PLATFORMS" in done.stderr


def test_a_damaged_compile_cache_mends_itself(tmp_path):
    shutil.copy(toy.__file__, tmp_path)

    def simulate():
        done = command(
            "simulate --model toy.py:Logistic --out run.nc",
            tmp_path,
            JAX_COMPILATION_CACHE_DIR=str(tmp_path / "cache"),
            JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0",
        )
        assert done.returncode == 0 and not done.stderr, done.stderr
        return {entry: entry.stat().st_size for entry in (tmp_path / "cache").glob("*-cache")}

    sizes = simulate()
    for entry, size in sizes.items():
        os.truncate(entry, size // 2)
    assert sizes and simulate() == pytest.approx(sizes, rel=0.1)
