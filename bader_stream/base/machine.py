"""What this process may really use."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

# For cgroups of version 2 and 1: the files of the limit and of the use, and the names of the reclaimable cache.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
}


def cgroup_headroom(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> Iterator[int]:
    """The bytes left under each memory limit that holds for this process. SLURM sets its limit on a parent group."""
    if not membership.exists():
        return
    for line in membership.read_text().splitlines():
        _, controller, group_name = line.split(":", 2)
        if controller not in _CGROUP_FILES:
            continue
        group = Path(group_name.lstrip("/"))
        for level in (group, *group.parents):
            # A group without a limit lacks the files, or has "max" in them.
            with suppress(OSError, ValueError):
                yield _headroom(root / controller / level, controller)


def _headroom(folder: Path, controller: str) -> int:
    limit_file, usage_file, cache_counters = _CGROUP_FILES[controller]
    counters = dict(row.split() for row in (folder / "memory.stat").read_text().splitlines())
    reclaimable = sum(int(counters.get(name, 0)) for name in cache_counters)
    in_use = int((folder / usage_file).read_text()) - reclaimable
    return int((folder / limit_file).read_text()) - in_use


def available_memory() -> int:
    return min([psutil.virtual_memory().available, *cgroup_headroom()])


def available_cores() -> int:
    """Dask's count, which heeds CPU affinity and cgroup quotas."""
    from dask.system import cpu_count

    return cpu_count()
