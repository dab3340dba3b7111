"""Running any number of parameter sets on one device, through a program compiled for one size of batch."""

import functools
import math
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from hivjax._xla.compiling import exact_products, jit
from hivjax.core.errors import log
from hivjax.core.model import Model, Params, Request, Run
from hivjax.results.reuse import digest

LARGEST_BATCH = 2**16
# For a device that does not say how much memory it has. If that is too much, the batch is halved until it fits.
ASSUMED_BYTES = 8e9
# Few runs need a finer step, so a device runs them in batches this many times smaller.
FINER_BATCH_RATIO = 16


def run_model(model: Model, request: Request, params: Params) -> Run:
    return model.run_batch(params, request)


class Task(NamedTuple):
    """What to compute for each of many members.

    Attributes:
        function: `function(model, request, inputs)` is pure JAX. It takes a tree of arrays and returns a named
            tuple of arrays, one of them `status`. The first axis of every array is the member.
        block: How many members one CPU core should take at once; None is the model's `block`.
    """

    model: Model
    request: Request
    function: Callable[[Model, Request, Any], Any] = run_model
    block: int | None = None

    @property
    def batch(self) -> int:
        return self.block or self.model.block


def members_in(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])


def take(tree: Any, rows: slice | np.ndarray) -> Any:
    """Some members of every array in a tree."""
    return jax.tree.map(lambda x: x[rows], tree)


def join(trees: list[Any]) -> Any:
    """The members of several trees, one after another."""
    return jax.tree.map(lambda *parts: np.concatenate(parts), *trees)


def compiled(task: Task, halvings: int = 0) -> Any:
    """The jitted task, at its request's step halved so many times."""
    request = replace(task.request, step=task.request.step / 2**halvings)
    return _compiled(task.model, digest(task.model.inputs(), exact=True), request, task.function)


@functools.lru_cache(maxsize=32)
def _compiled(model: Model, inputs_digest: str, request: Request, function: Callable[..., Any]) -> Any:
    def run_batch(inputs: Any) -> Any:
        with exact_products():
            return function(model, request, inputs)

    return jit(run_batch)


class Runner:
    """Runs a task on one device, for up to `most` members at a time. Several threads may call it at once."""

    def __init__(self, task: Task, most: int, device: Any = None) -> None:
        self.task, self.most, self.device = task, most, device or jax.local_devices()[0]
        self.size: int | None = task.batch if self.device.platform == "cpu" else None
        self._programs: dict[tuple[int, int], Any] = {}
        self._compiling = threading.Lock()

    def batch_size(self, inputs: Any) -> int:
        """On a CPU the task's, which suits the cache. On a GPU, the largest power of two that is worth its memory."""
        with self._compiling:
            if self.size is None:
                self.size = block = self.task.batch
                if self.most > block:
                    used = compiled(self.task).lower(_padded(inputs, block)).compile().memory_analysis()
                    each = (
                        used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes
                    ) / block
                    memory = self.device.memory_stats() or {}
                    free = memory.get("bytes_limit", ASSUMED_BYTES) - memory.get("bytes_in_use", 0)
                    # Two batches are in flight at once, and the last third is room for the allocator.
                    fits = 2 ** math.floor(math.log2(max(free / 3 / each, 1)))
                    self.size = min(fits, 2 ** math.ceil(math.log2(self.most)), LARGEST_BATCH)
            return self.size

    def __call__(self, inputs: Any, halvings: int = 0) -> Any:
        """The task's outputs on the host, at its step halved so many times."""
        count = members_in(inputs)
        while True:
            full = self.batch_size(inputs)
            size = finer_batch(full, self.task) if halvings else full
            batches = (
                _padded(take(inputs, slice(first, first + size)), size) for first in range(0, count, size)
            )
            try:
                # Everything is dispatched before anything is fetched, so transfers overlap with computing.
                outputs = jax.device_get([self._launch(batch, halvings) for batch in batches])
            except (RuntimeError, ValueError) as error:
                if "RESOURCE_EXHAUSTED" not in str(error) or size == 1:
                    raise
                self.size = size // 2
                log.warning(f"{self.device} ran out of memory; going on with batches of {self.size:,}.")
            else:
                return take(join(outputs), slice(count))

    def _launch(self, batch: Any, halvings: int) -> Any:
        key = (halvings, members_in(batch))
        with jax.default_device(self.device):
            # The first call compiles. Other threads wait for it, or each would compile the same program.
            with self._compiling:
                if key not in self._programs:
                    outputs = (program := compiled(self.task, halvings))(batch)
                    self._programs[key] = program
                    return outputs
            return self._programs[key](batch)


def finer_batch(size: int, task: Task) -> int:
    """The batch for runs at a finer step, on a device whose usual batch is `size`."""
    return min(size, max(size // FINER_BATCH_RATIO, task.batch))


def _padded(inputs: Any, size: int) -> Any:
    """A full batch in the working precision. A short one repeats its last member."""
    rows, precision = (
        np.minimum(np.arange(size), members_in(inputs) - 1),
        jax.dtypes.canonicalize_dtype(float),
    )
    return jax.tree.map(lambda x: np.asarray(x)[rows].astype(precision), inputs)
