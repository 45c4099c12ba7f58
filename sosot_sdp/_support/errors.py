"""The errors and warnings that the package raises."""

import inspect
import warnings
from typing import TypeAlias


class SosotError(Exception):
    """Base of every error that this package raises."""


class InputError(SosotError, ValueError):
    """An argument or a file cannot be used as given."""


class BackendUnavailableError(SosotError):
    """The backend is not installed, or has no licence."""


class UnsupportedProblemError(InputError, BackendUnavailableError):
    """The backend cannot take this kind of problem, or one of its constraints."""


class ProblemTooLargeError(SosotError):
    """The work would need more memory than is free; nothing was allocated."""


class BackendError(SosotError):
    """The backend broke down and left no point to judge."""


class SosotWarning(UserWarning):
    """Base of every warning that this package issues."""


class UnverifiedWarning(SosotWarning):
    """The certificate does not hold for a result."""


class ReducedModelWarning(SosotWarning):
    """`estimate` used a smaller model than its default, so that the backend could finish."""


class AccuracyWarning(SosotWarning):
    """The data or the settings make a result doubtful, however well the SDP was solved."""


# Texts that a caller is yet to give, each with its category.
Warnings: TypeAlias = list[tuple[str, type[SosotWarning]]]


def warn(message: str, category: type[SosotWarning]) -> None:
    """Warn at the caller's own line, however deep in the package the cause was found."""
    frame, level = inspect.currentframe(), 1
    ours = ("sosot_sdp", "contextlib")  # the second runs our decorated functions
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


# Tracebacks and pickles then name each class by its public path.
for _root in (SosotError, InputError, SosotWarning):
    for _kind in (_root, *_root.__subclasses__()):
        _kind.__module__ = "sosot_sdp"
