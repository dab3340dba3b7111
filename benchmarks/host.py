"""What a command costs its host, and what it would ask of one GPU. `benchmarks.a100` runs this for each command.

The command runs in batches of a GPU's size, with the CPU standing in for the device, and that time is left out.
"""

import json
import math
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import psutil

import hivjax
from hivjax.core.garbage import collect_less
from hivjax.core.integrator import plan_steps
from hivjax.execution import batches, pools
from hivjax.execution.batches import join, members_in, take

JOBS = {"sweep": {"samples": 750_000}, "posterior": {}}
# Of a sweep's large batches, only so many members are really run. Their answers are repeated.
MOST_RUN = 4096

counted, device = {"member_steps": 0, "batch_steps": 0, "seconds": 0.0}, threading.Lock()


class StandIn:
    def __init__(self, task, most, _):
        self.task, self.cpu = task, batches.Runner(task, most)
        self.size, self.known = min(2 ** math.ceil(math.log2(most)), batches.LARGEST_BATCH), None

    def batch_size(self, inputs):
        return self.size

    def __call__(self, inputs, halvings=0):
        request, count = self.task.request, members_in(inputs)
        size = batches.finer_batch(self.size, self.task) if halvings else self.size
        steps = len(plan_steps(1970, request.times, request.step / 2**halvings).place) * math.ceil(
            count / size
        )
        with device, ThreadPoolExecutor(2) as threads:
            began = time.perf_counter()
            if count <= MOST_RUN or self.known is None:
                parts = [take(inputs, slice(first, first + 128)) for first in range(0, count, 128)]
                self.known = join(
                    list(threads.map(lambda x: self.cpu(x, halvings), parts[: MOST_RUN // 128]))
                )
            counted["seconds"] -= time.perf_counter() - began
            counted["batch_steps"] += steps
            counted["member_steps"] += steps * size
            return take(self.known, np.arange(count) % members_in(self.known))


if __name__ == "__main__":
    collect_less()
    pools.Runner = StandIn
    pools.local_devices = lambda: [SimpleNamespace(platform="gpu", device_kind="stand-in")]
    with tempfile.TemporaryDirectory() as out:
        getattr(hivjax, sys.argv[1])(out=out, **JOBS[sys.argv[1]])
        counted["seconds"] += time.time() - psutil.Process().create_time()
    print(json.dumps(counted))
