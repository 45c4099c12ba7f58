"""`sosot test`: whether two tables differ, and in which columns."""

import argparse

from sosot_sdp.cli.console import Commands, ExitCode, print_json, report, working
from sosot_sdp.cli.estimate import (
    add_output_flags,
    add_pair_flags,
    add_picture_flag,
    given,
    read_pair,
)
from sosot_sdp.cli.tables import (
    add_components_flag,
    add_dependence_flags,
    add_given_flag,
    add_reading_flags,
)


def add_parser(commands: Commands) -> None:
    summary = "test whether two tables are samples of one distribution, and find where they differ"
    parser = commands.add_parser("test", help=summary, description=summary)
    add_pair_flags(parser)
    add = parser.add_argument
    add("--by", metavar="COLUMN", help="split one table into groups by this column")
    add("--permutations", type=int, metavar="N", help="default: 1999")
    add("--seed", type=int, help="default: 0")
    add_given_flag(parser)
    add_components_flag(parser)
    add_dependence_flags(parser)
    add_output_flags(parser)
    add_picture_flag(parser)
    add_reading_flags(parser)
    parser.set_defaults(run=run, weights=None)


def run(arguments: argparse.Namespace) -> ExitCode:
    import pandas as pd

    from sosot_sdp.analysis.two_sample import two_sample_test
    from sosot_sdp.plots import check_picture, save_differences
    from sosot_sdp.tables.reader import Given, Reading, read

    if arguments.plot is not None:
        check_picture(arguments.plot)
    with working(quiet=arguments.quiet):
        tables = read_pair(arguments)
        x, y = (table.frame for table in tables)
        keywords = given(arguments, ("permutations", "seed", "components", "independent", "given"))
        keywords["groups"] = [table.units for table in tables]
        result = two_sample_test(x, y, progress=False if arguments.quiet else None, **keywords)
    for note in result.notes:
        report(f"note: {note}")
    if arguments.plot is not None:
        names = (arguments.source, arguments.target) if arguments.by else arguments.tables
        sides = {name: Given(table, name) for name, table in zip(names, (x, y), strict=True)}
        data = read(sides, Reading(components=arguments.components, given=arguments.given))
        labels = list(data.schema.reduced.labels)
        tested = {n: pd.DataFrame(i.samples.points, columns=labels) for n, i in data.inputs.items()}
        save_differences(result.columns["pvalue"], tested, arguments.plot)
        report(f"wrote {arguments.plot}")
    if arguments.json:
        facts = ("pvalue", "statistic", "permutations", "sizes", "drivers", "notes")
        columns = result.columns.reset_index(names="column").to_dict("records")
        print_json({name: getattr(result, name) for name in facts} | {"columns": columns})
    else:
        print(result.summary(remarks=False))
    return ExitCode.DONE
