"""Worker processes, one to a core, which beat XLA's own threads on kernels this small.

They are plain subprocesses rather than `multiprocessing`'s, which would run the user's script again. Each
ends as soon as its pipe closes, so none outlives the command, however that ends.
"""

import contextlib
import functools
import os
import pickle
import subprocess
import sys
import threading
from typing import Any, NamedTuple, Self

import cloudpickle
import jax

from hivjax.core.errors import log
from hivjax.execution.batches import Runner, Task

RESTARTS = 3


class Job(NamedTuple):
    """A task as bytes, to send to another process, which keeps what it compiles for it."""

    pickled: bytes
    x64: bool
    most: int

    @classmethod
    def of(cls, task: Task, most: int) -> "Job":
        """`most` is the size of the largest piece."""
        return cls(cloudpickle.dumps(task), jax.enable_x64.value, most)

    def run(self, inputs: Any, halvings: int, place: int = 0) -> Any:
        """Run a piece. Processes that share several devices each give another `place`, to take another one."""
        with jax.enable_x64(self.x64):
            return _runner(self, place)(inputs, halvings)


@functools.lru_cache(maxsize=4)
def _runner(job: Job, place: int) -> Runner:
    devices = jax.local_devices()
    return Runner(pickle.loads(job.pickled), job.most, devices[place % len(devices)])


class WorkerProcess:
    """Calling it runs a piece in the process. If that dies, another takes its place and the piece."""

    def __init__(self, job: Job, core: int | None) -> None:
        self._job, self._core = job, core
        self._closed, self._guard = False, threading.Lock()
        self._process = self._start()

    def _start(self) -> subprocess.Popen[bytes]:
        settings = {"PYTHONPATH": os.pathsep.join(sys.path), "JAX_PLATFORMS": "cpu"}
        settings |= dict.fromkeys(("PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        if cache := jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
            settings["JAX_COMPILATION_CACHE_DIR"] = cache
        # In a session of its own it does not get the terminal's Ctrl-C, which is the driver's to handle.
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "hivjax.execution.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | settings,
            start_new_session=True,
        )
        if self._core is not None and hasattr(os, "sched_setaffinity"):
            with contextlib.suppress(OSError):
                os.sched_setaffinity(process.pid, {self._core})
        return process

    def __call__(self, inputs: Any, halvings: int) -> Any:
        for _ in range(RESTARTS):
            process = self._process
            assert process.stdin and process.stdout
            try:
                pickle.dump(pickle.dumps((self._job, inputs, halvings)), process.stdin)
                process.stdin.flush()
                answer = pickle.load(process.stdout)
            except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                with self._guard:
                    if self._closed:
                        raise
                    self._stop()
                    log.warning(f"A worker ended (code {process.returncode}); another takes over its piece.")
                    self._process = self._start()
            else:
                if isinstance(answer, BaseException):
                    raise answer
                return answer
        raise OSError(f"{RESTARTS} workers in a row ended on the same piece. Is the machine out of memory?")

    def _stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                assert pipe
                pipe.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._guard:
            self._closed = True
            self._stop()
