"""The map, the interval and the time on a folder of pairs, beside the Gaussian and entropic maps.

python experiments/outside_data.py FOLDER [--rows 10000] [--effort 1] [--no-peers] [--pin K]

A pair is an .npz file with samples `x` (n, d) and `y` (m, d). If it has the true map's `image` at
its `test` points, the error is L2-UVP: the mean squared error in percent of the target's variance.
If not, rows are held out, and it is the sliced W2 from their images to the held-out target.
`cost`, if there is one, is the true W2^2/2. --pin compares a free fit with one that is held to K of
the true pairs, both on Clarabel.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import peers
from measuring import in_new_processes, peak_gigabytes

import sosot_sdp as sosot

Array = np.ndarray
HELD_OUT_SHARE, HELD_OUT_ROWS = 1 / 3, 10_000


class Pair(NamedTuple):
    x: Array
    y: Array
    new: Array
    error: Callable[[Array], float]
    cost: float


def read_pair(path: Path, rows: int) -> Pair:
    with np.load(path) as file:
        arrays = {name: file[name].astype(float) for name in file}
    x, y, cost = arrays["x"], arrays["y"], float(arrays.get("cost", np.nan))
    if (truth := arrays.get("image")) is not None:

        def unexplained(images: Array) -> float:
            return float(100 * np.mean((images - truth) ** 2) / truth.var(axis=0).mean())

        return Pair(x[:rows], y[:rows], arrays["test"], unexplained, cost)
    rng = np.random.default_rng(0)
    (new, x), (goal, y) = (
        np.split(rng.permutation(side), [min(HELD_OUT_ROWS, round(HELD_OUT_SHARE * len(side)))])
        for side in (x, y)
    )
    return Pair(x[:rows], y[:rows], new, lambda z: sosot.sliced_w2(z, goal, directions=300), cost)


def ours(path: Path, rows: int, effort: float) -> dict:
    pair, start = read_pair(path, rows), time.perf_counter()
    warnings.simplefilter("ignore", sosot.SosotWarning)
    fit = sosot.estimate(pair.x, pair.y, effort=effort, progress=False)
    seconds, images = time.perf_counter() - start, fit.transport(pair.new)
    outside = (images < pair.y.min(axis=0)) | (images > pair.y.max(axis=0))
    return {
        "pair": path.stem,
        "rows": len(pair.x),
        "d": fit.dimension,
        "error": pair.error(images),
        "% outside": 100 * outside.any(axis=1).mean(),
        "low": fit.interval[0],
        "high": fit.interval[1],
        "true cost": pair.cost,
        "verified": fit.verified,
        "seconds": seconds,
        "peak GB": peak_gigabytes(),
    }


def pinned(path: Path, rows: int, effort: float, count: int) -> dict:
    pair, row = read_pair(path, rows), {"pair": path.stem}
    with np.load(path) as file:
        starts, ends = (file[name][:count].astype(float) for name in ("test", "image"))
    warnings.simplefilter("ignore", sosot.SosotWarning)
    sosot.estimate(pair.x[:50], pair.y[:50], backend="clarabel", effort=0.01)  # imports CVXPY
    for name, rules in (("free", None), ("pinned", lambda m: [m.transport(starts) == ends])):
        start = time.process_time()
        fit = sosot.estimate(pair.x, pair.y, backend="clarabel", effort=effort, constraints=rules)
        row[f"{name} seconds"] = time.process_time() - start
        row |= {f"{name} error": pair.error(fit.transport(pair.new)), f"{name} cost": fit.cost}
    miss = np.abs(fit.transport(starts) - ends).max()
    return row | {"miss": miss, "verified": fit.verified, "warnings": len(fit.warnings)}


def theirs(path: Path, rows: int) -> dict:
    """The entropic map takes the ε whose error is least, and is timed over all of them."""
    pair, start = read_pair(path, rows), time.perf_counter()
    images = peers.entropic_sweep(pair.x, pair.y, pair.new)
    return {
        "sweep seconds": time.perf_counter() - start,
        "entropic": min(map(pair.error, images)),
        "Gaussian": pair.error(peers.gaussian(pair.x, pair.y)[1](pair.new)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=10_000, help="a side, at most")
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument(
        "--no-peers", action="store_true", help="their memory grows as rows squared"
    )
    parser.add_argument("--pin", type=int, metavar="K", help="true pairs to hold the map to")
    arguments = parser.parse_args()
    if not (paths := sorted(arguments.folder.glob("*.npz"))):
        parser.error(f"{arguments.folder} holds no .npz file")
    if arguments.pin:
        cases = [(path, arguments.rows, arguments.effort, arguments.pin) for path in paths]
        table = pd.DataFrame(in_new_processes(pinned, cases))
        print(table.to_string(index=False, float_format="%.4g"))
        return
    found = []
    for path in paths:
        (row,) = in_new_processes(ours, [(path, arguments.rows, arguments.effort)])
        found.append(row if arguments.no_peers else row | theirs(path, arguments.rows))
    table = pd.DataFrame(found)
    if not arguments.no_peers:
        table["error ÷ best"] = table.error / table[["entropic", "Gaussian"]].min(axis=1)
        table["time ÷ sweep"] = table.seconds / table["sweep seconds"]
    print(table.to_string(index=False, float_format="%.4g"))


if __name__ == "__main__":
    main()
