"""Hold BLAS to one thread for work too small to share, and share whole jobs among the cores."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController

# Below this side, waking a second thread costs as much as the half of a factorisation it takes.
_SMALLEST_SHARED = 300
_MOST_WORKERS = 4  # more would only queue for the interpreter

Result = TypeVar("Result")

_lock = threading.Lock()
_holders = 0
_held = ExitStack()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit is process-wide, so overlapping calls share it and the last one out lifts it."""
    global _holders
    with _lock:
        if _holders == 0:
            _held.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _held.close()


@contextmanager
def threads_for(side: int) -> Iterator[None]:
    """The right number of threads for matrices of this side."""
    with ExitStack() as stack:
        if side < _SMALLEST_SHARED:
            stack.enter_context(one_thread())
        yield


def threaded(function: Callable[..., Result], *arguments: Sequence[Any]) -> Iterator[Result]:
    """`map` on a few threads, for work that NumPy does without the interpreter's lock."""
    workers = min(len(arguments[0]), _MOST_WORKERS, _cores())
    if workers < 2:
        yield from map(function, *arguments)
        return
    with ThreadPoolExecutor(workers) as pool:
        yield from pool.map(function, *arguments)


def in_parallel(function: Callable[..., Result], *arguments: Sequence[Any]) -> list[Result]:
    return list(threaded(function, *arguments))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
