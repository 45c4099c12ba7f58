"""How much memory is free, and how to cut work into blocks so that little is needed."""

import bisect
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
import psutil
from numpy.typing import NDArray

from sosot_sdp._support.errors import ProblemTooLargeError

# Half a megabyte of float64: a block and its temporaries stay in the processor's cache.
_BLOCK_ENTRIES = 1 << 16
# For cgroups 2 and 1: the mount, the limit's file, and the key of the memory in use.
_CGROUP_FILES = (("", "memory.max", "anon"), ("memory", "memory.limit_in_bytes", "total_rss"))


def row_blocks(rows: int, width: int) -> Iterator[slice]:
    """Slices of range(rows), each small enough to pair with `width` columns."""
    step = max(1, _BLOCK_ENTRIES // max(1, width))
    for start in range(0, rows, step):
        yield slice(start, start + step)


def map_blocks(
    function: Callable[[NDArray[np.float64]], NDArray[np.float64]],
    points: NDArray[np.float64],
    width: int,
) -> NDArray[np.float64]:
    """`function(points)` for a row-wise function whose temporaries have `width` columns."""
    return np.concatenate([function(points[rows]) for rows in row_blocks(len(points), width)])


def free_bytes() -> int:
    """What this process can still allocate without swapping or being killed."""
    return max(0, min([psutil.virtual_memory().available, *_container_room(), *_address_room()]))


def require(needed: float, task: str, advice: str) -> None:
    """Refuse `task` if it needs more than is free."""
    free = free_bytes()
    if needed > free:
        raise ProblemTooLargeError(
            f"{task} needs about {format_bytes(needed)} of memory, "
            f"and {format_bytes(free)} is free. {advice}"
        )


def largest_that_fits(needed: Callable[[int], float]) -> int:
    """The largest size whose memory, which grows with the size, is free."""
    return bisect.bisect_right(range(1, 10**7), float(free_bytes()), key=needed)


def format_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def _container_room(
    root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> Iterator[int]:
    """psutil reports the host's memory, even in a container or a batch job that may use less.

    A limit can sit on the process's own cgroup, or on any above it.
    """
    groups = {Path()}
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                own = Path(name.lstrip("/"))
                groups |= {own, *own.parents}
    for group, (mount, limit_file, key) in product(groups, _CGROUP_FILES):
        folder = root / mount / group
        with suppress(OSError, ValueError, KeyError):  # no such controller, or the limit is "max"
            usage = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            yield int((folder / limit_file).read_text()) - int(usage[key])


def _address_room() -> Iterator[int]:
    """Batch schedulers cap the address space (`ulimit -v`)."""
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            yield limit - process.memory_info().vms
