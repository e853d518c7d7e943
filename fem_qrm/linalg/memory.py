"""Refuse work that would not fit in memory."""

import math
from contextlib import suppress
from itertools import product
from pathlib import Path

import psutil

from ..base.errors import InputError

GB = 1e9
# Asking the system takes longer than work of this size.
_TRIFLING_BYTES = 1e7
# For each version of the control groups: their folder, and the names of the limit, the usage and the files' cache.
_CGROUPS = (
    ("sys/fs/cgroup", "memory.max", "memory.current", ("active_file", "inactive_file")),
    (
        "sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


class MemoryRefusal(InputError):
    """The work would not fit."""


def available_bytes(limit_gb: float | None = None) -> float:
    """Return the user's limit, or else what this process can still allocate."""
    if limit_gb is not None:
        return limit_gb * GB
    process = psutil.Process()
    free, used = float(psutil.virtual_memory().available), process.memory_info()
    # Containers and batch systems set limits below the machine's memory.
    free = min(free, cgroup_room())
    if hasattr(psutil, "RLIMIT_AS") and (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, address_space - used.vms)
    return free


def cgroup_room(root: Path = Path("/")) -> float:
    """Return the fewest bytes that are left to this process's Linux control group, or to one above it."""
    groups = [Path("/")]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups += [Path(path), *Path(path).parents]
    rooms = [math.inf]
    for group, (folder, limit, usage, caches) in product(set(groups), _CGROUPS):
        place = root.joinpath(folder, *group.parts[1:])
        with suppress(OSError, ValueError):
            rooms.append(int((place / limit).read_text()))
            # Every process in the group counts. The kernel gives cached files up before it kills one.
            statistics = dict(line.split() for line in (place / "memory.stat").read_text().splitlines())
            rooms[-1] -= int((place / usage).read_text()) - sum(int(statistics.get(name, 0)) for name in caches)
    return min(rooms)


def require_memory(needed: float, limit_gb: float | None, remedy: str, what: str = "This solve") -> None:
    """Raise if `needed` bytes are more than are available."""
    if limit_gb is None and needed < _TRIFLING_BYTES:
        return
    free = available_bytes(limit_gb)
    if needed > free:
        source = "is available" if limit_gb is None else "is allowed by memory_limit"
        raise MemoryRefusal(
            f"{what} needs about {needed / GB:.3g} GB of memory, and {free / GB:.3g} GB {source}. {remedy}"
        )


def require_room_for(points: int, times: int, arrays: int, columns: int = 0) -> None:
    """Refuse a call with no room for some `arrays` of points by times, and `columns` for each point and time."""
    what = f"A result for {points:,} points x {times:,} times"
    require_memory(8 * (arrays * points * times + columns * (points + times)), None, "Ask for fewer at once.", what)
