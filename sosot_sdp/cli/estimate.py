"""`sosot estimate`: two tables in, the transport cost out."""

import argparse
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from .console import Commands, ExitCode, print_json, print_rows, working
from .tables import add_reading_flags, read_points

if TYPE_CHECKING:
    from ..estimation import Fit

# Flags that become keywords of `estimate` when they are given.
_KEYWORDS = (
    *("backend", "formulation", "seed", "effort", "refine"),
    *("tol", "max_iter", "time_limit", "fill", "max_rank"),
)


def add_parser(commands: Commands) -> None:
    summary = "estimate the transport cost W2^2/2 between two tables of points"
    parser = commands.add_parser("estimate", help=summary, description=summary)
    parser.add_argument("source", help="a table with a point a row")
    parser.add_argument("target", help="a table with the same columns")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    parser.add_argument("--plot", metavar="FILE", help="draw the fit to a .png, .pdf or .svg")
    add_reading_flags(parser)
    group = parser.add_argument_group("solving")
    group.add_argument("--backend", help="ipm (default), or another from `sosot backends`")
    group.add_argument("--formulation", choices=("dual", "primal"), help="default: dual")
    group.add_argument("--seed", type=int, help="default: 0")
    group.add_argument("--effort", type=float, help="0.25 is quick, 4 is thorough (default: 1)")
    group.add_argument(
        "--no-refine", dest="refine", action="store_false", help="keep the SDP's own potentials"
    )
    group.add_argument("--tol", type=float, help="the accuracy of the SDP's solve")
    group.add_argument("--max-iter", type=int, metavar="N", help="cap the backend's iterations")
    group.add_argument("--time-limit", type=float, metavar="SECONDS", help="cap the backend's time")
    group.add_argument("--fill", type=int, metavar="N", help="the number of fill pairs")
    group.add_argument("--max-rank", type=int, metavar="R", help="cap the side of B")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> ExitCode:
    from ..estimation import estimate
    from ..measures import Samples, match_columns
    from ..plots import check_picture, save_picture

    if arguments.plot is not None:
        check_picture(arguments.plot)
    keywords = {key: value for key in _KEYWORDS if (value := getattr(arguments, key)) is not None}
    progress = False if arguments.quiet else None
    with working(quiet=arguments.quiet):
        paths = (arguments.source, arguments.target)
        x, y = (Samples(read_points(path, arguments), name=path) for path in paths)
        fit = estimate(x, match_columns(x, y, paths), progress=progress, **keywords)
    record = _record(fit, len(x), len(y))
    if arguments.json:
        print_json(record)
    else:
        _print_summary(record)
    if arguments.plot is not None:
        save_picture(fit, x, y, arguments.plot)
    return ExitCode.DONE if fit.verified else ExitCode.UNVERIFIED


def _record(fit: "Fit", n_source: int, n_target: int) -> dict[str, Any]:
    solution = fit.solution
    return {
        "cost": fit.cost,
        "w2_squared": fit.w2_squared,
        "w2": fit.w2,
        "interval": fit.interval,
        "standard_error": fit.standard_error,
        "stage": fit.stage,
        "sdp_cost": fit.sdp_cost,
        "gaussian_cost": fit.gaussian_cost,
        "verified": fit.verified,
        "status": solution.status,
        "backend": solution.backend,
        "formulation": solution.formulation,
        "iterations": solution.iterations,
        "certificate": {"error": solution.certificate.error, **asdict(solution.certificate)},
        "n_source": n_source,
        "n_target": n_target,
        "dimension": fit.dimension,
        "columns": fit.columns,
        "seed": fit.seed,
        "settings": dict(fit.settings),
        "diagnostics": asdict(fit.diagnostics),
        "warnings": fit.warnings,
    }


def _print_summary(record: dict[str, Any]) -> None:
    verdict = "verified" if record["verified"] else "NOT VERIFIED"
    distances = (
        "sliced W2 to the target falls from {distance_before:.3g} to {distance_after:.3g} "
        "(sampling noise {distance_noise:.3g})"
    )
    print_rows(
        [
            ("cost (W2^2/2)", f"{record['cost']:.6g}"),
            ("95% interval", "{:.6g} to {:.6g}".format(*record["interval"])),
            ("W2", f"{record['w2']:.6g}"),
            ("Gaussian bound", f"{record['gaussian_cost']:.6g}"),
            ("map", f"{record['stage']}; {distances.format(**record['diagnostics'])}"),
            ("points", f"{record['n_source']:,} and {record['n_target']:,}"),
            ("columns", ", ".join(record["columns"] or ()) or f"{record['dimension']} unnamed"),
            ("solver", f"{record['backend']} ({record['formulation']}), {record['status']}"),
            ("certificate", f"{record['certificate']['error']:.1e}, {verdict}"),
        ]
    )
