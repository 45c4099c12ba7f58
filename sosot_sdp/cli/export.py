"""`sosot export`: a sweep's problems in SDPA sparse format, for other solvers."""

import argparse
import re
from pathlib import Path

from sosot_sdp.cli.console import Commands, ExitCode
from sosot_sdp.cli.sources import add_source_flags, read_source


def add_parser(commands: Commands) -> None:
    summary = "write a comparison's problems in SDPA sparse format"
    parser = commands.add_parser("export", help=summary, description=summary)
    parser.add_argument("--out", type=Path, default=Path(), metavar="FOLDER", help="default: here")
    add_source_flags(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> ExitCode:
    from sosot_sdp.api.sdpa import write_sdpa
    from sosot_sdp.comparison.sweep import load_cases

    cases, _ = load_cases(*read_source(arguments))
    for case in cases:
        # The digest keeps apart problems whose names are alike, such as those of other data.
        stem = re.sub(r"[^\w.]+", "-", case.name.replace("=", "")).strip("-.")[:100]
        path = arguments.out / f"{stem}-{case.digest[:6]}.dat-s"
        write_sdpa(case.build().problem, path)
        print(path)
    return ExitCode.DONE
