"""The child's side of a job: read it from standard input, run it, and send what it yields."""

import os
import pickle
import sys
from enum import Enum
from pathlib import Path


class Clock(Enum):
    """A job yields these around the part that its time limit applies to."""

    START = "start"
    STOP = "stop"


def main() -> None:
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the job prints must stay out of the channel
    job = pickle.loads(sys.stdin.buffer.read())
    for message in job():
        pickle.dump(message, channel)
        channel.flush()
    # A number is the last message.
    pickle.dump(_peak_bytes(), channel)
    channel.flush()


def _peak_bytes() -> int:
    """Linux's high-water mark, or 0. `getrusage` would count the parent's memory too."""
    try:
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    except (OSError, IndexError):
        return 0
