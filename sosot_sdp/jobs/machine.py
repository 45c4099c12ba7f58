"""Where a job ran, and with what."""

import os
import platform
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import psutil

from sosot_sdp._version import __version__


def describe_machine() -> dict[str, str]:
    return {"worker": _worker(), "host": platform.node(), **_hardware_and_software()}


def _worker() -> str:
    if "distributed" in sys.modules:
        with suppress(ValueError):  # Dask is loaded, but this is not one of its workers
            return f"dask {sys.modules['distributed'].get_worker().name}"
    return f"process {os.getpid()} {threading.current_thread().name}"


@cache
def _hardware_and_software() -> dict[str, str]:
    gigabytes = psutil.virtual_memory().total / 1e9
    libraries = [f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "cvxpy")]
    return {
        "machine": f"{_processor()}, {os.cpu_count()} CPUs, {gigabytes:.0f} GB, "
        f"{platform.system()} {platform.machine()}",
        "versions": ", ".join(
            [f"sosot_sdp {__version__}", f"Python {platform.python_version()}", *libraries]
        ),
    }


def _processor() -> str:
    with suppress(OSError):  # on Linux, `platform` knows only the architecture
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or "unknown processor"
