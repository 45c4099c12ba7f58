"""Time every backend in both formulations, and print the table that solvers.md shows.

    python experiments/compare_solvers.py [--quick] [--out results/solvers.csv]

CVXOPT and SDPA join where they are installed. For more sizes or repeats, use `sosot compare`.
"""

import argparse
from pathlib import Path

import pandas as pd

import sosot_sdp as sosot
from sosot_sdp.comparison.wording import caveats, verdict

SIZES = [25, 50, 100, 400]
PEERS = ("cvxopt", "sdpa")
# These solve both forms at once, so their two formulations count as repeats.
IN_HOUSE = ("ipm", "barrier")


def markdown(ran: pd.DataFrame) -> str:
    sizes = sorted(ran["n_fill"].unique())
    header = ["backend", "formulation", *(f"ℓ = {size}" for size in sizes), "worst error"]
    rows = [header, ["---", "---", *["---:"] * (len(header) - 2)]]
    ran = ran.assign(formulation=ran["formulation"].mask(ran["backend"].isin(IN_HOUSE), "either"))
    for (backend, formulation), runs in ran.groupby(["backend", "formulation"], sort=False):
        times = (verdict(runs[runs["n_fill"] == size])[0] for size in sizes)
        error = runs.loc[runs["verified"], "certificate_error"].max()
        rows.append(
            [f"`{backend}`", formulation, *times, "-" if pd.isna(error) else f"{error:.0e}"]
        )
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def conditions(ran: pd.DataFrame) -> str:
    first, others = ran.iloc[0], ran[~ran["backend"].isin(IN_HOUSE)]
    versions = (others["backend"] + " " + others["solver_version"]).unique()
    return (
        f"Seconds to compile and solve, with d = {first['d']}, n = {first['n_source']}, "
        f"tol = {first['tol']:g}, {first['threads']} thread, and limits of "
        f"{first['time_limit']:g} s and {first['memory_limit_gb']:g} GB.\n"
        "The error is the worst certificate among verified runs, whose objectives agree to "
        f"{ran.loc[ran['verified'], 'value_error'].max():.0e}.\n"
        f"{first['machine']}.\n{', '.join([first['versions'], *versions])}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one small problem, as a check")
    parser.add_argument("--out", type=Path, help="keep the rows in this CSV, and resume from it")
    arguments = parser.parse_args()
    installed = sosot.backend_names()
    table = sosot.compare(
        {"problems": [{"d": 4, "n": 100, "fill": [8] if arguments.quick else SIZES}]},
        backends=[*IN_HOUSE, "scs", "clarabel", "mosek", *(p for p in PEERS if p in installed)],
        time_limit=10,
        memory_limit_gb=4,
        out=arguments.out,
    )
    ran = table[table["status"] != "unavailable"]
    print(markdown(ran), conditions(ran), *caveats(table), sep="\n\n")


if __name__ == "__main__":
    main()
