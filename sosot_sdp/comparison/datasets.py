"""The two samples that a described problem is built on: drawn from a family, or a user's tables.

In the family on the cube, μ is uniform on [0, 1]ᵈ, and ν is its image under
T(x) = (e²ˣ − 1)/(e² − 1) in each coordinate. T increases, so it is a convex function's gradient,
and optimal by Brenier's theorem.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from sosot_sdp._support.errors import InputError, SosotWarning, warn
from sosot_sdp._support.validation import Array, whole_number
from sosot_sdp.comparison import families
from sosot_sdp.comparison.cases import Truth, check_keys, check_name
from sosot_sdp.files import read_table
from sosot_sdp.geometry.measures import Samples, as_samples, match_columns

Pair: TypeAlias = tuple[Samples, Samples]

_READING = ["columns", "drop_incomplete", "separator", "decimal", "sheet", "layer", "obsm"]
CUBE = "cube"
NAMES = (CUBE, *families.MAIN, *families.UNSEEN, *families.ROUGH)
_TEST_POINTS = 500


@dataclass(frozen=True, eq=False)
class Dataset:
    """A family by its `name`, or a `pair` of the user's, which fixes d and n."""

    name: str
    pair: Pair | None = None

    @classmethod
    def of(cls, given: object, folder: Path) -> "Dataset":
        """From a value of the key `data`. A table's path is relative to `folder`."""
        if isinstance(given, str) and given in NAMES:
            return cls(given)
        if not (isinstance(given, Mapping) and {"source", "target"} <= given.keys()):
            raise InputError(
                f"data must be one of {', '.join(NAMES)}, or "
                f'{{source = "a.csv", target = "b.csv"}}, not {given!r:.60}.'
            )
        check_keys(given, ["name", "source", "target", *_READING], "data")
        reading = {key: given[key] for key in _READING if key in given}
        sides = [given["source"], given["target"]]
        stems = [Path(side).stem for side in sides if isinstance(side, str | os.PathLike)]
        if reading and len(stems) < 2:
            raise InputError(f"{next(iter(reading))} goes with two paths. Leave it out of data.")
        name = given.get("name", " to ".join(stems) or "data")
        check_name(name, "The name of data")
        return cls(name, as_pair([_points(side, folder, reading) for side in sides]))

    def samples(self, d: Any, n: Any, seed: int) -> Pair:
        d, n = whole_number(d, "d"), whole_number(n, "n")
        return self.pair or draw(d, n, seed, self.name)

    def truth(self, d: int) -> Truth | None:
        return None if self.pair else family_truth(d, self.name)

    @property
    def contents(self) -> object:
        """For a digest. A name stands for drawn points, whose last digits differ by machine."""
        return [(side.points, side.weights) for side in self.pair] if self.pair else self.name


def as_pair(data: Any) -> Pair:
    if not isinstance(data, tuple | list) or len(data) != 2:
        raise InputError("data must be a pair (x, y) of point clouds.")
    mu, nu = as_samples(data[0], "x"), as_samples(data[1], "y")
    return mu, match_columns(mu, nu, ("x", "y"))


def _points(side: Any, folder: Path, reading: dict[str, Any]) -> Any:
    if not isinstance(side, str | os.PathLike):
        return side
    table = read_table(folder / side, **reading)
    for note in table.notes:
        warn(note, SosotWarning)
    return Samples(table.frame, name=str(side))


def draw(dimension: int, count: int, seed: int, name: str = CUBE) -> tuple[Samples, Samples]:
    """Independent samples of μ and ν."""
    rng = np.random.default_rng(seed)
    if name != CUBE:
        x, y = families.family(name, dimension).samples(rng, count)
        return Samples(x), Samples(y)
    x, preimages = rng.random((2, count, dimension))
    return Samples(x), Samples(_cube_map(preimages))


def family_truth(dimension: int, name: str = CUBE) -> Truth:
    rng = np.random.default_rng([dimension, _TEST_POINTS])
    if name != CUBE:
        family = families.family(name, dimension)
        points = family.draw(rng, _TEST_POINTS)
        return Truth(families.truth(name, dimension)[0], points, family.map(points))
    nodes, weights = np.polynomial.legendre.leggauss(20)  # exact to rounding for this integrand
    x = (nodes + 1) / 2
    cost = dimension * float(weights @ (x - _cube_map(x)) ** 2) / 4
    points = rng.random((_TEST_POINTS, dimension))
    return Truth(cost, points, _cube_map(points))


def _cube_map(points: Array) -> Array:
    return np.expm1(2 * points) / np.expm1(2)
