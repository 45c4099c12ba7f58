"""This checkout beside another: the same calls on the same data, in turn, as ratios.

python experiments/side_by_side.py CHECKOUT families [--rows 1000] [--seeds 3]
python experiments/side_by_side.py CHECKOUT outside FOLDER [--rows 10000] [--no-peers]
python experiments/side_by_side.py CHECKOUT digits

`git worktree add CHECKOUT COMMIT` makes the other one. outside_data.py gives the FOLDER's form.
"""

import argparse
import multiprocessing
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

# The workers import this file before they know their checkout, so sosot_sdp is imported late.
Array = np.ndarray
Workers = dict[str, Executor]


def enter(checkout: Path) -> None:
    sys.path.insert(0, str(checkout))
    os.environ["PYTHONPATH"] = str(checkout)  # for the library's own child processes
    import sosot_sdp as sosot

    if Path(sosot.__file__).parent.parent != checkout:
        raise SystemExit(f"{checkout} is no checkout of sosot_sdp")
    warnings.simplefilter("ignore", sosot.SosotWarning)
    x, y = np.random.default_rng(0).random((2, 60, 2))
    sosot.estimate(x, y**3, effort=0.05, progress=False)  # so that no timing holds an import


def timed_fit(x: Array, y: Array, new: Array, seed: int, effort: float) -> tuple[Array, dict]:
    import sosot_sdp as sosot

    wall, cpu = time.perf_counter(), time.process_time()
    fit = sosot.estimate(x, y, seed=seed, effort=effort, progress=False)
    found = {"seconds": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
    found |= {"low": fit.interval[0], "high": fit.interval[1], "verified": fit.verified}
    return fit.transport(new), found


def timed_pairwise(groups: dict[str, Array], effort: float) -> dict:
    import sosot_sdp as sosot

    start = time.perf_counter()
    distances = sosot.pairwise(groups, effort=effort, progress=False)
    return {"seconds": time.perf_counter() - start, "mean W2": distances.table.w2.mean()}


def compared(
    workers: Workers, error: Callable[[Array], float], cost: float, *call: object
) -> Iterator[dict]:
    for version, worker in workers.items():
        images, found = worker.submit(timed_fit, *call).result()
        covered = found["low"] <= cost <= found["high"] if np.isfinite(cost) else np.nan
        yield {"version": version, "error": error(images), "covered": covered} | found


def families(workers: Workers, arguments: argparse.Namespace) -> Iterator[pd.DataFrame]:
    from sosot_sdp.comparison.families import MAIN, ROUGH, UNSEEN, family, truth

    rows = []
    names = arguments.names or MAIN + UNSEEN + ROUGH
    for seed, d, name in product(range(arguments.seeds), arguments.dimensions, names):
        problem, rng = family(name, d), np.random.default_rng([seed, d, *name.encode()])
        (x, y), new = problem.samples(rng, arguments.rows), problem.draw(rng, 4000)

        def error(images: Array, true: Array = problem.map(new)) -> float:  # noqa: B008
            return float(np.mean((images - true) ** 2))

        runs = compared(workers, error, truth(name, d)[0], x, y, new, seed, arguments.effort)
        rows += [{"family": name, "d": d, "seed": seed} | run for run in runs]
    runs = pd.DataFrame(rows).set_index(["version", "family", "d", "seed"])
    runs["width"] = runs.high - runs.low
    logs = np.log(runs[["cpu", "error", "width"]])
    ratios = logs.loc["this"] - logs.loc["other"]
    yield from (np.exp(ratios.groupby(by, sort=False).mean()) for by in ("family", "d"))
    yield np.exp(ratios.mean()).to_frame("this ÷ other").T
    yield runs.groupby("version")[["cpu", "covered", "verified"]].mean()


def outside(workers: Workers, arguments: argparse.Namespace) -> Iterator[pd.DataFrame]:
    from outside_data import read_pair, theirs

    for path in sorted(arguments.folder.glob("*.npz")):
        pair = read_pair(path, arguments.rows)
        runs = list(compared(workers, pair.error, pair.cost, *pair[:3], 0, arguments.effort))
        if not arguments.no_peers:
            peer = theirs(path, arguments.rows)
            runs += [
                {"version": "sweep", "error": peer["entropic"], "seconds": peer["sweep seconds"]}
            ]
        yield pd.DataFrame(runs).set_index("version").rename_axis(path.stem)


def digits(workers: Workers, arguments: argparse.Namespace) -> Iterator[pd.DataFrame]:
    from sklearn.datasets import load_digits

    pixels, labels = load_digits(return_X_y=True)
    groups = {str(label): pixels[labels == label] for label in range(arguments.classes)}
    call = timed_pairwise, groups, arguments.effort
    yield pd.DataFrame({name: worker.submit(*call).result() for name, worker in workers.items()}).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--effort", type=float, default=1.0)
    commands, sections = parser.add_subparsers(required=True), {}
    for section in (families, outside, digits):
        sections[section] = commands.add_parser(section.__name__)
        sections[section].set_defaults(section=section)
    sections[families].add_argument("--rows", type=int, default=1000)
    sections[families].add_argument("--seeds", type=int, default=3)
    sections[families].add_argument("--dimensions", type=int, nargs="+", default=[1, 2, 4, 8, 16])
    sections[families].add_argument("--names", nargs="+")
    sections[outside].add_argument("folder", type=Path)
    sections[outside].add_argument("--rows", type=int, default=10_000)
    sections[outside].add_argument("--no-peers", action="store_true")
    sections[digits].add_argument("--classes", type=int, default=5)
    arguments = parser.parse_args()
    checkouts = {"this": Path(__file__).parent.parent, "other": arguments.checkout}
    with ExitStack() as stack:
        context = multiprocessing.get_context("spawn")
        workers = {
            name: stack.enter_context(ProcessPoolExecutor(1, context, enter, (path.resolve(),)))
            for name, path in checkouts.items()
        }
        for table in arguments.section(workers, arguments):
            print(table.to_string(float_format="%.4g"), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
