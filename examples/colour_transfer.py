"""Give one photograph the colours of another, by transporting its pixels in RGB space.

The photographs are scikit-learn's samples, both from Flickr under CC BY 2.0
(https://creativecommons.org/licenses/by/2.0/): china.jpg by danielbuechele and flower.jpg by
vultilion. The picture that this script draws holds a recoloured version of the first.

    python examples/colour_transfer.py [FOLDER] [--effort 1]    # draws FOLDER/colour_transfer.png
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_sample_image

import sosot_sdp as sosot

CREDIT = (
    "Photographs by danielbuechele (left, and recoloured) and vultilion (right), Flickr, CC BY 2.0"
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results"))
    parser.add_argument("--effort", type=float, default=1.0)
    arguments = parser.parse_args()

    source, target = load_sample_image("china.jpg"), load_sample_image("flower.jpg")
    x, y = source.reshape(-1, 3), target.reshape(-1, 3)

    # A few thousand pixels fix the map, which then moves all 273,280.
    rng = np.random.default_rng(0)
    some = rng.choice(x, 4000), rng.choice(y, 4000)
    fit = sosot.estimate(*some, bounds=(0, 255), effort=arguments.effort)
    colours, places = np.unique(x, axis=0, return_inverse=True)
    moved = fit.transport(colours).round().astype(np.uint8)[places.ravel()]

    print(fit.summary(remarks=False))
    before, after = (
        sosot.sliced_w2(rng.choice(p, 20_000), rng.choice(y, 20_000)) for p in (x, moved)
    )
    print(f"\nsliced W2 on new pixels: {before:.3g} before, {after:.3g} after")
    print(f"{before / after:.1f} times closer to the target")

    path = arguments.folder / "colour_transfer.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    draw({"source": source, "transported": moved.reshape(source.shape), "target": target}, path)
    print(f"drew {path}\n{CREDIT}")


def draw(images: dict[str, np.ndarray], path: Path) -> None:
    figure = Figure(figsize=(12, 6.6), layout="constrained")
    for (above, below), (title, image) in zip(figure.subplots(2, 3).T, images.items(), strict=True):
        above.imshow(image)
        above.set_title(title)
        above.set_axis_off()
        pixels = image.reshape(-1, 3)[::53]
        below.scatter(pixels[:, 0], pixels[:, 2], c=pixels / 255, s=4)
        below.set(xlabel="red", ylabel="blue", xlim=(-5, 260), ylim=(-5, 260), facecolor="0.85")
    figure.supxlabel(CREDIT, fontsize="small")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
