"""The child's side: read each job from standard input, run it, and send what it yields."""

import gc
import os
import pickle
import sys
import warnings
from contextlib import suppress
from enum import Enum
from pathlib import Path


class Clock(Enum):
    """A job yields these around the part that its time limit applies to."""

    START = "start"
    STOP = "stop"


def main() -> None:
    # Whatever a job reads or prints must stay out of the two channels.
    jobs, channel = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def send(message: object) -> None:
        pickle.dump(message, channel)
        channel.flush()

    while jobs.peek(1):
        job, earlier_children = pickle.loads(pickle.load(jobs)), _children_bytes()
        with warnings.catch_warnings():
            for message in job():
                send(message)
        sys.stdout.flush()
        send(_peak_bytes(earlier_children))  # a number is a job's last message
        # The next job's memory limit must not count this one's data or its peak.
        job = message = None
        gc.collect()
        gc.freeze()  # so that the next collection does not walk the imports again
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")


def _peak_bytes(earlier_children: int) -> int:
    """Linux's high-water mark, or 0; with that of the job's largest child, if that is known.

    `getrusage` counts a parent's memory too, so a child's figure holds only above our own.
    """
    peak, child = _status_bytes("VmHWM"), _children_bytes()
    return max(peak, _status_bytes("VmRSS") + child * (child > max(peak, earlier_children)))


def _status_bytes(field: str) -> int:
    try:
        return 1024 * int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])
    except (OSError, IndexError):
        return 0


def _children_bytes() -> int:
    if sys.platform != "linux":
        return 0
    import resource

    return 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
