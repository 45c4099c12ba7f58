"""Showing the package's log to someone who has set up no logging of their own."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Begin: TypeAlias = Callable[[str, float], None]


@contextmanager
def log_to_stderr(level: int = logging.INFO, prefix: str = "") -> Iterator[None]:
    logger = logging.getLogger("sosot_sdp")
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


@contextmanager
def progress_bar(shown: bool | None) -> Iterator[Begin]:
    """Yields a function of a step and the share done. By default only a terminal shows it."""
    from tqdm import tqdm

    layout = "{desc:<24} {percentage:3.0f}%|{bar:24}| {elapsed}, about {remaining} left"
    hidden, steps = None if shown is None else not shown, set()
    with tqdm(total=1.0, disable=hidden, leave=False, bar_format=layout, smoothing=0) as bar:

        def begin(step: str, done: float) -> None:
            if not bar.disable:
                bar.n = max(bar.n, done)
                bar.set_description_str(step)
            elif step not in steps:
                logging.getLogger("sosot_sdp").info("%s", step)
            steps.add(step)

        yield begin
