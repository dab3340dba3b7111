"""Jobs on stand-ins for several GPUs: host devices that size their batches as GPUs do, and run out of memory.

Run with JAX_NUM_CPU_DEVICES set, it prints each job's answer and what the devices did, as JSON.
"""

import json
import math
import sys
from collections import defaultdict

import numpy as np

import hivjax
from hivjax.execution import batches, pools
from tests.toy import Logistic

SETS = {"peak": np.linspace(0.1, 0.3, 256)}


class Screened(Logistic):
    screening_step = 1.0


def fit(data):
    return hivjax.fit(Logistic(), data, starts=16, iterations=60)["peak"].values


def posterior(data):
    return hivjax.posterior(Screened(), data, free="peak", draws=400)["posterior"]["peak"].values.mean()


def scenarios(data):
    result = hivjax.scenarios(Logistic(), SETS, {"high": {"set": {"peak": 0.4}}})
    return result["percent_change"].sel(case="high", time=2010).values


def sensitivity(data):
    result = hivjax.sensitivity(Logistic(), output="prevalence", year=1997, params=SETS, samples=64)
    return np.append(result["total_order"], result["derivative"])


JOBS = {job.__name__: job for job in (fit, posterior, scenarios, sensitivity)}


def watched(job, data, room):
    """Run a job on devices that hold `room` members at once."""
    ran_out, devices, sizes = [], defaultdict(set), defaultdict(set)

    class Small(batches.Runner):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.size = None

        def _launch(self, batch, halvings):
            if (size := batches.members_in(batch)) > room:
                ran_out.append(size)
                raise ValueError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")
            outputs = super()._launch(batch, halvings)
            devices[type(outputs).__name__].add(outputs.status.device.id)
            sizes[repr(self.task.request)].add(size)
            return outputs

    pools.Runner = Small
    return {
        "answer": job(data).tolist(),
        "ran_out": ran_out,
        "devices": {kind: sorted(own) for kind, own in devices.items()},
        "sizes": {request: sorted(own) for request, own in sizes.items()},
    }


if __name__ == "__main__":
    found = {name: watched(job, sys.argv[1], 2) for name, job in JOBS.items()}
    print(json.dumps(found | {"roomy posterior": watched(posterior, sys.argv[1], math.inf)}))
