"""`sosot backends`: which solvers can be used here."""

import argparse
from typing import Any

from sosot_sdp._support.errors import BackendUnavailableError, SosotError
from sosot_sdp.cli.console import Commands, ExitCode, print_json, print_rows, working


def add_parser(commands: Commands) -> None:
    summary = "list the solvers, with their versions and whether they can be used"
    parser = commands.add_parser("backends", help=summary, description=summary)
    parser.add_argument("names", nargs="*", metavar="NAME", help="only these (default: all)")
    parser.add_argument(
        "--check",
        action="store_true",
        help="solve a problem with a known optimum on each, in both formulations",
    )
    parser.add_argument("--json", action="store_true", help="print a JSON list")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> ExitCode:
    from sosot_sdp.backends import backend_names

    with working():
        entries = [_describe(name, arguments.check) for name in arguments.names or backend_names()]
    if arguments.json:
        print_json(entries)
    else:
        print_rows([("backend", "version", "state"), *(row for e in entries for row in _rows(e))])
    failed = any(not check["passed"] for entry in entries for check in entry["checks"])
    # An unusable backend is a failure only for someone who asked for it by name.
    missing = arguments.names and not all(entry["usable"] for entry in entries)
    return ExitCode.FAILED if failed or missing else ExitCode.DONE


def _describe(name: str, check: bool) -> dict[str, Any]:
    from sosot_sdp.backends import FORMULATIONS, get_backend
    from sosot_sdp.backends.selfcheck import CheckResult, check_backend

    try:
        backend = get_backend(name)
    except BackendUnavailableError as error:  # one package's broken backend must not hide the rest
        unknown = dict.fromkeys(("version", "largest_fill"))
        return {"backend": name, "usable": False, "reason": str(error), "checks": [], **unknown}
    reason = backend.unavailable_reason()
    checks = []
    for formulation in FORMULATIONS if check and reason is None else ():
        try:
            result = check_backend(backend, formulation)
        except SosotError as error:
            result = CheckResult(False, str(error))
        checks.append({"formulation": formulation, **vars(result)})
    return {
        "backend": backend.name,
        "version": backend.version(),
        "usable": reason is None,
        "reason": reason,
        "largest_fill": backend.largest_fill(),
        "checks": checks,
    }


def _rows(entry: dict[str, Any]) -> list[tuple[str, str, str]]:
    usable = f"usable; memory for {entry['largest_fill'] or 0:,} pairs at full rank"
    state = usable if entry["usable"] else f"not usable: {entry['reason']}"
    checks = [
        ("", "", f"{c['formulation']}: {'passed' if c['passed'] else 'FAILED'} ({c['detail']})")
        for c in entry["checks"]
    ]
    return [(entry["backend"], entry["version"] or "-", state), *checks]
