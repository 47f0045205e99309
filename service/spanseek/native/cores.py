"""How many cores this process may keep busy."""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_sharers = 1


def _limits(folder: Path) -> Iterator[float]:
    """Those of one control group, in either version's files. With none it has "max", or −1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            text = " ".join((folder / name).read_text() for name in names)
            time, period = map(int, text.split())
            if time > 0:
                yield time / period


def quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that a container or a service is allowed, or infinity.

    A container sees its own group at the top of the tree, whatever path is listed for it.
    """
    limits = [math.inf]
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                for group in (own, *own.parents):
                    limits += _limits(root / "sys/fs/cgroup" / controllers / group)
    return min(limits)


@functools.cache
def cores() -> int:
    """Those that it may run on, and no more than its share of a quota."""
    present = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(present or 1, quota() / _sharers))


def share_quota(processes: int) -> None:
    """For a process that is about to fork so many workers."""
    global _sharers
    _sharers = processes


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=cores.cache_clear)
