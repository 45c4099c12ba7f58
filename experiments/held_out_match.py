"""On two real tables: how near do held-out source rows land to held-out target rows?

python experiments/held_out_match.py SOURCE.csv TARGET.csv
"""

import sys

import numpy as np
import peers

import sosot_sdp as sosot
from sosot_sdp.files import read_table

HELD_OUT_SHARE, ENTROPIC_ROWS = 0.25, 3000


def split(path: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Copies of a row stay on one side."""
    points = rng.permutation(read_table(path).frame.to_numpy())
    groups = np.unique(points, axis=0, return_inverse=True)[1]
    held = (rng.random(groups.max() + 1) < HELD_OUT_SHARE)[groups]
    return points[~held], points[held]


def main(source: str, target: str) -> None:
    rng = np.random.default_rng(0)
    (x, x_held), (y, y_held) = split(source, rng), split(target, rng)
    fit = sosot.estimate(x, y)
    print(fit)
    maps = {"none": np.asarray, "Gaussian": peers.gaussian(x, y)[1], "ours": fit.transport}
    for share, _, move in peers.entropic(x[:ENTROPIC_ROWS], y[:ENTROPIC_ROWS], with_cost=False):
        maps[f"entropic {share}"] = move
    moved = {name: move(x_held) for name, move in maps.items()}
    for name, points in (moved | {"target itself": y[: len(x_held)]}).items():
        print(f"{name:14s} sliced W2 {sosot.sliced_w2(points, y_held, directions=300):.4g}")


if __name__ == "__main__":
    main(*sys.argv[1:])
