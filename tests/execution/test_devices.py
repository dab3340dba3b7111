"""The GPU path, as far as a machine without one can prove it."""

import json
import os
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hivjax
from hivjax import Request, Run, Series, Status
from hivjax._xla import compiling, fusion
from hivjax.calibration.free import Free
from hivjax.calibration.objective import Loss
from hivjax.data.target import Target
from hivjax.ensemble.members import members_of
from hivjax.execution.batches import Runner, Task, compiled
from hivjax.execution.hardware import idle_gpu_advice
from hivjax.execution.pools import Pool, _on_any, evaluate, local_pool
from tests.driver import drive
from tests.execution import small_gpus
from tests.toy import Logistic, logistic

REQUEST = Request((1995.0, 2000.0), (Series("prevalence"),), 1.0)
SETS = members_of(Logistic(), {"peak": np.linspace(0.1, 0.3, 100)})


@pytest.mark.parametrize("what", ["sweep", "gradient"])
def test_lowering_for_cuda_has_no_callback_no_float64_and_exact_dots(what, monkeypatch):
    monkeypatch.setattr(fusion, "for_cpu", lambda: False)
    model = hivjax.load_model()
    target = Target.of(model)
    request = target.request(model.screening_step, model.space.bounds(model.space.swept))

    free = Free.of(model.space, "all")
    column = jax.ShapeDtypeStruct((1024,), "float32")
    if what == "sweep":
        function, shapes = compiled(Task(model, request)), [dict.fromkeys(model.space, column)]
    else:
        position, correction = (
            jax.ShapeDtypeStruct((1024, n), "float32") for n in (len(free), len(target.rows.n))
        )
        held = dict.fromkeys(set(model.space) - set(free.names), column)
        function = compiled(Task(model, request, Loss(target, free, "neg_log_likelihood")))
        shapes = [(position, held, correction)]
    text = jax.export.export(function, platforms=["cuda"])(*shapes).mlir_module()
    text = re.sub(r"(?m)^#loc.*$", "", text)
    assert "stablehlo.while" in text
    assert not re.search("callback|infeed|outfeed", text)
    # Calls into NVIDIA's own libraries stay on the device.
    assert all(name.startswith("cu") for name in re.findall(r"custom_call @(\w+)", text))
    assert not re.search(r"[<x]f64>", text)
    dots = re.findall(r"stablehlo\.(?:dot|convolution).*", text)
    assert dots and all("[HIGHEST, HIGHEST]" in dot for dot in dots)


@pytest.mark.slow
def test_the_program_for_a_gpu_gives_the_results_of_the_one_for_a_cpu(monkeypatch):
    model = hivjax.load_model()
    request = Request((1991.0,), (Series("prevalence"),), 0.5, model.bounds_needed(model.space.bounds([])))
    sets = members_of(model, {"theta": [0.2, 0.9]})
    expected = evaluate(model, request, sets).values
    monkeypatch.setattr(fusion, "for_cpu", lambda: False)
    np.testing.assert_allclose(evaluate(hivjax.load_model(), request, sets).values, expected, rtol=1e-5)


def test_several_devices_give_the_results_of_one(data, tmp_path, assert_undisturbed):
    done, _ = drive("none", data, tmp_path, JAX_NUM_CPU_DEVICES="3")
    assert done.returncode == 0, done.stderr
    assert "on 3 × cpu" in done.stderr
    assert_undisturbed(tmp_path)


@pytest.fixture(scope="module")
def on_small_gpus(data):
    command = [sys.executable, "-m", "tests.execution.small_gpus", data]
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "4"}
    done = subprocess.run(command, cwd=Path(__file__).parents[2], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout)


@pytest.mark.parametrize("job", small_gpus.JOBS)
@pytest.mark.slow
def test_a_job_uses_every_gpu_and_survives_running_out_of_memory(job, on_small_gpus, data):
    found = on_small_gpus[job]
    assert found["ran_out"] and all(devices == [0, 1, 2, 3] for devices in found["devices"].values())
    np.testing.assert_allclose(found["answer"], small_gpus.JOBS[job](data), rtol=1e-3)


@pytest.mark.slow
def test_a_posterior_compiles_one_program_for_each_step_and_one_for_its_assessment(on_small_gpus):
    assert len(on_small_gpus["roomy posterior"]["sizes"]) == 3
    assert all(len(sizes) == 1 for sizes in on_small_gpus["roomy posterior"]["sizes"].values())


def test_no_device_gets_a_second_piece_while_another_has_none():
    with ThreadPoolExecutor(4) as threads:
        both = threading.Barrier(2)
        workers = [lambda wait, device=device: (wait(), device)[1] for device in "abab"]
        submit = _on_any(workers, threads)
        for _ in range(8):
            assert submit(int).result() == "a"
            assert {x.result() for x in [submit(both.wait), submit(both.wait)]} == {"a", "b"}


def test_the_batch_size_comes_from_the_devices_memory():
    def size(memory, count):
        device = SimpleNamespace(platform="gpu", memory_stats=lambda: memory)
        return Runner(Task(Logistic(), REQUEST), count, device).batch_size(SETS)

    def free(count):
        return {"bytes_limit": count + 99, "bytes_in_use": 99}

    assert size(free(2**18), 10**6) == 4 * size(free(2**16), 10**6) > 32
    assert size(free(2**40), 1000) == 1024
    assert size(None, 1000) == size({"num_allocs": 0}, 1000) == 1024


@pytest.mark.parametrize("kind", [jax.errors.JaxRuntimeError, ValueError])
def test_the_batch_is_halved_when_memory_runs_out(kind, notices):
    class Small(Runner):
        def _launch(self, batch, halvings):
            if len(batch["peak"]) > 10:
                raise kind("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")
            return super()._launch(batch, halvings)

    runner = Small(Task(Logistic(), REQUEST, block=64), 100)
    values = runner(SETS).values[..., 0]
    assert runner.size == 8 and "ran out of memory" in notices[0]
    np.testing.assert_allclose(values, logistic(np.array(REQUEST.times), SETS["peak"][:, None]), rtol=1e-5)


class Stiff(Logistic):
    def run(self, params, request):
        status = jnp.where(params["rate"] * request.step > 1, Status.STEP_TOO_COARSE, Status.OK)
        return Run(super().run(params, request).values + request.step, status)


def test_runs_that_need_a_finer_step_are_gathered_from_many_pieces():
    sets = members_of(Stiff(), {"rate": np.where(np.arange(1280) % 128 == 5, 1.5, 0.5), "peak": 0})
    started = []
    with local_pool(Task(Stiff(), REQUEST), sets, 1280) as pool:

        def submit(inputs, halvings):
            started.append((len(inputs["rate"]), halvings))
            return pool.submit(inputs, halvings)

        done = Pool(submit, *pool[1:]).run(sets)
    assert started == [(128, 0)] * 10 + [(10, 1)]
    np.testing.assert_array_equal(done.outputs.values[:, 0, 0], np.where(sets["rate"] > 1, 0.5, 1))


def test_a_users_matrix_products_are_exact_unless_it_asks_otherwise(data):
    class Dotted(Logistic):
        def run(self, params, request):
            matrix = jnp.full((2, 2), params["peak"])
            return Run((matrix @ matrix + jnp.dot(matrix, matrix, precision="default"))[:, :1])

    dots = re.findall(r"dot_general.*", compiled(Task(Dotted(), REQUEST)).lower(SETS).as_text())
    assert ["HIGHEST" in dot for dot in dots] == [True, False]

    density = hivjax.log_density(Dotted(), data, fit_before=1993)
    dots = re.findall(r"dot_general.*", jax.jit(density).lower(density.position()).as_text())
    assert ["HIGHEST" in dot for dot in dots] == [True, False]


def test_a_compiler_option_that_jax_refuses_is_left_out(monkeypatch):
    monkeypatch.setitem(compiling.CPU_OPTIONS, "xla_no_such_option", 1)
    compiling._accepted_options.cache_clear()
    assert compiling.jit(jnp.negative)(1.0) == -1
    assert set(compiling.CPU_OPTIONS) - set(dict(compiling._accepted_options())) == {"xla_no_such_option"}


def test_a_run_too_fast_for_its_step_gets_a_finer_one_or_a_status():
    outcome = evaluate(Stiff(), REQUEST, members_of(Stiff(), {"rate": [0.5, 3, 100]}))
    assert outcome.step[:2].tolist() == [1, 0.25]
    assert outcome.status.tolist() == [Status.OK, Status.OK, Status.STEP_TOO_COARSE]
    assert np.isnan(outcome.values).all((1, 2)).tolist() == [False, False, True]


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="JAX is using the GPU")
def test_an_unused_gpu_is_pointed_out(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    assert idle_gpu_advice() == ""
    program = tmp_path / "nvidia-smi"
    program.write_text("#!/bin/sh\necho 'GPU 0: NVIDIA A100 (UUID: GPU-1)'\n")
    program.chmod(0o755)
    assert re.search(r'NVIDIA A100\).*pip install ".\[cuda\]"', idle_gpu_advice())
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    assert "Unset JAX_PLATFORMS" in idle_gpu_advice()
