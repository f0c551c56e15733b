"""The memory, time and cores that this process really has.

Each is the least of what the machine offers, what `ulimit` allows, and what the control groups of
a container or a batch job allow, in either version of their interface.
"""

import math
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

_PROCESS = Path("/proc/self")
# The files of a group's limit and use, and the line of memory.stat for the cache that it can drop.
_MEMORY_FILES = [
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
]


def free_memory() -> tuple[float, str]:
    """Return the bytes that can still be allocated, and words that say what sets that limit."""
    import psutil

    rooms = [(float(psutil.virtual_memory().available), "is free")]
    used = psutil.Process().memory_info()
    for name, flag, size in [("AS", "-v", used.vms), ("DATA", "-d", getattr(used, "data", 0))]:
        rooms.append((_rlimit(name) - size, f"is left under ulimit {flag}"))
    for group in _control_groups("memory"):
        for limit, usage, cache in _MEMORY_FILES:
            if (most := _words(group / limit)) and most[0].isdigit():
                stat = _words(group / "memory.stat")
                spare = int(stat[stat.index(cache) + 1]) if cache in stat else 0
                room = int(most[0]) - sum(map(int, _words(group / usage))) + spare
                rooms.append((room, "is left to this container or job"))
    least, reason = min(rooms)
    return max(least, 0), reason


def free_seconds() -> float:
    """Return the processor time that is left under ``ulimit -t``."""
    return max(_rlimit("CPU") - time.process_time(), 0)


def usable_cores() -> int:
    """Return the number of cores that this process can keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    counts = [cores or 1]
    for group in _control_groups("cpu"):
        share = _words(group / "cpu.max") or [
            word for name in ("quota", "period") for word in _words(group / f"cpu.cfs_{name}_us")
        ]
        if len(share) == 2 and share[0].isdigit():
            counts.append(math.ceil(int(share[0]) / int(share[1])))
    return min(counts)


def _rlimit(name: str) -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    soft = resource.getrlimit(getattr(resource, f"RLIMIT_{name}"))[0]
    return math.inf if soft == resource.RLIM_INFINITY else soft


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _words(path: Path) -> list[str]:
    return _text(path).split()


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folder of each group that holds this process; its ancestors' limits bind it too."""
    paths = {}
    for line in _text(_PROCESS / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in _text(_PROCESS / "mountinfo").splitlines():
        fields = line.split()
        root, mount, kind, options = fields[3], fields[4], fields[fields.index("-") + 1], fields[-1]
        if kind in paths and (kind == "cgroup2" or controller in options.split(",")):
            # A container may see only its own part of the tree, mounted at the top.
            inner = paths[kind].relative_to(root) if paths[kind].is_relative_to(root) else Path()
            yield from (mount / folder for folder in (inner, *inner.parents))
