"""What this process may really use."""

from collections.abc import Iterator
from pathlib import Path

import psutil

# For cgroups of version 2 and 1: the files of the limit and of the use, and the names of the reclaimable cache.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
}


def cgroup_headroom(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> Iterator[int]:
    """The bytes left under each memory limit that holds for this process. SLURM sets its limit on a parent group."""
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controller, group = line.split(":", 2)
        if controller not in _CGROUP_FILES:
            continue
        limit, used, cache = _CGROUP_FILES[controller]
        own = Path(group.lstrip("/"))
        for folder in (root / controller / level for level in (own, *own.parents)):
            try:
                counters = dict(row.split() for row in (folder / "memory.stat").read_text().splitlines())
                in_use = int((folder / used).read_text()) - sum(int(counters.get(name, 0)) for name in cache)
                yield int((folder / limit).read_text()) - in_use
            except (OSError, ValueError):
                continue


def available_memory() -> int:
    return min([psutil.virtual_memory().available, *cgroup_headroom()])


def available_cores() -> int:
    """Dask's count, which heeds CPU affinity and cgroup quotas."""
    from dask.system import cpu_count

    return cpu_count()
