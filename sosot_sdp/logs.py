"""Showing the package's log to someone who has set up no logging of their own."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def log_to_stderr(level: int = logging.INFO, prefix: str = "") -> Iterator[None]:
    logger = logging.getLogger(__package__)
    handler, previous = logging.StreamHandler(), (logger.level, logger.propagate)
    handler.setFormatter(logging.Formatter(prefix + "%(message)s"))
    logger.addHandler(handler)
    logger.setLevel(level)
    logger.propagate = False  # or a root handler would show each line again
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(previous[0])
        logger.propagate = previous[1]
