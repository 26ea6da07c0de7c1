"""How much memory a call may use when the caller does not say."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from functools import lru_cache
from pathlib import Path

_SHARE = 0.5
_IF_UNKNOWN = 8 * 2**30
_CGROUP_FILES = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "rss"),
)


def default_memory_limit() -> int:
    """Half of what the system, the container and `ulimit -v` all leave free."""
    # Reading the files takes longer than a small call, so it is done once a second at most.
    return _limit(int(time.monotonic()))


@lru_cache(1)
def _limit(second: int) -> int:
    free = []
    unreadable = contextlib.suppress(OSError, ValueError, KeyError, AttributeError)
    with unreadable:
        free.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with unreadable:
        free.append(1024 * _field("/proc/meminfo", "MemAvailable:"))
    for limit, statistics, used in _CGROUP_FILES:
        with unreadable:
            free.append(int(Path(limit).read_text()) - _field(statistics, used))
    if sys.platform == "linux":
        import resource

        allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
        if allowed != resource.RLIM_INFINITY:
            with unreadable:
                free.append(allowed - 1024 * _field("/proc/self/status", "VmSize:"))
    return max(int(_SHARE * min(free, default=_IF_UNKNOWN)), 10**6)


def _field(path: str, name: str) -> int:
    words = Path(path).read_text().split()
    return int(words[words.index(name) + 1])
