"""Running a sweep's pieces on Dask workers. They get parameters and return outcomes, and touch no file."""

import os
import socket
import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

from hivjax.core.errors import InputError, log, option
from hivjax.execution.batches import LARGEST_BATCH, Task
from hivjax.execution.hardware import local_devices
from hivjax.execution.pools import BATCHES_IN_A_PIECE, Pool
from hivjax.execution.processes import Job

CONNECT_SECONDS = 5


@contextmanager
def cluster_pool(task: Task, count: int, scheduler: Any) -> Iterator[Pool]:
    """The workers of `scheduler`: an address, or a Dask cluster or client, which is left open."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            f'{option("scheduler")} needs Dask. Install it with pip install ".[cluster]".'
        ) from None

    is_client = isinstance(scheduler, distributed.Client)
    with nullcontext(scheduler) if is_client else _connect(distributed, scheduler) as client:
        if not client.nthreads():
            log.warning("The scheduler has no workers yet. Waiting for one; start them with `dask worker`.")
            # A cluster that adapts to its load starts a worker only once a task is waiting.
            client.submit(int, pure=False).result()
        workers = _Workers(client)
        try:
            workers.meet(client.nthreads())
        except ImportError as error:
            raise InputError(
                f"{option('scheduler')}: a worker lacks a package ({error}). Install hivjax there."
            ) from None
        platforms = {found.platform for found in workers.devices.values()}
        for found, there in Counter(workers.devices.values()).items():
            if there < found.number and found.visible is None:
                log.warning(
                    f"{found.host} has {found.number} devices and {there} worker(s). Start one for each."
                )

        def threads() -> int:
            # Asked afresh each time, since workers join and leave as a batch queue lets them.
            present = client.nthreads()
            if any(found.number > 1 or found.platform != "cpu" for found in workers.devices.values()):
                workers.meet(present, on_error="ignore")
            return max(sum(present.values()), 1)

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


def _connect(distributed: Any, address: Any) -> Any:
    began = time.monotonic()
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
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
    from distributed import get_worker

    return piece.job.run(piece.inputs, piece.halvings, getattr(get_worker(), "hivjax_place", 0))


class _Devices(NamedTuple):
    """What a worker can compute on. Workers for which this is equal share the same devices."""

    host: str
    visible: str | None
    platform: str
    number: int


class _Workers:
    """Numbers the workers that share devices, so that each takes its own and not all the first."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self.devices: dict[str, _Devices] = {}
        self._places: dict[str, int] = {}

    def meet(self, addresses: Collection[str], on_error: str = "raise") -> None:
        """Give each new worker the lowest place that is free, now that `addresses` are all that there are."""
        self._places = {address: place for address, place in self._places.items() if address in addresses}
        if not (new := [address for address in addresses if address not in self._places]):
            return
        found = self._client.run(_devices, workers=new, on_error=on_error)
        self.devices |= found
        for address, own in sorted(found.items()):
            taken = {place for other, place in self._places.items() if self.devices[other] == own}
            self._places[address] = min(set(range(len(taken) + 1)) - taken)
        if sharing := [address for address, own in found.items() if own.number > 1]:
            self._client.run(_take_place, self._places, workers=sharing, on_error=on_error)


def _devices() -> _Devices:
    # By default the first process on a GPU would take three quarters of its memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    devices = local_devices()
    return _Devices(
        socket.gethostname(), os.environ.get("CUDA_VISIBLE_DEVICES"), devices[0].platform, len(devices)
    )


def _take_place(places: Mapping[str, int], dask_worker: Any) -> None:
    dask_worker.hivjax_place = places[dask_worker.address]
