"""`sosot estimate`: two tables in, the transport cost out."""

import argparse
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from sosot_sdp._support.errors import InputError
from sosot_sdp.cli.console import Commands, ExitCode, print_json, report, working
from sosot_sdp.cli.tables import (
    add_given_flag,
    add_reading_flags,
    add_sample_flags,
    as_read,
    read_tables,
)

if TYPE_CHECKING:
    from sosot_sdp.api.fit import Fit
    from sosot_sdp.files import Table

# Flags that become keywords of `estimate` when they are given.
_KEYWORDS = (
    *("backend", "formulation", "seed", "effort", "refine", "standardize", "counts"),
    *("tol", "max_iter", "time_limit", "fill", "max_rank", "unbalanced", "components"),
    *("keep_support", "independent", "given"),
)


def add_parser(commands: Commands) -> None:
    summary = "estimate the transport cost W2^2/2 between two tables of points"
    parser = commands.add_parser("estimate", help=summary, description=summary)
    add_pair_flags(parser)
    parser.add_argument("--save", metavar="MODEL", help="keep the map, for `sosot transport`")
    add_output_flags(parser)
    add_picture_flag(parser)
    add_given_flag(parser)
    add_sample_flags(parser)
    add_reading_flags(parser)
    add_support_flag(parser)
    group = add_fitting_flags(parser)
    group.add_argument("--formulation", choices=("dual", "primal"), help="default: dual")
    group.add_argument("--tol", type=float, help="the accuracy of the SDP's solve")
    group.add_argument("--max-iter", type=int, metavar="N", help="cap the backend's iterations")
    group.add_argument("--time-limit", type=float, metavar="SECONDS", help="cap the backend's time")
    group.add_argument("--fill", type=int, metavar="N", help="the number of fill pairs")
    group.add_argument(
        "--max-rank", type=int, metavar="R", help="cap the side of the dense SDP's B"
    )
    text = "let mass be dropped or added, at this price in the cost's units"
    group.add_argument("--unbalanced", type=float, metavar="RHO", help=text)
    text = "the cost |x - y|^P / P, for P > 1 (default: 2)"
    group.add_argument("--power", type=float, metavar="P", help=text)
    for flag, side in (("--lower", "above"), ("--upper", "below")):
        text = f"keep the map's images {side} a number, or one a column as in {flag}=-1,none,5"
        group.add_argument(flag, type=_limits, metavar="BOUND", help=text)
    parser.set_defaults(run=run)


def _limits(text: str) -> list[float | None]:
    try:
        return [None if word.strip().lower() == "none" else float(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} must be a number or none, or several with commas between"
        ) from None


def add_pair_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("tables", nargs="+", metavar="TABLE", help="the source and the target, or one with --by")
    add("--source", metavar="GROUP", help="with --by: the first group")
    add("--target", metavar="GROUP", help="with --by: the second, onto which the first is moved")


def add_output_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def add_picture_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", metavar="FILE", help="draw the result to a .png, .pdf or .svg")


def add_support_flag(parser: argparse.ArgumentParser) -> None:
    text = "do not keep the target's limits, zeros, whole numbers and orders between columns"
    parser.add_argument("--no-keep-support", dest="keep_support", action="store_false", help=text)


def add_fitting_flags(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("solving")
    group.add_argument("--backend", help="ipm (default), or another from `sosot backends`")
    group.add_argument("--seed", type=int, help="default: 0")
    group.add_argument("--effort", type=float, help="0.25 is quick, 4 is thorough (default: 1)")
    group.add_argument(
        "--no-refine", dest="refine", action="store_false", help="use the paper's dense SDP"
    )
    return group


def given(arguments: argparse.Namespace, keys: Sequence[str]) -> dict[str, Any]:
    return {key: value for key in keys if (value := getattr(arguments, key, None)) is not None}


def run(arguments: argparse.Namespace) -> ExitCode:
    from sosot_sdp.api.estimate import estimate
    from sosot_sdp.geometry.costs import PowerCost
    from sosot_sdp.geometry.measures import Samples
    from sosot_sdp.plots import check_picture, save_picture
    from sosot_sdp.storage.archive import require_room_for_archive

    if arguments.plot is not None:
        check_picture(arguments.plot)
    if arguments.save:
        require_room_for_archive(arguments.save)
    keywords = given(arguments, _KEYWORDS)
    if arguments.power is not None:
        keywords["cost"] = PowerCost(arguments.power)
    if arguments.lower or arguments.upper:
        keywords["bounds"] = arguments.lower, arguments.upper
    progress = False if arguments.quiet else None
    with working(quiet=arguments.quiet):
        x, y = read_pair(arguments)
        keywords["groups"] = x.units, y.units
        fit = estimate(x.frame, y.frame, x.weights, y.weights, progress=progress, **keywords)
    fit = as_read(fit, arguments)
    for note in fit.notes:
        report(f"note: {note}")
    try:
        if arguments.json:
            print_json(_record(fit))
        else:
            print(fit.summary(remarks=False))
    finally:  # a reader that leaves early, as `head` does, must not cost the files
        if arguments.save:
            fit.save(arguments.save)
            report(f"wrote {arguments.save}")
        if arguments.plot is not None:
            first, second = (t.frame if t.given else Samples(t.frame, t.weights) for t in (x, y))
            save_picture(fit, first, second, arguments.plot)
            report(f"wrote {arguments.plot}")
    return ExitCode.DONE if fit.verified else ExitCode.UNVERIFIED


def read_pair(arguments: argparse.Namespace) -> tuple["Table", "Table"]:
    from sosot_sdp.geometry.measures import Samples, match_columns

    paths, names = tuple(arguments.tables), (arguments.source, arguments.target)
    splitting = [value is not None for value in (arguments.by, *names)]
    if len(paths) == 1 and all(splitting):
        (table,) = read_tables(
            paths, arguments, weights=arguments.weights, by=arguments.by, groups=names
        )
        groups = table.groups()
        return groups[names[0]], groups[names[1]]
    if len(paths) != 2 or any(splitting):
        raise InputError(
            "Give two tables, or one table with --by COLUMN --source GROUP --target GROUP."
        )
    x, y = read_tables(paths, arguments, weights=arguments.weights)
    # Matched here first, so that an error names the files.
    match_columns(Samples(x.points[:1]), Samples(y.points[:1]), paths)
    return x, y


def _record(fit: "Fit") -> dict[str, Any]:
    # Where the answer is a closed form, the keys of a solve are those of the dense SDP.
    solution = fit.judged_solution or fit.solution
    return {
        "cost": fit.cost,
        "w2_squared": fit.w2_squared,
        "w2": fit.w2,
        "interval": fit.interval,
        "standard_error": fit.standard_error,
        "stage": fit.stage,
        "method": fit.method,
        "gaussian_cost": fit.gaussian_cost,
        "verified": fit.verified,
        "sdp_cost": solution.cost if solution is fit.block_solution else fit.sdp_cost,
        "problem": solution.problem.kind,
        "status": solution.status,
        "backend": solution.backend,
        "formulation": solution.formulation,
        "iterations": solution.iterations,
        "certificate": {"error": solution.certificate.error, **asdict(solution.certificate)},
        "mass": fit.mass,
        "column_costs": fit.column_costs.tolist(),
        "n_source": fit.sizes[0],
        "n_target": fit.sizes[1],
        "dimension": fit.dimension,
        "columns": fit.columns,
        "given": fit.given,
        "components": fit.components and len(fit.components.axes),
        "variance_share": fit.components.variance_share if fit.components else 1.0,
        "scales": None if fit.scales is None else fit.scales.tolist(),
        "seed": fit.seed,
        "settings": dict(fit.settings),
        "diagnostics": asdict(fit.diagnostics),
        "warnings": fit.warnings,
        "notes": fit.notes,
    }
