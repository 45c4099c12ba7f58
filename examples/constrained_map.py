"""Pin a map to known pairs, and limit how much it may stretch.

A square is carried onto a skewed cloud. Two landmarks, whose images are known, pull the map away
from the one that the samples alone suggest; then a bound on the Jacobian keeps it gentle.

    python examples/constrained_map.py [FOLDER] [--effort 1]    # draws FOLDER/constrained_map.png
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sosot_sdp as sosot

LANDMARKS = np.array([[-0.4, -0.4], [0.4, 0.2]])
IMAGES = np.array([[0.6, 0.8], [1.75, 1.1]])
MOST_STRETCH = 1.8
TICKS = np.linspace(-1, 1, 11)
GRID = np.stack(np.meshgrid(TICKS, TICKS), axis=2).reshape(-1, 2)


def known_pairs(m):
    return [m.transport(LANDMARKS) == IMAGES]


def gentle(m):
    return [*known_pairs(m), m.jacobian(GRID) << MOST_STRETCH * np.eye(2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results"))
    parser.add_argument("--effort", type=float, default=1.0)
    arguments = parser.parse_args()

    rng = np.random.default_rng(0)
    x, y = rng.uniform(-1, 1, (500, 2)), np.exp(rng.uniform(-1, 1, (500, 2)))
    fits = {
        title: sosot.estimate(x, y, backend="clarabel", effort=arguments.effort, constraints=rule)
        for title, rule in [
            ("no constraints", None),
            ("two known pairs", known_pairs),
            (f"and a stretch of at most {MOST_STRETCH}", gentle),
        ]
    }
    for title, fit in fits.items():
        miss = np.abs(fit.transport(LANDMARKS) - IMAGES).max()
        print(
            f"{title}: cost {fit.cost:.3f}, landmarks missed by {miss:.3f}, "
            f"largest stretch {stretch(fit):.2f}, verified: {fit.verified}"
        )
    arguments.folder.mkdir(parents=True, exist_ok=True)
    draw(fits, y, arguments.folder / "constrained_map.png")
    print(f"wrote constrained_map.png in {arguments.folder}")


def stretch(fit: sosot.Fit) -> float:
    """The Jacobian's largest eigenvalue on the grid, by differences of the map."""
    columns = [fit.transport(GRID + h) - fit.transport(GRID - h) for h in 1e-5 * np.eye(2)]
    return np.linalg.eigvalsh(np.stack(columns, axis=2) / 2e-5).max()


def draw(fits: dict[str, sosot.Fit], target: np.ndarray, path: Path) -> None:
    figure = Figure(figsize=(12, 4.6), layout="constrained")
    panels = figure.subplots(1, len(fits), sharex=True, sharey=True)
    lines = np.stack(np.meshgrid(np.linspace(-1, 1, 60), TICKS), axis=2)
    lines = np.vstack([lines, lines[:, :, ::-1]])
    for axes, (title, fit) in zip(panels, fits.items(), strict=True):
        axes.scatter(*target.T, s=5, c="0.7", label="target sample")
        images = fit.transport(lines.reshape(-1, 2)).reshape(lines.shape)
        drawn = axes.plot(*images.T, c="tab:blue", linewidth=0.8)
        drawn[0].set_label("image of a square grid")
        axes.plot(*IMAGES.T, "o", c="tab:red", ms=12, mfc="none", label="known image")
        axes.plot(*fit.transport(LANDMARKS).T, ".", c="tab:red", ms=9, label="mapped landmark")
        axes.set(title=title, aspect="equal")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
