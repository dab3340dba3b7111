"""`sweep --best-only` against the full sweep: is best.csv the same, and how much sooner does it come?

Run as `python -m benchmarks.best_only [--samples N] [--seeds N] DATA ...`. Whole commands are timed, with a warm cache.
"""

import argparse
import tempfile
from pathlib import Path

import xarray as xr

from benchmarks.common import watch_command


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="+")
    parser.add_argument("--samples", default="750000")
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:

        def sweep(data, seed, samples, *flags):
            out = tempfile.mkdtemp(dir=scratch)
            job = ["sweep", "--data", data, "--seed", str(seed), "--samples", samples, "--out", out, *flags]
            return Path(out), watch_command(job, Path(scratch, "cache")).seconds

        for data in given.data:
            sweep(data, 0, "64", "--best-only")
            for seed in range(given.seeds):
                (full, slow), (quick, fast) = (
                    sweep(data, seed, given.samples, *x) for x in ([], ["--best-only"])
                )
                same = (full / "best.csv").read_text() == (quick / "best.csv").read_text()
                rerun = 1 - float(xr.load_dataset(quick / "sweep.nc")["only_screened"].mean())
                print(
                    f"{Path(data).stem}, seed {seed}: {'the same' if same else 'DIFFERENT'}, in {fast:.0f} s against "
                    f"{slow:.0f} s ({fast / slow:.2f}); {rerun:.1%} were run in full",
                    flush=True,
                )


if __name__ == "__main__":
    main()
