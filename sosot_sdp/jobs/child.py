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
        job = pickle.loads(pickle.load(jobs))
        with warnings.catch_warnings():
            for message in job():
                send(message)
        sys.stdout.flush()
        send(_peak_bytes())  # a number is a job's last message
        # The next job's memory limit must not count this one's data or its peak.
        job = message = None
        gc.collect()
        gc.freeze()  # so that the next collection does not walk the imports again
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")


def _peak_bytes() -> int:
    """Linux's high-water mark, or 0. `getrusage` would count the parent's memory too."""
    try:
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    except (OSError, IndexError):
        return 0
