"""Backends that go wrong in each way that a sweep must survive."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil

import sosot_sdp as sosot
from sosot_sdp.backends import SolverResult, get_backend
from sosot_sdp.backends.ipm import Ipm
from sosot_sdp.sdp.certificate import Point


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def pids_in(path):
    wait_until(lambda: Path(path).exists() and Path(path).read_text())
    return [int(pid) for pid in Path(path).read_text().split()]


class HangsOnce(sosot.Backend):
    """`ipm`, except that the first run at `n_fill` pairs never returns, and leaves a helper."""

    name = "hangs"

    def __init__(self, marker, n_fill):
        self.marker, self.n_fill = str(marker), n_fill

    def run(self, problem, request):
        if problem.n_fill != self.n_fill or Path(self.marker).exists():
            return get_backend("ipm").run(problem, request)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        Path(self.marker).write_text(f"{os.getppid()} {os.getpid()} {helper.pid}")
        return sum(range(10**15))  # in C, so no other thread or handler gets a turn


class Dies(sosot.Backend):
    name = "dies"

    def run(self, problem, request):
        os.write(1, b"last words")
        os.kill(os.getpid(), signal.SIGKILL)


class Lies(sosot.Backend):
    name = "lies"

    def run(self, problem, request):
        point = Point.of(problem, np.zeros(problem.n_fill), np.eye(problem.rank))
        return SolverResult(point, sosot.Status.CONVERGED, 1, "Solved")


class Raises(sosot.Backend):
    name = "raises"

    def run(self, problem, request):
        raise RuntimeError("first line\nsecond line")


class Swells(sosot.Backend):
    name = "swells"

    def run(self, problem, request):
        return [(b"x" * 10**8, time.sleep(0.1)) for _ in range(10)]


class Unlicensed(Lies):
    name = "unlicensed"

    def unavailable_reason(self):
        return "It has no licence."


class FailsOnce(Ipm):
    def __init__(self, marker):
        self.marker = marker

    def run(self, problem, request):
        if not self.marker.exists():
            self.marker.touch()
            raise SystemExit(9)
        return super().run(problem, request)
