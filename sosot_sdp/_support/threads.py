"""Hold BLAS to one thread for work too small to share, and always give the setting back."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController

# Below this side, waking a second thread costs as much as the half of a factorisation it takes.
_SMALLEST_SHARED = 300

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
