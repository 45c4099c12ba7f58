"""Jobs in child processes, each ended at its time or memory limit. No child outlives its use."""

import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from enum import Enum, auto
from typing import Any, TypeAlias

import cloudpickle
import psutil

from sosot_sdp._support import memory
from sosot_sdp._support.errors import InputError
from sosot_sdp.jobs import child
from sosot_sdp.jobs.child import Clock
from sosot_sdp.jobs.machine import describe_machine

Facts: TypeAlias = dict[str, Any]
Steps: TypeAlias = Iterator[Facts | Clock]

_POLL_SECONDS = 0.05
# What imports and checks may take while the clock is stopped.
_UNTIMED_SECONDS = 300.0
_SHARE_OF_FREE_MEMORY = 0.9
_LOG_TAIL_BYTES = 400
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)
# Its input closes when the parent dies, even by SIGKILL. A thread in the child could not do this
# job, since a solver may never let go of the interpreter's lock.
_GUARD = "import os, sys; sys.stdin.read(); getattr(os, 'killpg', os.kill)(int(sys.argv[1]), 9)"


class Termination(Enum):
    FINISHED = auto()
    OUT_OF_TIME = auto()
    OUT_OF_MEMORY = auto()
    DIED = auto()
    CANCELLED = auto()


@dataclass(frozen=True)
class ResourceLimits:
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
    limits: ResourceLimits
    # Dask runs equal calls only once, and two repeats differ in nothing else.
    identity: uuid.UUID = field(default_factory=uuid.uuid4)

    @classmethod
    def of(cls, steps: Callable[[], Steps], limits: ResourceLimits) -> "Job":
        return cls(serialize(steps, "The job"), limits)

    def run(self, cancelled: threading.Event | None = None) -> JobResult:
        """In a new child, so that no earlier job has a part in its time or its memory."""
        with closing(ChildPool()) as pool:
            return pool.run(self, cancelled)


def serialize(value: object, name: str) -> bytes:
    """Pickle by value what a child could not import, such as a class from a notebook."""
    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"{name} cannot be sent to a child process ({error}). "
            "Create open files, locks and connections where they are used."
        ) from error


class ChildPool:
    """Children that finished a job cleanly, kept for the next, which saves their imports.

    Several threads may run jobs at once. Each job has a child to itself while it runs.
    """

    def __init__(self) -> None:
        self._idle: list[_Child] = []
        self._lock = threading.Lock()
        self._is_closed = False

    def run(self, job: Job, cancelled: threading.Event | None = None) -> JobResult:
        result = JobResult()
        with ExitStack() as cleanup:
            runner = self._take(job.limits.threads)
            cleanup.callback(runner.close)
            runner.run(job, result, cancelled or threading.Event())
            # A process that the job left running ends with its child.
            if result.termination is Termination.FINISHED and len(_family(runner.pid)) == 1:
                with self._lock:
                    if not self._is_closed:
                        self._idle.append(runner)
                        cleanup.pop_all()
        result.finished = datetime.now(UTC)
        return result

    def close(self) -> None:
        with self._lock, ExitStack() as cleanup:
            self._is_closed = True
            while self._idle:
                cleanup.callback(self._idle.pop().close)

    def _take(self, threads: int) -> "_Child":
        with self._lock:
            while self._idle:
                runner = self._idle.pop()
                if runner.is_alive and runner.threads == threads:
                    return runner
                runner.close()
        return _Child(threads)


class _Child:
    """A new interpreter. Unlike `multiprocessing`, it never imports the caller's script again."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._payloads: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._messages: queue.SimpleQueue[Facts | Clock | int | None] = queue.SimpleQueue()
        environment = {
            **os.environ,
            **dict.fromkeys(_THREAD_VARIABLES, str(threads)),
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        }
        with ExitStack() as cleanup:
            # A killed job cannot delete its own temporary files.
            scratch = tempfile.TemporaryDirectory(prefix="sosot-", ignore_cleanup_errors=True)
            environment["TMPDIR"] = cleanup.enter_context(scratch)
            self._log = cleanup.enter_context(tempfile.TemporaryFile())
            self._process: Any = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {child.__name__} import main; main()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                env=environment,
                start_new_session=True,
            )
            self.pid: int = self._process.pid
            # Last to first: the guard stays until the child has been killed.
            cleanup.callback(self._process.wait)
            guarding = cleanup.enter_context(ExitStack())
            cleanup.callback(self._payloads.put, None)
            # Before its input closes, or it could exit first and orphan what a job left running.
            cleanup.callback(_kill_family, self.pid)
            threading.Thread(target=self._relay, daemon=True).start()
            guard = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _GUARD, str(self.pid)],
                stdin=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            guarding.callback(guard.communicate)
            guarding.callback(guard.kill)
            self.close = cleanup.pop_all().close

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def run(self, job: Job, result: JobResult, cancelled: threading.Event) -> None:
        log_start = os.fstat(self._log.fileno()).st_size
        self._payloads.put(job.payload)
        self._watch(job.limits, result, cancelled)
        if result.termination is Termination.DIED:
            _kill_family(self.pid)
            self._log.seek(max(log_start, self._log.seek(0, os.SEEK_END) - _LOG_TAIL_BYTES))
            output = self._log.read().decode(errors="replace").strip()
            result.reason = f"The process {_describe_exit(self._process.wait())}. "
            result.reason += output and f"Its last output: {output}"

    def _watch(self, limits: ResourceLimits, result: JobResult, cancelled: threading.Event) -> None:
        most_bytes = limits.memory or _SHARE_OF_FREE_MEMORY * (
            memory.free_bytes() + _resident_bytes(self.pid)
        )
        since, timed = time.monotonic(), False
        while True:
            try:
                message = self._messages.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                # Only between messages: a scan at the clock's start would slow the shortest jobs.
                result.peak_bytes = max(result.peak_bytes, _resident_bytes(self.pid))
                # A grandchild can hold the channel open after the child has died.
                message = None if not self.is_alive and self._messages.empty() else {}
            elapsed = time.monotonic() - since
            if timed:
                result.clocked_seconds = elapsed
            if message is None:
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(5)  # for its own exit code
                return
            if isinstance(message, Clock):
                since, timed, elapsed = time.monotonic(), message is Clock.START, 0.0
            elif isinstance(message, dict):
                result.facts |= message
            else:
                result.peak_bytes = max(result.peak_bytes, message)

            if result.peak_bytes > most_bytes:
                result.termination = Termination.OUT_OF_MEMORY
                result.reason = f"Ended at the memory limit of {memory.format_bytes(most_bytes)}."
            elif isinstance(message, int):
                result.termination = Termination.FINISHED
            elif elapsed > (limits.seconds if timed else _UNTIMED_SECONDS):
                result.termination = Termination.OUT_OF_TIME
                result.reason = (
                    f"Ended after {elapsed:.3g} s{'' if timed else ' outside the clock'}."
                )
            elif cancelled.is_set():
                result.termination = Termination.CANCELLED
            else:
                continue
            return

    def _relay(self) -> None:
        """Send each job and pass on its messages, then None once there can be no more."""
        stdin, stdout = self._process.stdin, self._process.stdout
        try:
            with suppress(OSError, EOFError, pickle.UnpicklingError), stdout, stdin:
                for payload in iter(self._payloads.get, None):
                    pickle.dump(payload, stdin)
                    stdin.flush()
                    message = None
                    while not isinstance(message, int):
                        self._messages.put(message := pickle.load(stdout))
        finally:
            self._messages.put(None)


def cpu_seconds() -> float:
    """The CPU time of this process and of its descendants, whether they have ended or still run."""
    ended = os.times()
    total = time.process_time() + ended.children_user + ended.children_system
    for member in _family(os.getpid())[1:]:
        with suppress(psutil.Error):
            total += sum(member.cpu_times()[:4])
    return total


def _resident_bytes(pid: int) -> int:
    """The memory that a process and its descendants hold."""
    total = 0
    for member in _family(pid):
        with suppress(psutil.Error):
            total += member.memory_info().rss
    return total


def _describe_exit(code: int) -> str:
    try:
        return f"was killed by {signal.Signals(-code).name}"
    except ValueError:
        return f"exited with code {code}"


def _family(pid: int) -> list[psutil.Process]:
    try:
        process = psutil.Process(pid)
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def _kill_family(pid: int) -> None:
    for member in _family(pid):
        with suppress(psutil.Error):
            member.kill()
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)  # those whose parent has died already
