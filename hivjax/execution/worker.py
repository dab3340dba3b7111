"""The program of a `WorkerProcess`: pieces come in on stdin, and outcomes go out on stdout."""

import os
import pickle
import queue
import sys
import threading
import traceback
from pathlib import Path

from hivjax.core.garbage import collect_less
from hivjax.execution.cache import mending_cache


@mending_cache()
def serve() -> None:
    collect_less()
    # Whatever a model prints must not land in the stream of results.
    results = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    # On Windows, loading a library such as NumPy's hangs while a thread waits on stdin (CPython's gh-78961). So
    # the pipe moves elsewhere, where nothing that a model reads can take from it either.
    requests = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), sys.stdin.fileno())
    pieces: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                pieces.put(pickle.load(requests))
        finally:
            # The driver has gone. Stop at once, even in the middle of compiling.
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    # Importing now overlaps with the driver's own start.
    import cloudpickle

    import hivjax.execution.processes  # noqa: F401

    while True:
        try:
            job, *piece = pickle.loads(pieces.get())
            answer = job.run(*piece)
        except Exception as error:
            error.add_note(f"In a worker process:\n{traceback.format_exc()}")
            answer = error
        cloudpickle.dump(answer, results)
        results.flush()


if __name__ == "__main__":
    serve()
