"""How many cores and how much memory this process may use."""

import functools
import math
import os
from pathlib import Path

_ALWAYS_AFFORDABLE = 1 << 24


class TooLargeError(ValueError, MemoryError):
    """A request was refused because it would not fit in memory."""


def _numbers_in(path: str) -> list[int]:
    try:
        return [int(word) for word in Path(path).read_text().split()]
    except (OSError, ValueError):  # a control group with no limit holds "max"
        return []


@functools.cache
def _core_quota() -> float:
    quota = _numbers_in("/sys/fs/cgroup/cpu.max")
    return math.ceil(quota[0] / quota[1]) if len(quota) == 2 else math.inf


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return int(min(len(affinity(0)) if affinity else os.cpu_count() or 1, _core_quota()))


@functools.cache
def _installed_memory() -> int:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += _numbers_in("/sys/fs/cgroup/memory.max")
    limits += _numbers_in("/sys/fs/cgroup/memory/memory.limit_in_bytes")
    return min(limits)


def usable_memory() -> int:
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return _installed_memory() if cap == resource.RLIM_INFINITY else min(cap, _installed_memory())


def require_memory(what: str, size: float, advice: str) -> None:
    if size > _ALWAYS_AFFORDABLE and size > 0.85 * usable_memory():
        raise TooLargeError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, and this process may use "
            f"{usable_memory() / 1e9:,.1f} GB. {advice}"
        )
