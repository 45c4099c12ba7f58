"""`sosot pairwise`: the distances among many tables, or among the groups of one."""

import argparse

from sosot_sdp.cli.console import Commands, ExitCode, print_json, report, working
from sosot_sdp.cli.estimate import given
from sosot_sdp.cli.groups import add_group_flags, local_executor, read_groups

_KEYWORDS = (
    *("backend", "seed", "effort", "refine", "standardize", "counts"),
    *("time_limit", "out", "scheduler", "components", "independent"),
)


def add_parser(commands: Commands) -> None:
    summary = "estimate the matrix of distances among many tables, or the groups of one"
    parser = commands.add_parser("pairwise", help=summary, description=summary)
    add = add_group_flags(parser).add_argument
    add("--time-limit", type=float, metavar="SECONDS", help="for each pair (default: 3600)")
    text = "a row for each pair; the same command resumes from it"
    parser.add_argument("-o", "--out", metavar="CSV", help=text)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> ExitCode:
    from sosot_sdp.analysis.distances import VERIFIED, pairwise

    with working(quiet=arguments.quiet), local_executor(arguments) as executor:
        tables = read_groups(arguments)
        try:
            result = pairwise(
                {name: table.frame for name, table in tables.items()},
                weights={name: table.weights for name, table in tables.items()},
                groups=[table.units for table in tables.values()],
                executor=executor,
                progress=False if arguments.quiet else None,
                **given(arguments, _KEYWORDS),
            )
        except KeyboardInterrupt:
            if arguments.out:
                report(f"the finished pairs are in {arguments.out}; the same command resumes")
            raise
    for note in result.notes:
        report(f"note: {note}")
    if arguments.json:
        matrix, pairs = result.w2.to_numpy().tolist(), result.table.to_dict("records")
        print_json({"names": result.names, "w2": matrix, "pairs": pairs, "notes": result.notes})
    else:
        print(result.summary(remarks=False))
    if len(result.failed):
        return ExitCode.FAILED
    return ExitCode.DONE if (result.table["status"] == VERIFIED).all() else ExitCode.UNVERIFIED
