"""Results go to standard output; progress, notes and warnings go to standard error."""

import argparse
import ctypes
import json
import logging
import math
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import Any, TypeAlias

from sosot_sdp._support.logs import log_to_stderr

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


class ExitCode(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    UNVERIFIED = 3
    INTERRUPTED = 130


def report(text: str) -> None:
    print(f"sosot: {text}", file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    print(json.dumps(_without_nan(value), indent=2, default=str))


def print_rows(rows: Sequence[Sequence[str]]) -> None:
    """Left-aligned columns; the last may be as long as it likes."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


@contextmanager
def working(*, quiet: bool = False) -> Iterator[None]:
    """Show progress and warnings as plain lines, and keep solvers' chatter off standard output."""
    level = logging.WARNING if quiet else logging.INFO
    with log_to_stderr(level, "sosot: "), plain_warnings(), _native_output_to_stderr():
        yield


@contextmanager
def plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning)
        warnings.showwarning = lambda message, *_, **__: report(f"warning: {message}")
        yield


@contextmanager
def exit_on_sigterm() -> Iterator[None]:
    """By default that signal ends Python with no cleaning up, and leaves the draft of a file.

    This is only for writing, since a handler would have to wait for a compiled solver.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextmanager
def _native_output_to_stderr() -> Iterator[None]:
    """Compiled solvers write to descriptor 1 directly, past `sys.stdout`."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        with suppress(OSError, TypeError):  # no C library by this name on Windows
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


def _without_nan(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
