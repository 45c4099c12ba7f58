"""From raw batches to aligned, labelled data and a picture, and on to next month's batch.

The data are simulated, so the right answer is known. Three sites measure three kinds of cell, each
in proportions of its own. Each instrument has an offset, a gain and a response that saturates. Only
the first site has labelled its cells.

    python examples/batch_alignment.py [FOLDER] [--effort 1]    # draws FOLDER/batch_alignment.png
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sosot_sdp as sosot

MARKERS = ["marker_a", "marker_b", "marker_c"]
KINDS = {"resting": [0.0, 0.0, 0.0], "active": [3.0, 1.0, -1.0], "memory": [0.5, 3.0, 1.5]}
# The shares of the kinds, and the instrument's offset, gain and saturation.
SITES = {
    "north": ([0.5, 0.3, 0.2], [0.0, 0.0, 0.0], 1.0, 0.0),
    "south": ([0.2, 0.6, 0.2], [1.5, -1.2, 0.5], 0.8, 0.5),
    "west": ([0.3, 0.15, 0.55], [-1.5, 1.0, -1.0], 1.3, 0.3),
}


def measure(site: str, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """2,000 cells as that site reads them, their true values, and their kinds."""
    shares, offset, gain, saturation = SITES[site]
    kinds = rng.choice(list(KINDS), 2000, p=shares)
    true = rng.normal([KINDS[kind] for kind in kinds], [0.6, 0.5, 0.7])
    read = offset + gain * true + saturation * np.tanh(true)
    return pd.DataFrame(read, columns=MARKERS), true, kinds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results"))
    parser.add_argument("--effort", type=float, default=1.0)
    arguments = parser.parse_args()
    folder, rng = arguments.folder, np.random.default_rng(0)
    measured = {site: measure(site, rng) for site in SITES}
    raw, labels = {site: parts[0] for site, parts in measured.items()}, measured["north"][2]

    maps = sosot.align(raw, reference="north", effort=arguments.effort)
    maps.save(folder / "batches.sosot")
    print(maps.summary(remarks=False), end="\n\n")

    tables = {"north": raw["north"].assign(kind=labels)}
    for site in ("south", "west"):
        kinds = maps[site].transfer(labels, raw[site])
        tables[site] = maps.transport(site, raw[site]).assign(kind=kinds)
        print(f"{site}: {np.mean(kinds == measured[site][2]):.1%} of the labels are right")
    pd.concat(tables, names=["site", "cell"]).to_csv(folder / "aligned.csv")

    # Next month: new cells, and only the saved maps.
    later, true, _ = measure("south", rng)
    aligned = sosot.load(folder / "batches.sosot").transport("south", later)
    before, after = (np.sqrt(np.mean((p.to_numpy() - true) ** 2)) for p in (later, aligned))
    print(f"next month's readings are off by {before:.3g} (RMS), and by {after:.3g} once aligned")
    print(f"{before / after:.1f} times closer to the truth")

    figure = Figure(figsize=(11, 5), layout="constrained")
    sosot.plot_batches(maps, raw, ax=figure.subplots(1, 2))
    figure.savefig(folder / "batch_alignment.png", dpi=110)
    print(f"wrote batches.sosot, aligned.csv and batch_alignment.png in {folder}")


if __name__ == "__main__":
    main()
