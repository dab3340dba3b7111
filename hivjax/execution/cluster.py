"""Running a sweep's pieces on Dask workers. They get parameters and return outcomes, and touch no file."""

import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext
from typing import Any

from hivjax.core.errors import InputError, log, option
from hivjax.execution.batches import LARGEST_BATCH, Task
from hivjax.execution.pools import BATCHES_IN_A_PIECE, Pool
from hivjax.execution.processes import Job

CONNECT_SECONDS = 5


@contextmanager
def cluster_pool(task: Task, count: int, scheduler: Any) -> Iterator[Pool]:
    """The workers of `scheduler`: an address, or a `distributed.Client`, which is left open."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            f'{option("scheduler")} needs Dask. Install it with pip install ".[cluster]".'
        ) from None

    with _connect(distributed, scheduler) if isinstance(scheduler, str) else nullcontext(scheduler) as client:
        if not client.nthreads():
            log.warning("The scheduler has no workers yet. Waiting for one; start them with `dask worker`.")
            # A cluster that adapts to its load starts a worker only once a task is waiting.
            client.submit(int, pure=False).result()
        try:
            platforms = set(client.run(_platform).values())
        except ImportError as error:
            raise InputError(
                f"{option('scheduler')}: a worker lacks a package ({error}). Install hivjax there."
            ) from None

        def threads() -> int:
            # Asked afresh each time, since workers join and leave as a batch queue lets them.
            return max(sum(client.nthreads().values()), 1)

        piece = task.batch * BATCHES_IN_A_PIECE
        if "cpu" not in platforms:
            piece = max(piece, min(LARGEST_BATCH, -(-count // threads())))
        job, executor = Job.of(task, piece), client.get_executor(pure=False)
        kinds = ", ".join(sorted(platforms))
        hardware = f"{len(client.nthreads())} Dask worker(s) with {threads()} thread(s) ({kinds})"
        try:
            yield Pool(
                lambda *work: executor.submit(_run, _Sealed(job, *work)), threads, piece, task, hardware
            )
        except (distributed.comm.CommClosedError, CancelledError, distributed.KilledWorker) as error:
            raise OSError(f"the cluster failed ({error}). The same command goes on from here.") from None
        finally:
            executor.shutdown(wait=False)


def _connect(distributed: Any, address: str) -> Any:
    began = time.monotonic()
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        why = f"no answer in {time.monotonic() - began:.0f} s" if isinstance(error, OSError) else str(error)
        raise InputError(
            f"{option('scheduler')}: cannot reach {address} ({why}). Give the address that `dask scheduler` printed, "
            "such as tcp://HOST:8786."
        ) from None


class _Sealed:
    """Keeps Dask from walking into a piece's tuples and dicts in search of tasks."""

    def __init__(self, job: Job, inputs: Any, halvings: int) -> None:
        self.job, self.inputs, self.halvings = job, inputs, halvings


def _run(piece: _Sealed) -> Any:
    return piece.job.run(piece.inputs, piece.halvings)


def _platform() -> str:
    import jax

    return jax.default_backend()
