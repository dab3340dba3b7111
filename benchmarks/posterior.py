"""The whole `hivjax posterior` and `hivjax study` commands. Run as `python -m benchmarks.posterior [TABLE ...]`.

The posterior is timed on both built-in cohorts and on any tables given. Each command starts with a cold cache.
"""

import sys
import tempfile
from pathlib import Path

import xarray as xr

from benchmarks.common import watch_command


def main():
    jobs = [["posterior", "--data", data] for data in ("masaka", "rakai", *sys.argv[1:])]
    for job in (*jobs, ["study", "--config", "shafer-2014"]):
        with tempfile.TemporaryDirectory() as scratch:
            watched = watch_command([*job, "--out", scratch], Path(scratch, "cache"))
            attrs = xr.load_dataset(Path(scratch, "posterior.nc")).attrs
        print(
            f"{' '.join(job)}: {watched.seconds:.0f} s, {watched.bytes / 1e9:.2f} GB, {attrs['runs']:,} runs, "
            f"effective size {attrs['effective_sample_size']:,.0f}. {attrs['findings']}",
            flush=True,
        )


if __name__ == "__main__":
    main()
