"""Redraw the paper's figures: a CSV and a picture for each, and a summary on standard output."""

import argparse
import warnings
from pathlib import Path

from paper import constraint, convergence, maps, rates, theory

import sosot_sdp as sosot

FIGURES = {
    "constraint": constraint,
    "maps": maps,
    "rates": rates,
    "theory": theory,
    "convergence": convergence,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", nargs="*", metavar="FIGURE", help=", ".join(FIGURES))
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    parser.add_argument(
        "--draws", type=int, default=20, help="default: 20; rates and theory take 5 at most"
    )
    parser.add_argument("--out", type=Path, help="default: results/paper, or results/paper-quick")
    arguments = parser.parse_args()
    if unknown := set(arguments.figures) - set(FIGURES):
        parser.error(f"there is no figure {unknown.pop()}; choose from {', '.join(FIGURES)}")
    if arguments.draws < 1:
        parser.error("--draws must be at least 1")
    out = arguments.out or Path("results/paper-quick" if arguments.quick else "results/paper")
    out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", sosot.SosotWarning)  # the tables say what was verified
    for name in arguments.figures or FIGURES:
        module = FIGURES[name]
        table = module.measure(out / f"{name}.csv", arguments.quick, arguments.draws)
        module.draw(table).savefig(out / f"{name}.png", dpi=80)
        summary = module.summarize(table)
        print(f"\n{module.__doc__}\n{summary.to_string(float_format='%.3g')}", flush=True)


if __name__ == "__main__":
    main()
