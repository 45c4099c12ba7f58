"""The entry point. A command imports the numerical code only when it runs, so help is instant."""

import argparse
import errno
import io
import os
import sys
from collections.abc import Sequence

from sosot_sdp._support.errors import InputError, SosotError
from sosot_sdp._version import __version__
from sosot_sdp.cli import (
    backends,
    batches,
    compare,
    estimate,
    export,
    pairwise,
    report as report_command,
    transport,
    two_sample,
)
from sosot_sdp.cli.console import ExitCode, report


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sosot",
        description="Smooth optimal transport by kernel sum-of-squares semidefinite programming.",
        epilog="Exit codes: 0 done, 1 failed, 2 bad input, 3 a result that is not verified.",
    )
    parser.add_argument("--version", action="version", version=f"sosot {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    analyses = estimate, transport, pairwise, batches, two_sample
    for command in (*analyses, compare, report_command, export, backends):
        command.add_parser(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    # A column's name may not fit the console's encoding.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _protect_inputs(arguments)
        code = arguments.run(arguments)
        sys.stdout.flush()
    except SosotError as error:
        report(f"error: {error}")
        return ExitCode.BAD_INPUT if isinstance(error, InputError) else ExitCode.FAILED
    except MemoryError:
        report("error: out of memory. Use fewer rows or a smaller model.")
        return ExitCode.FAILED
    except KeyboardInterrupt:
        report("interrupted")
        return ExitCode.INTERRUPTED
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            report(f"error: the output cannot be written ({error.strerror}). Make room for it.")
        elif not isinstance(error, BrokenPipeError):  # there the reader has merely left
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # keep Python's last flush from complaining
        return ExitCode.FAILED
    return code


def _protect_inputs(arguments: argparse.Namespace) -> None:
    """A shell's `>> a.csv` would append the result to a file that is being read."""
    from sosot_sdp.files.atomic import require_distinct

    given = vars(arguments)
    single = [given[key] for key in ("model", "table", "results") if key in given]
    require_distinct("-", [*given.get("tables", ()), *single])
