"""Align one batch of measurements to another, save the map, and apply it to next month's batch.

The data are simulated, so the right answer is known: a second instrument reads the same kind of
specimens with an offset, a gain, cross-talk between its channels and a response that saturates.

    python examples/batch_alignment.py [FOLDER] [--effort 1]    # draws FOLDER/batch_alignment.png
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sosot_sdp as sosot

MARKERS = ["marker_a", "marker_b", "marker_c"]


def specimens(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Two overlapping kinds, as the reference instrument reads them."""
    is_active = rng.random((count, 1)) < 0.35
    values = rng.normal(0, [0.6, 0.5, 0.7], (count, 3)) + is_active * [2.0, 1.4, -0.8]
    return pd.DataFrame(values, columns=MARKERS)


def second_instrument(true: pd.DataFrame) -> pd.DataFrame:
    cross_talk = np.array([[0.8, 0.15, 0.0], [0.15, 1.1, 0.1], [0.0, 0.1, 0.7]])
    values = true.to_numpy()
    return pd.DataFrame(
        values @ cross_talk + 1.2 * np.tanh(values) + [1.0, -0.8, 0.5], columns=MARKERS
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results"))
    parser.add_argument("--effort", type=float, default=1.0)
    arguments = parser.parse_args()
    folder, rng = arguments.folder, np.random.default_rng(0)

    reference, batch = specimens(2000, rng), second_instrument(specimens(2000, rng))
    fit = sosot.estimate(batch, reference, effort=arguments.effort)
    fit.save(folder / "batch.sosot")
    print(fit.summary(remarks=False))

    # Next month: new specimens, and only the saved map.
    true = specimens(2000, rng)
    later = second_instrument(true)
    aligned = sosot.load(folder / "batch.sosot").transport(later)

    before, after = (sosot.sliced_w2(points, reference) for points in (later, aligned))
    print(f"\nsliced W2 of the new batch: {before:.3g} before, {after:.3g} after")
    print(f"{before / after:.1f} times closer to the target")
    errors = (np.sqrt(((points - true) ** 2).to_numpy().mean()) for points in (later, aligned))
    print("error of a reading (RMS): {:.3g} before, {:.3g} after".format(*errors))

    later.rename_axis("specimen").to_csv(folder / "next_month.csv")
    draw(
        {"next month's batch": later, "aligned": aligned}, reference, folder / "batch_alignment.png"
    )
    print(f"wrote batch.sosot, next_month.csv and batch_alignment.png in {folder}")


def draw(batches: dict[str, pd.DataFrame], reference: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, (title, batch) in zip(panels, batches.items(), strict=True):
        for label, points, colour in (
            ("reference", reference, "0.4"),
            (title, batch, "tab:orange"),
        ):
            axes.scatter(
                points["marker_a"], points["marker_b"], s=5, c=colour, alpha=0.5, label=label
            )
        axes.set(title=title, xlabel="marker_a", ylabel="marker_b")
        axes.legend(loc="upper left", markerscale=3)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
