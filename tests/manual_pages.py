"""`python -m tests.manual_pages PAGE ...` does what the pages say, at a small size, in the current folder.

A code block with a title is a file to write, or to add to. Other Python blocks are run, and so is each shell line that
starts with `hivjax`.
"""

import functools
import os
import re
import shlex
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
# The most that each job may be given.
SIZES = {
    "sweep": {"samples": 256},
    "fit": {"starts": 2, "iterations": 3},
    "posterior": {"draws": 16, "max_runs": 1},
    "sensitivity": {"samples": 16},
    "allocate": {"starts": 1, "step": 0.25},
}


class Block(NamedTuple):
    kind: str
    title: str
    text: str


def blocks(page):
    found = re.findall(
        r'(?ms)^```(\w+)(?: title="(.*?)")?\n(.*?)^```', (DOCS / page).read_text(encoding="utf-8")
    )
    return [Block(*one) for one in found]


def commands(block):
    """The arguments of each `hivjax` command in a block."""
    lines = block.text.splitlines() if block.kind in ("sh", "console") else ()
    found = (re.search(r"(?:^|^\$ |/bin/)hivjax (.*)", line) for line in lines)
    return [shlex.split(line[1], comments=True) for line in found if line]


def environment():
    """The variables with which a process in another folder finds this module, and the hivjax beside it."""
    return os.environ | {"PYTHONPATH": str(ROOT)}


def shrink():
    """Make every job in this process small, coarse and quick to compile."""
    import hivjax
    from hivjax import workflow
    from hivjax._xla import compiling
    from hivjax.analysis import allocation
    from hivjax.calibration import posterior
    from hivjax.models.activity.model import ActivityModel
    from hivjax.models.activity.setting import Setting

    def capped(job, most):
        @functools.wraps(job)
        def small(*arguments, **given):
            return job(*arguments, **given | {key: min(given.get(key) or x, x) for key, x in most.items()})

        return small

    for name, most in SIZES.items():
        setattr(hivjax, name, capped(getattr(hivjax, name), most))
    workflow.sweep, workflow.fit, workflow.sample_posterior = hivjax.sweep, hivjax.fit, hivjax.posterior
    posterior.FEWEST_PARTICLES = 128
    allocation.MOST_ALONE, allocation.MULTIPLES = 2, (0, 1)
    made = ActivityModel.__init__

    def with_wide_ages(model, setting=None):
        made(model, replace(setting or Setting(), age_edges=np.array([0.0, 10, 15, 20, 25, 35, 50, 70])))

    ActivityModel.__init__, ActivityModel.step = with_wide_ages, 0.5
    compiling.CPU_OPTIONS["xla_backend_optimization_level"] = 1


def run(arguments):
    from hivjax.cli import main

    sys.argv = ["hivjax", *arguments]
    try:
        main()
    except SystemExit as ending:
        if ending.code:
            raise


def write(block, path):
    """Put a block into a file, as the end of its title says."""
    text = block.text
    if block.title.endswith(", continued"):
        text = path.read_text(encoding="utf-8") + text
    elif block.title.endswith(", first part"):
        old = path.read_text(encoding="utf-8")
        text += old[old.index("# From here on") :]
    path.write_text(text, encoding="utf-8")


def follow(page):
    names = {"__name__": "example"}
    for block in blocks(page):
        if "." in block.title:
            write(block, Path(block.title.partition(", ")[0]))
        elif block.kind == "python":
            exec(compile(block.text, page, "exec"), names)
        # The tests of Dask and of `doctor` are elsewhere.
        for arguments in (x for x in commands(block) if not {"--scheduler", "doctor"} & set(x)):
            run(arguments)


if __name__ == "__main__":
    shrink()
    for page in sys.argv[1:]:
        follow(page)
        print(f"Followed {page}, at {time.process_time():.0f} s of CPU.", file=sys.stderr)
