"""The CPU and memory limits that Linux's control groups put on this process, as Docker and Slurm set them."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

MEMBERSHIP = Path("/proc/self/cgroup")
MOUNT = Path("/sys/fs/cgroup")


def cpu_limit() -> float:
    """How many cores' worth of time the process may use; infinite if there is no quota."""
    shares = (
        _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for group in _groups("cpu")
    )
    # Version 1 writes -1 for no quota.
    return min((quota / period for quota, period in filter(None, shares) if quota > 0), default=math.inf)


def memory_limit() -> float:
    """How many bytes the process and its children may use; infinite if there is no limit."""
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    limits = (x for group in _groups("memory") for name in names for x in _numbers(group, name))
    return min(limits, default=math.inf)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all above it, since the limits of each apply.

    In a container only the top one may exist, and it is then the container's own.
    """
    with contextlib.suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            # Version 2 has one tree, and names no controller.
            if not controllers or controller in controllers.split(","):
                top, group = MOUNT / (controllers and controller), PurePosixPath(own.lstrip("/"))
                yield from (top / place for place in (group, *group.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """The numbers in a group's files. Empty where one is missing or says "max", which means no limit."""
    try:
        return [int(word) for name in names for word in (group / name).read_text().split()]
    except (OSError, ValueError):
        return []
