"""`align` with no labels, beside Harmony and no correction.

python experiments/alignment.py lines CELLS.csv
python experiments/alignment.py cytometry A_VALUES.csv A_GATES.csv B_VALUES.csv B_GATES.csv
python experiments/alignment.py simulated

CELLS has the data set cell_lines of the R package harmony: the columns dataset and cell_type, and
then the components. cytometry.py gives the other files' form.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from cytometry import POWERS, distorted
from measuring import seconds
from scipy.spatial.distance import cdist, pdist
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors

import sosot_sdp as sosot

Batches = list[np.ndarray]


def harmony(batches: Batches) -> Batches:
    from harmonypy import run_harmony

    sizes = [len(batch) for batch in batches]
    names = {"batch": np.repeat(np.arange(len(batches)), sizes).astype(str)}
    moved = run_harmony(np.vstack(batches), names, "batch", verbose=False).Z_corr
    return np.split(np.asarray(moved), np.cumsum(sizes)[:-1])


def ours(reference: int | None, effort: float, batches: Batches) -> Batches:
    maps = sosot.align(batches, reference, effort=effort, progress=False)
    return [maps.transport(k, batch) for k, batch in enumerate(batches)]


def lines(arguments: argparse.Namespace) -> Iterator[dict]:
    """Mixing is the share of a cell's 30 nearest that come from another batch."""
    cells = pd.read_csv(arguments.files[0])
    cells = cells.sort_values("dataset", key=lambda names: names != "half", kind="stable")
    parts = [part for _, part in cells.groupby("dataset", sort=False)]
    batches = [part.iloc[:, 2:].to_numpy() for part in parts]
    names, types = (np.concatenate([part[k] for part in parts]) for k in ("dataset", "cell_type"))
    methods = {
        "none": list,
        "Harmony": harmony,
        "align onto half": partial(ours, 0, arguments.effort),
        "align onto a pure batch": partial(ours, 1, arguments.effort),
        "align onto the barycentre": partial(ours, None, arguments.effort),
    }
    for name, method in methods.items():
        moved, is_mixed = np.vstack(method(batches)), names == "half"
        near = NearestNeighbors(n_neighbors=30).fit(moved).kneighbors()[1]
        typing = KNeighborsClassifier(15).fit(moved[is_mixed], types[is_mixed])
        yield {
            "method": name,
            "keep their type": typing.score(moved[~is_mixed], types[~is_mixed]),
            "mixing": np.mean(names[near] != names[:, None]),
            "seconds": seconds(partial(method, batches)),
        }


def cytometry(arguments: argparse.Namespace) -> Iterator[dict]:
    """The accuracy on the source of a classifier of the target's gates, with 3,000 cells a side."""
    tables = [pd.read_csv(path, index_col=0).to_numpy().squeeze() for path in arguments.files]
    samples = {"A": tables[:2], "B": tables[2:]}
    methods = {"none": list, "Harmony": harmony, "align": partial(ours, 1, arguments.effort)}
    for pair, is_distorted in product(("AB", "BA"), (False, True)):
        rows = []
        for seed in range(arguments.seeds):
            rng, sides = np.random.default_rng([seed, *pair.encode()]), []
            for cells, gates in map(samples.get, pair):
                sides.append((cells[some := rng.permutation(len(cells))[:3000]], gates[some]))
            (x, own), (y, gates) = sides
            for name, method in methods.items():
                moved, goal = method([distorted(x, POWERS) if is_distorted else x, y])
                rows.append((name, KNeighborsClassifier(15).fit(goal, gates).score(moved, own)))
        means = pd.DataFrame(rows).groupby(0, sort=False)[1].mean()
        yield {"pair": " to ".join(pair), "distorted": is_distorted, **means}


def simulated(arguments: argparse.Namespace) -> Iterator[dict]:
    """Three batches of 500 rows, and each kind is missing from one. A kind has a spread of 1.

    A row changes kind if it ends nearest to another kind's true centre.
    The first batch, which is the reference, has no effect.
    """
    methods = {"none": list, "Harmony": harmony, "align": partial(ours, 0, arguments.effort)}
    for gap, dimension, count in product(arguments.gaps, (2, 10, 30), (2, 4, 8)):
        rows = []
        for seed in range(arguments.seeds):
            rng = np.random.default_rng([seed, dimension, count])
            centres = max(rng.normal(size=(20, count, dimension)), key=lambda c: pdist(c).min())
            centres *= gap / pdist(centres).min()
            shares = rng.dirichlet(np.full(count, 2.0), 3)
            shares[rng.permutation(count) % 3, np.arange(count)] = 0
            kinds = [rng.choice(count, 500, p=own / own.sum()) for own in shares]
            true = [centres[own] + rng.normal(size=(500, dimension)) for own in kinds]
            effects = rng.normal(size=(3, 2, dimension)) * [[0.1], [0.5]]
            effects[0] = 0
            batches = [np.exp(g) * z + shift for z, (g, shift) in zip(true, effects, strict=True)]
            for name, method in methods.items():
                moved = np.vstack(method(batches))
                changed = cdist(moved, centres).argmin(axis=1) != np.concatenate(kinds)
                rows.append((name, changed.mean(), np.mean((moved - np.vstack(true)) ** 2)))
        by = pd.DataFrame(rows, columns=["method", "changed", "error"]).groupby(
            "method", sort=False
        )
        yield {
            "gap": gap,
            "d": dimension,
            "kinds": count,
            **(100 * by.changed.mean()).add_prefix("% changed: "),
            "worst": 100 * by.changed.max()["align"],
            **(by.error.mean()[["none", "align"]] ** 0.5).add_prefix("error: "),
        }


def main() -> None:
    sections = {section.__name__: section for section in (lines, cytometry, simulated)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("section", choices=sections)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument(
        "--gaps", type=float, nargs="+", default=[7], help="between the nearest kinds"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sosot.SosotWarning)
    table = pd.DataFrame(sections[arguments.section](arguments))
    print(table.to_string(index=False, float_format="%.3f"))


if __name__ == "__main__":
    main()
