"""Watch a job in its child process, and end it at its time or memory limit."""

import pickle
import queue
import subprocess
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from enum import Enum, auto
from typing import IO, Any, TypeAlias

import cloudpickle

from sosot_sdp._support import memory
from sosot_sdp._support.errors import InputError
from sosot_sdp.jobs.child import Clock
from sosot_sdp.jobs.machine import describe_machine
from sosot_sdp.jobs.process import describe_exit, guarded_child, resident_bytes

Facts: TypeAlias = dict[str, Any]
Steps: TypeAlias = Iterator[Facts | Clock]

_POLL_SECONDS = 0.05
# What imports and checks may take while the clock is stopped.
_UNTIMED_SECONDS = 300.0
_SHARE_OF_FREE_MEMORY = 0.9


class Termination(Enum):
    FINISHED = auto()
    OUT_OF_TIME = auto()
    OUT_OF_MEMORY = auto()
    DIED = auto()
    CANCELLED = auto()


@dataclass(frozen=True)
class Limits:
    """Seconds on the job's clock, and bytes; without `memory`, most of what is free."""

    seconds: float
    memory: float | None = None
    threads: int = 1


@dataclass
class JobResult:
    """What became of a job. `facts` merges the dicts that it yielded, however it ended."""

    termination: Termination = Termination.DIED
    reason: str = ""
    facts: Facts = field(default_factory=dict)
    machine: Facts = field(default_factory=describe_machine)
    started: datetime = field(default_factory=lambda: datetime.now(UTC))
    finished: datetime | None = None
    clocked_seconds: float | None = None
    peak_bytes: int = 0


@dataclass(frozen=True)
class Job:
    """A generator function and its limits, in a form that any executor can send."""

    payload: bytes = field(repr=False)
    limits: Limits
    # Dask runs equal calls only once, and two repeats differ in nothing else.
    identity: uuid.UUID = field(default_factory=uuid.uuid4)

    @classmethod
    def of(cls, steps: Callable[[], Steps], limits: Limits) -> "Job":
        return cls(serialize(steps, "The job"), limits)

    def run(self, cancelled: threading.Event | None = None) -> JobResult:
        result = JobResult()
        with tempfile.TemporaryFile() as log:
            with guarded_child(self.limits.threads, log) as process:
                _watch(process, self, result, cancelled or threading.Event())
            if result.termination is Termination.DIED:
                result.reason = f"The process {describe_exit(process.returncode)}. {_tail(log)}"
        result.finished = datetime.now(UTC)
        return result


def serialize(value: object, name: str) -> bytes:
    """Pickle by value what a child could not import, such as a class from a notebook."""
    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"{name} cannot be sent to a child process ({error}). "
            "Create open files, locks and connections where they are used."
        ) from error


def _watch(
    process: "subprocess.Popen[bytes]", job: Job, result: JobResult, cancelled: threading.Event
) -> None:
    inbox: queue.SimpleQueue[Facts | Clock | int | None] = queue.SimpleQueue()
    threading.Thread(target=_converse, args=(process, job.payload, inbox), daemon=True).start()
    room = job.limits.memory or _SHARE_OF_FREE_MEMORY * memory.free_bytes()
    since, timed = time.monotonic(), False
    while True:
        try:
            message = inbox.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            # Only between messages: a scan at the clock's start would slow the shortest jobs.
            result.peak_bytes = max(result.peak_bytes, resident_bytes(process.pid))
            # A grandchild can hold the channel open after the child has died.
            message = None if process.poll() is not None and inbox.empty() else {}
        elapsed = time.monotonic() - since
        if timed:
            result.clocked_seconds = elapsed
        if message is None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)  # for its own exit code
            return
        if isinstance(message, Clock):
            since, timed, elapsed = time.monotonic(), message is Clock.START, 0.0
        elif isinstance(message, dict):
            result.facts |= message
        else:
            result.peak_bytes = max(result.peak_bytes, message)

        if result.peak_bytes > room:
            result.termination = Termination.OUT_OF_MEMORY
            result.reason = f"Ended at the memory limit of {memory.format_bytes(room)}."
        elif isinstance(message, int):
            result.termination = Termination.FINISHED
        elif elapsed > (job.limits.seconds if timed else _UNTIMED_SECONDS):
            result.termination = Termination.OUT_OF_TIME
            result.reason = f"Ended after {elapsed:.3g} s{'' if timed else ' outside the clock'}."
        elif cancelled.is_set():
            result.termination = Termination.CANCELLED
        else:
            continue
        return


def _converse(process: Any, payload: bytes, inbox: "queue.SimpleQueue[Any]") -> None:
    """Send the job, then pass on each message, and None once there can be no more."""
    try:
        with suppress(OSError, EOFError, pickle.UnpicklingError), process.stdout:
            with process.stdin:
                process.stdin.write(payload)
            while True:
                inbox.put(pickle.load(process.stdout))
    finally:
        inbox.put(None)


def _tail(log: IO[bytes], size: int = 400) -> str:
    log.seek(max(0, log.seek(0, 2) - size))
    text = log.read().decode(errors="replace").strip()
    return text and f"Its last output: {text}"
