"""Pairs with known maps, in the form that outside_data.py reads.

python experiments/make_pairs.py FOLDER photograph
python experiments/make_pairs.py FOLDER wide [--dimensions 128 256] [--rows 10000]
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.datasets import load_sample_images

from sosot_sdp.comparison.families import family

Pairs = Iterator[tuple[str, dict]]
GAMMAS = 0.5, 2.0


def photograph(arguments: argparse.Namespace) -> Pairs:
    """1,200 pixels, and 800 others under a gamma curve, which is an optimal map."""
    images, rng = load_sample_images(), np.random.default_rng(0)
    for path, image in zip(images.filenames, images.images, strict=True):
        pixels = rng.permutation(image.reshape(-1, 3)) / 255
        x, other, test = np.split(pixels[:7000], [1200, 2000])
        for gamma in GAMMAS:
            cost = np.sum((pixels - pixels**gamma) ** 2, axis=1).mean() / 2
            pair = {"x": x, "y": other**gamma, "test": test, "image": test**gamma, "cost": cost}
            yield f"{Path(path).stem}-{gamma:g}", pair


def wide(arguments: argparse.Namespace) -> Pairs:
    for name in arguments.names:
        for d in arguments.dimensions:
            problem, rng = family(name, d), np.random.default_rng([d, *name.encode()])
            (x, y), test = problem.samples(rng, arguments.rows), problem.draw(rng, 2000)
            draws = (problem.draw(rng, arguments.rows) for _ in range(20))
            cost = np.mean([np.sum((z - problem.map(z)) ** 2, axis=1) / 2 for z in draws])
            pair = {"x": x, "y": y, "test": test, "image": problem.map(test), "cost": cost}
            yield f"{name}-{d}", pair


def main() -> None:
    kinds = {kind.__name__: kind for kind in (photograph, wide)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("--names", nargs="+", default=["exp", "split"], help="of our families")
    parser.add_argument("--dimensions", type=int, nargs="+", default=[128, 256])
    parser.add_argument("--rows", type=int, default=10_000)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name, pair in kinds[arguments.kind](arguments):
        np.savez(arguments.folder / name, **pair)


if __name__ == "__main__":
    main()
