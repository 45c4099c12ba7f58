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
        _protect_files(arguments)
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


def _protect_files(arguments: argparse.Namespace) -> None:
    """Before any work. Standard output counts, since a shell's `>> a.csv` makes it a file.

    A command whose `--out` is more than one file lists them in its `outputs`.
    """
    from sosot_sdp.files.atomic import require_distinct

    def paths(*keys: str) -> list[str]:
        return [path for key in keys if (path := getattr(arguments, key, None))]

    outputs = arguments.outputs(arguments) if "outputs" in arguments else paths("out")
    require_distinct(
        ["-", *(path for path in [*outputs, *paths("save", "plot")] if path != "-")],
        [*getattr(arguments, "tables", ()), *paths("model", "table", "results", "config")],
    )
