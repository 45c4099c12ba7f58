"""How much memory is free, and how to cut work into blocks so that little is needed."""

import bisect
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import psutil

from sosot_sdp._support.errors import ProblemTooLargeError
from sosot_sdp._support.validation import Array

# Half a megabyte of float64: a block and its temporaries stay in the processor's cache.
_BLOCK_ENTRIES = 1 << 16
_CGROUP_FILES = (
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
)


def row_blocks(rows: int, width: int) -> Iterator[slice]:
    """Slices of range(rows), each small enough to pair with `width` columns."""
    step = max(1, _BLOCK_ENTRIES // max(1, width))
    for start in range(0, rows, step):
        yield slice(start, start + step)


def map_blocks(function: Callable[[Array], Array], points: Array, width: int) -> Array:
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


def _container_room(root: Path = Path("/sys/fs/cgroup")) -> Iterator[int]:
    """psutil reports the host's memory, even inside a container that may use less."""
    for limit_file, usage_file, key in _CGROUP_FILES:
        try:
            usage = dict(line.split() for line in (root / usage_file).read_text().splitlines())
            yield int((root / limit_file).read_text()) - int(usage[key])
        except (OSError, ValueError, KeyError):  # no such controller, or the limit is "max"
            continue


def _address_room() -> Iterator[int]:
    """Batch schedulers cap the address space (`ulimit -v`)."""
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            yield limit - process.memory_info().vms
