"""How much memory a call may use when the caller does not say."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path, PurePosixPath

_SHARE = 0.5
_IF_UNKNOWN = 8 * 2**30
# By the type of the file system: the file of the limit, and the field of what is in use.
_CGROUP_NAMES = {
    "cgroup2": ("memory.max", "anon"),
    "cgroup": ("memory.limit_in_bytes", "total_rss"),
}
_UNREADABLE = (OSError, ValueError, KeyError, AttributeError)


def default_memory_limit() -> int:
    """Half of what the system, the process's cgroups and `ulimit -v` all leave free."""
    # Reading the files takes longer than a small call, so it is done once a second at most.
    return _limit(int(time.monotonic()))


@lru_cache(1)
def _limit(second: int) -> int:
    free = []
    unreadable = contextlib.suppress(*_UNREADABLE)
    with unreadable:
        free.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with unreadable:
        free.append(1024 * _field(Path("/proc/meminfo"), "MemAvailable:"))
    with unreadable:
        free.extend(free_in_cgroups(Path("/proc/self")))
    if sys.platform == "linux":
        import resource

        allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
        if allowed != resource.RLIM_INFINITY:
            with unreadable:
                free.append(allowed - 1024 * _field(Path("/proc/self/status"), "VmSize:"))
    return max(int(_SHARE * min(free, default=_IF_UNKNOWN)), 10**6)


def free_in_cgroups(process: Path) -> Iterator[int]:
    """The bytes left under each limit, from the process's own cgroup up to the root.

    Slurm and systemd set theirs on a group in between.
    """
    for kind, folder in _cgroup_folders(process):
        limit_file, in_use = _CGROUP_NAMES[kind]
        try:
            limit = int((folder / limit_file).read_text())
        except _UNREADABLE:  # no file, or "max"
            continue
        with contextlib.suppress(*_UNREADABLE):
            limit -= _field(folder / "memory.stat", in_use)
        yield limit


def _cgroup_folders(process: Path) -> Iterator[tuple[str, Path]]:
    groups = {}
    for line in (process / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (process / "mountinfo").read_text().splitlines():
        mount, _, source = line.partition(" - ")
        kind, *_, options = source.split()
        if kind not in groups or (kind == "cgroup" and "memory" not in options.split(",")):
            continue
        # A container may have only its own part of the tree mounted.
        root, place = mount.split()[3:5]
        group = groups[kind]
        parts = group.relative_to(root).parts if group.is_relative_to(root) else ()
        for depth in range(len(parts), -1, -1):
            yield kind, Path(place, *parts[:depth])


def _field(path: Path, name: str) -> int:
    words = path.read_text().split()
    return int(words[words.index(name) + 1])
