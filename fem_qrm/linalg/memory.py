"""Refuse work that would not fit in memory."""

import math
from contextlib import suppress
from pathlib import Path

import psutil

from ..base.errors import InputError

GB = 1e9


def available_bytes(limit_gb: float | None = None) -> float:
    """Return the user's limit, or else what this process can still allocate."""
    if limit_gb is not None:
        return limit_gb * GB
    process = psutil.Process()
    free, used = float(psutil.virtual_memory().available), process.memory_info()
    # Containers and batch systems set limits below the machine's memory.
    free = min(free, cgroup_limit() - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, address_space - used.vms)
    return free


def cgroup_limit(root: Path = Path("/")) -> float:
    """Return the tightest limit, in bytes, on this process's Linux control group and on those above it."""
    groups = [Path("/")]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups += [Path(path), *Path(path).parents]
    limits = [math.inf]
    for group in groups:
        for folder, name in (("sys/fs/cgroup", "memory.max"), ("sys/fs/cgroup/memory", "memory.limit_in_bytes")):
            with suppress(OSError, ValueError):
                limits.append(int(root.joinpath(folder, *group.parts[1:], name).read_text()))
    return min(limits)


def require_memory(needed: float, limit_gb: float | None, remedy: str) -> None:
    """Raise if `needed` bytes are more than are available."""
    free = available_bytes(limit_gb)
    if needed > free:
        source = "is available" if limit_gb is None else "is allowed by memory_limit"
        raise InputError(
            f"This solve needs about {needed / GB:.3g} GB of memory, and {free / GB:.3g} GB {source}. {remedy}"
        )
