"""Keeping every device or core busy with pieces of an ensemble. Results do not depend on what ran a piece."""

import itertools
import math
import queue
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from hivjax.core.limits import check_limit
from hivjax.core.model import Model, Request, Run, Status
from hivjax.execution.batches import Runner, Task, finer_batch, join, members_in, take
from hivjax.execution.hardware import allowed_cores, local_devices, usable_cores
from hivjax.execution.processes import Job, WorkerProcess
from hivjax.execution.progress import progress

BATCHES_IN_A_PIECE = 32
# A run whose rates are too fast for its step is tried again at half the step, up to this many times.
HALVINGS = 4
# At most this many pieces are held back while such runs are gathered into a batch. A kill would lose them.
MOST_PIECES_HELD = 16


@dataclass
class Piece:
    """Some members that are handed to a pool, and handed back, together.

    Attributes:
        key: Whatever tells the caller which piece this is.
        halvings: For each member, how many times the step was halved.
    """

    key: Any
    inputs: Any
    halvings: Int[np.ndarray, " member"]
    outputs: Any = None


# Members of several pieces that run as one: each piece, with the rows taken from it.
Gathered = list[tuple[Piece, np.ndarray]]


Expand = Callable[[Any], Any]


def _same(inputs: Any) -> Any:
    return inputs


class Pool(NamedTuple):
    """Where a task runs.

    Attributes:
        submit: Starts `(inputs, halvings)` on any free worker.
        workers: How many pieces can run at once, now.
        piece: How many members to put in a piece.
        hardware: What does the work, in words.
    """

    submit: Callable[[Any, int], Future]
    workers: Callable[[], int]
    piece: int
    task: Task
    hardware: str

    def stream(self, work: Iterable[tuple[Any, Any]]) -> Iterator[Piece]:
        """Take (key, inputs) pairs as workers fall free, and yield each piece once all its members are done."""
        work = iter(work)
        running: dict[Future, tuple[Gathered, int]] = {}
        waiting: dict[int, Gathered] = {}
        enough = (
            self.task.batch
            if self.piece <= self.task.batch * BATCHES_IN_A_PIECE
            else finer_batch(self.piece, self.task)
        )

        def start(gathered: Gathered, halvings: int) -> None:
            inputs = join([take(piece.inputs, rows) for piece, rows in gathered])
            running[self.submit(inputs, halvings)] = gathered, halvings

        while True:
            for halvings, gathered in list(waiting.items()):
                if sum(len(rows) for _, rows in gathered) >= enough or len(gathered) >= MOST_PIECES_HELD:
                    start(waiting.pop(halvings), halvings)
            # Each worker has a second piece queued, to run while the caller draws the next or writes the last.
            for key, inputs in itertools.islice(work, max(2 * self.workers() - len(running), 0)):
                count = members_in(inputs)
                start([(Piece(key, inputs, np.zeros(count, int)), np.arange(count))], 0)
            if not running and not waiting:
                return
            if not running:
                start(waiting.pop(coarsest := min(waiting)), coarsest)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                gathered, halvings = running.pop(future)
                for piece, again in _filled_in(gathered, future.result(), halvings):
                    if again.size and halvings < HALVINGS:
                        waiting.setdefault(halvings + 1, []).append((piece, again))
                    else:
                        yield piece

    def run(
        self, inputs: Any, advance: Callable[[int], None] = lambda count: None, expand: Expand = _same
    ) -> Piece:
        """All the members of `inputs` as one finished piece.

        Args:
            advance: It is told how many more are done.
            expand: Turns some members' `inputs` into the task's, where those are too large to hold for all at once.
        """
        count, batch = members_in(inputs), self.task.batch
        # A small job is cut finer, in whole batches, so that every worker gets a part.
        size = min(self.piece, batch * -(-count // (batch * self.workers())))
        work = ((first, expand(take(inputs, slice(first, first + size)))) for first in range(0, count, size))
        done = {}
        for piece in self.stream(work):
            done[piece.key] = piece.halvings, piece.outputs
            advance(len(piece.halvings))
        return Piece(None, inputs, *join([done[first] for first in sorted(done)]))


def _filled_in(gathered: Gathered, outputs: Any, halvings: int) -> Iterator[tuple[Piece, np.ndarray]]:
    """Put `outputs` into the pieces they came from. Yields each, with its rows that need a finer step."""
    first = 0
    for piece, rows in gathered:
        own = take(outputs, slice(first, first := first + len(rows)))
        if piece.outputs is None:
            piece.outputs = jax.tree.map(np.array, own)
        else:
            for whole, part in zip(*map(jax.tree.leaves, (piece.outputs, own)), strict=True):
                whole[rows] = part
        piece.halvings[rows] = halvings
        yield piece, rows[own.status == Status.STEP_TOO_COARSE]


@contextmanager
def local_pool(task: Task, sample: Any, count: int, processes: bool = False) -> Iterator[Pool]:
    """This machine's GPUs or, if it has none, its cores.

    Args:
        sample: Inputs like those to come, from which a GPU's batch size is worked out.
        count: The most members that will be run at once.
        processes: On a CPU, use a process for each core and not a thread. That is faster, but slower to start.
    """
    devices, workers = local_devices(), list[Callable[[Any, int], Any]]()
    with ExitStack() as stack:
        if devices[0].platform != "cpu" or len(devices) > 1:
            runners = [Runner(task, -(-count // len(devices)), device) for device in devices]
            workers, piece = [*runners, *runners], min(runner.batch_size(sample) for runner in runners)
            busy, hardware = (
                len(devices),
                f"{len(devices)} × {devices[0].device_kind}, in batches of {piece:,}",
            )
        else:
            cores, piece = usable_cores(), task.batch * (BATCHES_IN_A_PIECE if processes else 4)
            busy = min(len(cores), -(-count // (piece if processes else task.batch)))
            hardware = f"{busy} CPU core{'s' * (busy > 1)}, in batches of {task.batch}"
            workers = [Runner(task, piece)] * busy
            # A lone piece is done sooner here than another process could start.
            if processes and count > piece:
                job = Job.of(task, piece)
                # A job that takes only some cores, as under a quota, leaves their choice to the system. Otherwise
                # every such job on the machine would crowd onto the first ones.
                pinned = cores if busy == len(allowed_cores()) else [None] * busy
                workers = [stack.enter_context(WorkerProcess(job, core)) for core in pinned]
        threads = ThreadPoolExecutor(len(workers))
        stack.callback(threads.shutdown, wait=False, cancel_futures=True)
        yield Pool(_on_any(workers, threads), lambda: busy, piece, task, hardware)


def _on_any(workers: Sequence[Callable[..., Any]], threads: ThreadPoolExecutor) -> Callable[..., Future]:
    """A function that starts its arguments on the first of `workers` that is free.

    Each device is listed twice, and that order gives them all a piece before any gets a second.
    """
    idle: queue.PriorityQueue[int] = queue.PriorityQueue()
    for place in range(len(workers)):
        idle.put(place)
    # JAX holds a precision set by `jax.enable_x64` for one thread only.
    x64 = jax.enable_x64.value

    def work(*arguments: Any) -> Any:
        place = idle.get()
        try:
            with jax.enable_x64(x64):
                return workers[place](*arguments)
        finally:
            idle.put(place)

    return lambda *arguments: threads.submit(work, *arguments)


class Outcome(NamedTuple):
    """A `Run` on the host, with the step that each member took. Failed members' values are NaN."""

    values: Float[np.ndarray, "member time series"]
    status: Int[np.ndarray, " member"]
    step: Float[np.ndarray, " member"]

    @classmethod
    def of(cls, piece: Piece, request: Request) -> "Outcome":
        run: Run = piece.outputs
        status = np.asarray(run.status, np.int8)
        values = np.where((status == Status.OK)[:, None, None], run.values, np.nan)
        return cls(values, status, request.step / 2.0**piece.halvings)


def run_task(task: Task, inputs: Any, title: str | None, expand: Expand = _same) -> Piece:
    """Run a task on this machine, showing progress under `title` if there is one."""
    count = members_in(inputs)
    with local_pool(task, expand(take(inputs, slice(1))), count) as pool, progress(title, count) as advance:
        return pool.run(inputs, advance, expand)


def evaluate(model: Model, request: Request, params: Any, title: str | None = "Running") -> Outcome:
    """Run parameter sets on this machine, and hold all their results in memory."""
    check_size(model, request, members_in(params))
    return Outcome.of(run_task(Task(model, request), params, title), request)


def check_size(model: Model, request: Request, count: int) -> None:
    outputs = len(request.series) + request.state * math.prod(map(len, model.state_axes.values()))
    check_limit("values held in memory", count * len(request.times) * outputs, "sets × times × outputs")
