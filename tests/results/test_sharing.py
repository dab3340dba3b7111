"""Results written from two threads, and on a file system without locks."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from hivjax import InputError
from hivjax.results.store import Store
from tests.driver import drive

THREADS = """
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
import hivjax
from hivjax.results.folder import read_folder
from hivjax.results.netcdf import read_tree, write_result
from tests.toy import Logistic

model, data, out = Logistic(), *map(Path, sys.argv[1:])

def work(name):
    for samples in (100, 200, 300):
        best = hivjax.sweep(model, data, samples=samples, out=out / name)
        for _ in range(5):
            write_result(best, out / "shared.nc")
            read_folder(out / name)
            read_tree(out / "shared.nc")

with ThreadPoolExecutor(2) as threads:
    list(threads.map(work, "ab"))
work("alone")
"""
# What Lustre answers when mounted without `flock`, and NFS without its lock daemon, for every library alike.
NO_FLOCK = "#include <errno.h>\nint flock(int file, int how) { errno = %d; return -1; }"


def test_sweeps_in_two_threads_give_the_results_of_one_alone(data, tmp_path):
    subprocess.run([sys.executable, "-c", THREADS, data, tmp_path], cwd=Path(__file__).parents[2], check=True)
    for name in ("a/sweep.nc", "b/sweep.nc", "a/best.nc", "b/best.nc"):
        alone = tmp_path / "alone" / Path(name).name
        xr.testing.assert_equal(xr.load_dataset(tmp_path / name), xr.load_dataset(alone))


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and a C compiler")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK], ids=errno.errorcode.get)
@pytest.mark.slow
def test_a_killed_sweep_goes_on_where_files_cannot_be_locked(
    code, data, tmp_path, assert_undisturbed, monkeypatch
):
    library, out = tmp_path / "no_flock.so", tmp_path / "out"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-xc", "-o", library, "-"], input=NO_FLOCK % code, text=True, check=True
    )
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    assert drive("killed writing sweep.nc", data, out, LD_PRELOAD=str(library))[0].returncode < 0
    done, _ = drive("none", data, out, LD_PRELOAD=str(library))
    assert done.returncode == 0 and "without locks" in done.stderr, done.stderr
    assert_undisturbed(out)

    reading = "import sys; from hivjax.results.netcdf import read_result; read_result(sys.argv[1])"
    subprocess.run(
        [sys.executable, "-c", reading, out / "best.nc"], env=os.environ | {"LD_PRELOAD": library}, check=True
    )


def test_a_piece_that_another_sweep_wrote_over_is_not_used(tmp_path):
    ours, theirs = Store(tmp_path, '{"seed": 0}'), Store(tmp_path, '{"seed": 1}')
    for store in (ours, theirs):
        store.add(range(1), {"peak": [0.1]})
    with pytest.raises(InputError, match="seed is 1 there"):
        list(ours.read(1))
