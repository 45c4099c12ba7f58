"""Run the built-in suites, print the tables that solvers.md shows, and draw its figure.

    python experiments/compare_solvers.py FOLDER [--quick]

The rows go to FOLDER/SUITE.csv, from which a second call resumes, and the figure to
FOLDER/solvers.png. Leave the machine idle meanwhile.
"""

import argparse
from pathlib import Path

import pandas as pd

import sosot_sdp as sosot
from sosot_sdp.comparison.report.tables import Best, time_rows
from sosot_sdp.comparison.suites import SUITES
from sosot_sdp.comparison.summary import for_ranking
from sosot_sdp.comparison.table import best_runs
from sosot_sdp.comparison.text import caveats, percent, reasons

# `quick` and `precision` repeat problems of these.
TABULATED = ("dense", "block", "scaling", "hard", "paper", "couplings")


def markdown(runs: pd.DataFrame) -> str:
    """Each problem's size, its statistical errors and each solver's seconds."""
    (_, *solvers), *times = time_rows(runs)
    best = best_runs(runs)
    rows = [["problem", "ℓ", "r", "cost error", "map error", *solvers]]
    rows.append(["---", *["---:"] * (len(rows[0]) - 1)])
    for problem, *cells in times:
        run = best.loc[problem]
        errors = (run["true_cost_error"] / run["true_cost"], run["unexplained_variance"])
        name = run["family"].replace(f"{run['kind']} ", "").replace("d=", "d = ")
        cells = [f"**{cell}**" if isinstance(cell, Best) else cell for cell in cells]
        rows.append([name, f"{run['n_fill']:,}", str(run["rank"]), *map(percent, errors), *cells])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--quick", action="store_true", help="one small run, as a check")
    arguments = parser.parse_args()
    tiny = {"problems": {"fill": 8}, "backends": "ipm"}
    suites = (
        {"dense": tiny} if arguments.quick else {n: SUITES[n] for n in (*TABULATED, "precision")}
    )
    tables = {
        name: sosot.compare(suite, out=arguments.folder / f"{name}.csv")
        for name, suite in suites.items()
    }
    for name, table in tables.items():
        minutes = (table["finished"].max() - table["started"].min()).total_seconds() / 60
        print(f"{name}: {len(table)} runs in {minutes:.0f} min", *caveats(table), sep="\n  ")
        print(*(f"  {reason}\n" for reason in reasons(table)), sep="")
    # A problem that two suites have is shown once.
    runs = pd.concat({name: tables[name] for name in TABULATED if name in tables}, names=["suite"])
    runs = runs.reset_index(level="suite").reset_index(drop=True)
    runs = runs[runs["suite"] == runs.groupby("problem_key")["suite"].transform("first")]
    runs = for_ranking(runs[runs["status"] != "unavailable"])
    for _, of_kind in runs.groupby("kind", sort=False):
        solved = of_kind[of_kind["solved"]]
        print(markdown(of_kind), end="\n\n")
        print(f"Verified objectives agree to {solved['value_error'].max():.0e}.\n")
    print(*runs["machine"].unique(), *runs["versions"].unique(), sep="\n")
    figure = sosot.plot_comparison(tables.get("precision", tables["dense"]))
    figure.savefig(arguments.folder / "solvers.png", dpi=140)


if __name__ == "__main__":
    main()
