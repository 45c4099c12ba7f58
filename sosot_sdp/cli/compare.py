"""`sosot compare`: run a sweep, and leave its CSV, its summary and its report."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

from sosot_sdp._support.errors import InputError
from sosot_sdp.cli.console import Commands, ExitCode, report, working
from sosot_sdp.cli.report import add_report_flags, companions, paper_paths, publish
from sosot_sdp.cli.sources import add_source_flags, read_source


def add_parser(commands: Commands) -> None:
    summary = "compare the solvers for accuracy and runtime"
    parser = commands.add_parser("compare", help=summary, description=summary)
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("results.csv"),
        metavar="CSV",
        help="the rows go here, and only the runs that it lacks are run (default: results.csv)",
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_report_flags(parser)
    add_source_flags(parser)
    add = parser.add_argument_group("runs (these override the suite or the file)").add_argument
    add(
        "--backends", nargs="+", metavar="NAME", help="or module:Class (default: the built-in ones)"
    )
    add("--formulations", nargs="+", metavar="NAME", help="default: dual primal")
    add("--tols", nargs="+", type=float, metavar="TOL", help="default: 1e-8")
    add("--repeats", type=int, metavar="N", help="default: 1")
    add("--time-limit", type=float, metavar="SECONDS", help="for each run (default: 60)")
    add("--memory-limit-gb", type=float, metavar="GB", help="default: 90%% of what is free")
    add("--threads", type=int, metavar="N", help="for every solver (default: 1)")
    add("--max-iter", type=int, metavar="N", help="cap every solver's iterations")
    add("--accept", type=float, help="the largest verified error (default: tol, at least 1e-6)")
    add = parser.add_argument_group("several at once").add_argument
    add("--jobs", type=int, default=1, metavar="N", help="on this machine (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="on the workers of this Dask scheduler")
    parser.set_defaults(run=run, outputs=_outputs)


def _outputs(arguments: argparse.Namespace) -> list[Path]:
    page, summary = companions(arguments.out)
    if page == arguments.out:
        raise InputError("--out names the CSV, and the report goes beside it. End it in .csv.")
    return [arguments.out, page, summary, *paper_paths(arguments)]


def run(arguments: argparse.Namespace) -> ExitCode:
    from sosot_sdp._support.validation import positive, whole_number
    from sosot_sdp.comparison.report import require_paper_folder, require_report_paths
    from sosot_sdp.comparison.runner import compare
    from sosot_sdp.comparison.sweep import DEFAULTS

    positive(arguments.shift, "--shift", or_zero=True)
    jobs = whole_number(arguments.jobs, "--jobs")
    page, summary = companions(arguments.out)
    require_report_paths(page, summary)
    if arguments.paper:
        require_paper_folder(arguments.paper)
    settings = {key: getattr(arguments, key) for key in DEFAULTS}
    for key in ("backends", "formulations"):  # "ipm,scs" is as good as "ipm scs"
        settings[key] = settings[key] and " ".join(settings[key]).replace(",", " ").split()
    with (
        working(quiet=arguments.quiet),
        ThreadPoolExecutor(jobs) if jobs > 1 else nullcontext() as executor,
    ):
        problems, data = read_source(arguments)
        try:
            table = compare(
                problems,
                data=data,
                out=arguments.out,
                executor=executor,
                scheduler=arguments.scheduler,
                progress=not arguments.quiet,
                **settings,
            )
        except KeyboardInterrupt:
            report(f"the finished runs are in {arguments.out}; the same command resumes")
            raise
    report(f"wrote {arguments.out}")
    return publish(table, page, summary, arguments)
