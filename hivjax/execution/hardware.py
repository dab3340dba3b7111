"""What this machine offers: cores, memory, and a GPU that JAX may be missing."""

import math
import os
import shutil
import subprocess
from pathlib import Path

import jax

WORKER_BYTES = 700e6


def usable_cores() -> list[int]:
    """The cores to put a worker on: those allowed to us, within a container's quota and the memory."""
    allowed = (
        sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )
    most = float(len(allowed))
    if quota := _limit("cpu.max"):
        most = min(most, math.ceil(quota[0] / quota[1]))
    memory = _limit("memory.max")
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        memory.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if memory:
        most = min(most, min(memory) // WORKER_BYTES)
    return list(allowed[: max(int(most), 1)])


def _limit(name: str) -> list[int]:
    try:
        return [int(word) for word in Path("/sys/fs/cgroup", name).read_text().split()]
    except (OSError, ValueError):
        return []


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
        remedy = 'Install its CUDA build with pip install ".[cuda]" (NVIDIA driver 580 or later).'
    return f"This machine has a GPU ({listed.splitlines()[0].split(' (UUID')[0]}) that JAX is not using. {remedy}"
