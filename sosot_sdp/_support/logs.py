"""Showing the package's log to someone who has set up no logging of their own."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager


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
def progress_bar(total: int, shown: bool | None) -> Iterator[Callable[[str], None]]:
    """Yields a function that starts the next step. By default only a terminal shows the bar."""
    from tqdm import tqdm

    layout = "{desc:<24} {percentage:3.0f}%|{bar:24}| {elapsed}"
    hidden = None if shown is None else not shown
    with tqdm(total=total, disable=hidden, leave=False, bar_format=layout) as bar:

        def begin(step: str) -> None:
            if bar.disable:
                logging.getLogger("sosot_sdp").info("%s", step)
            else:
                bar.update(bool(bar.desc))
                bar.set_description_str(step)

        yield begin
