"""Progress on stderr: a bar on a terminal, and a line now and then in a log."""

import datetime
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from hivjax.core.errors import log

SECONDS_BETWEEN_LINES = 10


@contextmanager
def progress(
    title: str | None, total: int | None, unit: str = "runs", done: int = 0
) -> Iterator[Callable[..., None]]:
    """Yield `advance(count, note="")`. Nothing shows unless the "hivjax" logger is at INFO, as in the command."""
    shown = title is not None and log.isEnabledFor(logging.INFO)
    columns = (TextColumn(title or "", markup=False), BarColumn(24), TaskProgressColumn())
    bar = Progress(
        *columns,
        TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        disable=not (shown and sys.stderr.isatty()),
        transient=True,
    )
    task = bar.add_task("compiling", total=total, completed=done)
    # The rate is counted from the first result, which leaves out compiling.
    first: tuple[float, int] | None = None
    last_line = time.monotonic()

    def advance(count: int, note: str = "") -> None:
        nonlocal done, first, last_line
        done, now = done + count, time.monotonic()
        first = first or (now, done)
        text = f"{done:,} {unit}" if total is None else f"{done:,} of {total:,} {unit}"
        if now > first[0] + 1 and done > first[1]:
            rate = (done - first[1]) / (now - first[0])
            text += f", {rate:,.{0 if rate > 10 else 1}f} a second"
            if total is not None:
                text += f", {datetime.timedelta(seconds=round((total - done) / rate))} left"
        text += f", {note}" if note else ""
        bar.update(task, completed=done, description=text)
        if shown and bar.disable and now > last_line + SECONDS_BETWEEN_LINES:
            log.info(f"{title}: {text}")
            last_line = now

    with nullcontext() if bar.disable else bar:
        yield advance
