"""`hivjax sweep` on the toy model, in a process of its own that meets a fault at a chosen moment."""

import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import psutil

SAMPLES = 9000


def drive(fault, data, out, **environment):
    """Run the command to its end. Returns its result, and the ids of the workers that it had started."""
    command = [sys.executable, "-m", "tests.driver", fault, "sweep", "--samples", str(SAMPLES)]
    done = subprocess.run(
        [*command, "--model", "tests/toy.py:Logistic", "--data", str(data), "--out", str(out)],
        capture_output=True,
        text=True,
        timeout=300,
        cwd=Path(__file__).parents[1],
        env=os.environ | environment,
    )
    return done, [int(line.split()[1]) for line in done.stderr.splitlines() if line.startswith("worker ")]


def main(fault):
    from hivjax.cli import main
    from hivjax.results.store import Store

    # A shell starts its background jobs deaf to Ctrl-C, and their children inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    add, finish, sync = Store.add, Store.finish, os.fsync
    pieces = []

    def die_half_written(descriptor):
        os.ftruncate(descriptor, os.fstat(descriptor).st_size // 2)
        os.kill(os.getpid(), signal.SIGKILL)

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, resource.RLIM_INFINITY))

    def add_with_fault(*arguments):
        pieces.append(arguments[1])
        if len(pieces) == 3:
            workers = psutil.Process().children()
            for worker in workers:
                print("worker", worker.pid, file=sys.stderr, flush=True)
            if fault == "worker killed":
                workers[0].kill()
            elif fault == "interrupted":
                os.kill(os.getpid(), signal.SIGINT)
            elif fault == "killed writing a piece":
                os.fsync = die_half_written
            elif fault == "disk full writing a piece":
                fill_disk()
        add(*arguments)

    def finish_with_fault(*arguments):
        os.fsync = die_half_written if fault == "killed writing sweep.nc" else sync
        if fault == "disk full writing sweep.nc":
            fill_disk()
        finish(*arguments)

    Store.add, Store.finish = add_with_fault, finish_with_fault
    main()


if __name__ == "__main__":
    main(sys.argv.pop(1))
