"""What the speed benchmarks share."""

import argparse
import multiprocessing
import re
import statistics
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import blas

import sosot_sdp as sosot


def seconds(function: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def product_seconds(side: int) -> float:
    """One float64 matrix product, after enough of them to wake the threads."""
    matrix = np.random.default_rng(0).random((side, side)).T
    start = time.perf_counter()
    while time.perf_counter() - start < min(0.5, side / 400):
        blas.dgemm(1.0, matrix, matrix)
    return seconds(lambda: blas.dgemm(1.0, matrix, matrix), 7)


def peak_gigabytes() -> float:
    """This process's peak, on Linux. getrusage would include its parent's."""
    status = Path("/proc/self/status")
    found = re.findall(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else []
    return int(found[0]) * 1024 / 1e9 if found else float("nan")


def in_new_processes(function: Callable[..., dict], cases: list[tuple]) -> list[dict]:
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        return list(pool.map(function, *zip(*cases, strict=True)))


def run_sections(description: str, functions: list[Callable[[bool], pd.DataFrame]]) -> None:
    sections = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sosot.SosotWarning)  # the tables say what was verified
    for name in arguments.sections or sections:
        table = sections[name](arguments.quick).to_string(index=False, float_format="%.3g")
        print(f"\n{sections[name].__doc__}\n{table}", flush=True)
