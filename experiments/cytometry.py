"""`align`, `barycenter` and the test on one gated cytometry sample, distorted in known ways.

python experiments/cytometry.py VALUES.csv GATES.csv [composition] [timing] [power] [--quick]

Both files have the cells' names first. VALUES has seven markers from about 0 to 4,000. GATES has a
number for each cell, and those up to 5 are the CD8 cells.
"""

import sys
import time
from itertools import product

import numpy as np
import pandas as pd
import peers
from measuring import run_sections
from sklearn.neighbors import KNeighborsClassifier

import sosot_sdp as sosot

POWERS, TOP = np.array([1.5, 0.7, 1.4, 0.8, 1.3, 0.7, 1.5]), 4000


def distorted(cells: np.ndarray, powers: np.ndarray) -> np.ndarray:
    return TOP * (np.maximum(cells, 0) / TOP) ** powers


def composition(quick: bool) -> pd.DataFrame:
    """Accuracy of a classifier of the target's gates on new source cells; means of 3 seeds."""
    rows, n, effort = [], *((200, 0.05) if quick else (3000, 1.0))
    cases = {"fewer CD8": (0.3, POWERS), "no distortion": (0.3, None), "equal": (1.0, POWERS)}
    for name, seed in [("fewer CD8", 0)] if quick else product(cases, range(3)):
        kept, powers = cases[name]
        rng = np.random.default_rng(seed)
        target, source = np.split(rng.permutation(len(CELLS)), [5 * n])
        source = source[(GATES[source] > 5) | (rng.random(len(source)) < kept)]
        x = CELLS[source] if powers is None else distorted(CELLS[source], powers)
        new, seen = slice(n, n * 8 // 3), target[-n * 8 // 3 :]
        gating = KNeighborsClassifier(15).fit(CELLS[seen], GATES[seen])
        batches = {"x": x[:n], "y": CELLS[target[:n]]}
        labels = {"x": GATES[source[:n]], "y": GATES[target[:n]]}
        images = {
            "undistorted": CELLS[source[new]],
            "nothing": x[new],
            "balanced": sosot.estimate(*batches.values(), effort=effort).transport(x[new]),
            "align": sosot.align(batches, "y", effort=effort).transport("x", x[new]),
        }
        if name == "fewer CD8":
            images["labels"] = sosot.align(batches, "y", labels, effort=effort).transport(
                "x", x[new]
            )
        row = {key: gating.score(points, GATES[source[new]]) for key, points in images.items()}
        ours, balanced = (
            sosot.sliced_w2(images[k], CELLS[target[new]]) for k in ("align", "balanced")
        )
        rows.append({"case": name} | row | {"sliced W2 ÷ balanced": ours / balanced})
    by = pd.DataFrame(rows).groupby("case", sort=False)
    worst = by.agg({"align": "min", "labels": "min", "sliced W2 ÷ balanced": "max"})
    return by.mean().join(worst.add_prefix("worst ")).reset_index()


def timing(quick: bool) -> pd.DataFrame:
    """Seconds for four batches of 3,000 cells, each distorted in its own way."""
    rng, count, n, effort = np.random.default_rng(0), *((2, 60, 0.05) if quick else (4, 3000, 1.0))
    parts = rng.permutation(CELLS)[: count * n].reshape(count, n, -1)
    batches = [distorted(part, rng.permutation(POWERS)) for part in parts]
    jobs = {
        "four fits": lambda: [
            sosot.estimate(batches[k - 1], batches[k], effort=effort) for k in range(count)
        ],
        "barycenter": lambda: sosot.barycenter(batches, effort=effort),
        "align": lambda: sosot.align(batches, effort=effort),
    }
    row = {}
    for name, job in jobs.items():
        start = time.perf_counter()
        job()
        row[name] = time.perf_counter() - start
    return pd.DataFrame([row])


def power(quick: bool) -> pd.DataFrame:
    """The share of 400 runs that reject at 5%, with 500 cells a side."""

    def draw(change: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        chances = np.where((GATES <= 5) & (change == "composition"), 0.72, 1.0)
        n = 50 if quick else 500
        x, y = rng.choice(CELLS, n), rng.choice(CELLS, n, p=chances / chances.sum())
        if change == "shift":
            marker = rng.integers(CELLS.shape[1])
            y[:, marker] += 0.2 * CELLS[:, marker].std()
        return x, y + 0.06 * (y - CELLS.mean(axis=0)) * (change == "spread")

    return peers.rejections(draw, 1 if quick else 400)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    CELLS, GATES = (
        pd.read_csv(sys.argv.pop(1), index_col=0).to_numpy().squeeze() for _ in range(2)
    )
    run_sections(__doc__, [composition, timing, power])
