"""One label in two spellings is refused, in a file and in Python, and true labels stay apart."""

import numpy as np
import pandas as pd
import pytest

import sosot_sdp as sosot
from sosot_sdp.files import read_table
from sosot_sdp.tables.groups import read_groups
from sosot_sdp.tables.reader import Reading


def table(labels):
    return pd.DataFrame({"x": np.random.default_rng(0).random(len(labels)), "g": labels})


@pytest.mark.parametrize(
    ("usual", "slip"),
    [("north", "North"), ("north", "north."), ("T cell", "T  cell"), ("day 1", "Day1"), ("f", "F")],
)
def test_two_spellings_are_both_named(tmp_path, usual, slip):
    frame = table([usual] * 9 + [slip] + ["south"] * 5 + ["west"] * 5)
    frame.to_csv(path := tmp_path / "a.csv", index=False)
    for call in [
        lambda: read_table(path, by="g"),
        lambda: read_table(path, by="g", groups=[usual, "south"]),
        lambda: sosot.pairwise(frame, by="g"),
        lambda: sosot.align([frame[:9], frame[9:]], labels="g"),
    ]:
        with pytest.raises(sosot.InputError) as error:
            call()
        assert all(repr(label) in str(error.value) for label in (usual, slip))
    for groups in (["south", "west"], [usual, slip]):
        assert list(read_table(path, by="g", groups=groups).groups()) == groups


@pytest.mark.parametrize(
    "labels",
    [
        ["CD4+", "CD4-", "CD4"],
        ["AA"] * 20 + ["Aa", "aa"],
        ["AaBb", "aabb"],
        ["A", "a"],
        ["1.5", "15", "1 5"],
        ["?", "."],
    ],
)
def test_labels_that_truly_differ_stay_apart(tmp_path, labels):
    (frame := table(labels * 2)).to_csv(path := tmp_path / "a.csv", index=False)
    assert read_table(path, by="g").labels.tolist() == labels * 2
    assert set(read_groups(frame, "g", Reading()).inputs) == set(labels)
