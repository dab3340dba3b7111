"""What this machine offers: cores, memory, and a GPU that JAX may be missing."""

import math
import os
import shutil
import subprocess
from typing import Any

import jax

from hivjax.core.errors import InputError
from hivjax.execution import cgroups

WORKER_BYTES = 700e6
_INSTALL_CUDA = 'pip install ".[cuda]" (NVIDIA driver 580 or later)'


def allowed_cores() -> list[int]:
    """The cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def usable_cores() -> list[int]:
    """As many of the allowed cores as the CPU quota and the memory can keep a worker busy on."""
    allowed, memory = allowed_cores(), cgroups.memory_limit()
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        memory = min(memory, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    most = min(math.ceil(min(len(allowed), cgroups.cpu_limit())), memory / WORKER_BYTES)
    return allowed[: max(int(most), 1)]


def local_devices() -> list[Any]:
    """This machine's JAX devices, or an InputError if the platform that the user asked for is not here."""
    try:
        return jax.local_devices()
    except (AssertionError, RuntimeError) as error:
        if not (asked := jax.config.jax_platforms):  # type: ignore[attr-defined]
            raise
        # Where JAX sees no NVIDIA device, it fails an assertion that says nothing.
        reason = f" JAX says: {error}" if str(error) else ""
        if {"cuda", "gpu"}.isdisjoint(asked.split(",")):
            problem = "a platform that was not found."
        else:
            problem = (
                "CUDA, and no usable GPU was found. Check that `nvidia-smi` lists one (in a container or a batch "
                f"job, ask for one), and that JAX's CUDA build is there: {_INSTALL_CUDA}."
            )
        raise InputError(
            f"JAX_PLATFORMS={asked} asks for {problem} To run on what is here, unset JAX_PLATFORMS.{reason}"
        ) from None


def idle_gpu_advice() -> str:
    """How to make JAX use an NVIDIA GPU that is present but unused; empty if there is none."""
    if jax.default_backend() != "cpu" or not (program := shutil.which("nvidia-smi")):
        return ""
    try:
        listed = subprocess.run(
            [program, "-L"], capture_output=True, text=True, timeout=10, check=True
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return ""
    if not listed.startswith("GPU"):
        return ""
    if os.environ.get("JAX_PLATFORMS") == "cpu":
        remedy = "Unset JAX_PLATFORMS."
    elif os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        remedy = "Unset CUDA_VISIBLE_DEVICES."
    else:
        remedy = f"Install its CUDA build with {_INSTALL_CUDA}."
    return f"This machine has a GPU ({listed.splitlines()[0].split(' (UUID')[0]}) that JAX is not using. {remedy}"
