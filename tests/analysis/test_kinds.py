"""`align` where the batches do not hold the same kinds."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist, pdist

import sosot_sdp as sosot
from sosot_sdp.geometry.mixtures import find_mixture

align = partial(sosot.align, effort=0.1)


def clouds(rng, centres, sizes):
    kinds = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    return np.asarray(centres)[kinds] + rng.normal(size=(len(kinds), len(centres[0]))), kinds


def test_a_kind_that_the_batch_lacks_takes_none_of_its_rows():
    rng = np.random.default_rng(0)
    a = rng.normal(size=(500, 2))
    a[:250, 0] += 8
    b = rng.normal(size=(500, 2)) + 0.5
    maps = align([a, b], 0)
    assert maps.verified
    assert maps[1].block_solution.verified
    assert maps.transport(1, b)[:, 0].max() < 4
    np.testing.assert_allclose(maps.transport(1, b).mean(axis=0), a[250:].mean(axis=0), atol=0.05)
    assert maps.table.loc[1, ["rows", "unmatched", "unmatched_target"]].tolist() == pytest.approx(
        [500, 0, 0.5], abs=0.01
    )
    # New rows of the missing kind get their neighbours' correction.
    np.testing.assert_allclose(maps.transport(1, [8.5, 0.5]), [8, 0], atol=0.3)


@pytest.mark.parametrize("is_labelled", [False, True])
def test_a_kind_that_the_reference_lacks_loses_only_the_shift(is_labelled):
    a, b = np.random.default_rng(0).normal(size=(2, 600, 2))
    a[:300, 0] += 7
    b[:240, 0] += 7
    b[480:] += [3, 8]
    labels = [np.repeat(list("pq"), 300), np.repeat(list("pqr"), [240, 240, 120])]
    maps = align([a, b + 0.7], 0, labels if is_labelled else None)
    moved = maps.transport(1, b + 0.7)
    np.testing.assert_allclose(moved[480:].mean(axis=0), b[480:].mean(axis=0), atol=0.15)
    assert np.sqrt(np.mean((moved - b) ** 2)) < 0.2
    assert maps.table.unmatched[1] == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("reference", ["both", "first", None])
def test_pure_batches_keep_their_kinds_and_mix(reference):
    rng, centres = np.random.default_rng(0), np.array([[0.0] * 5, [12, 0, 0, 0, 0]])
    sizes = {"first": [200, 0], "second": [0, 200], "both": [150, 150]}
    shifts = {"first": [0, 4, 0, 0, 0], "second": [1, 0, -2, 0, 0], "both": [0] * 5}
    drawn = {name: clouds(rng, centres + shifts[name], sizes[name]) for name in sizes}
    # Onto "first", no row of "second" has a partner.
    with pytest.warns(sosot.AccuracyWarning) if reference == "first" else np.errstate():
        maps = align({name: rows for name, (rows, _) in drawn.items()}, reference)
    moved = {name: maps.transport(name, rows) for name, (rows, _) in drawn.items()}
    ends = np.array([moved["both"][drawn["both"][1] == k].mean(axis=0) for k in (0, 1)])
    assert pdist(ends)[0] == pytest.approx(12, abs=1)
    for name, end in zip(("first", "second"), ends, strict=True):
        np.testing.assert_allclose(moved[name].mean(axis=0), end, atol=0.3)


@pytest.mark.filterwarnings("ignore:.*no partner")
@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(2, 6), st.integers(3, 6))
def test_no_kind_turns_into_another_when_each_batch_lacks_one(seed, dimension, count):
    rng = np.random.default_rng(seed)
    centres = max(rng.normal(size=(20, count, dimension)), key=lambda each: pdist(each).min())
    centres *= 8 / pdist(centres).min()
    sizes = rng.integers(20, 150, (2, count)) * (1 - np.eye(2, count, dtype=int))
    (y, _), (x, kinds) = (clouds(rng, centres, own) for own in sizes)
    x += (shift := rng.normal(0, 0.7, dimension))
    moved = align([y, x], 0).transport(1, x)
    assert np.mean(cdist(moved, centres).argmin(axis=1) != kinds) < 0.01
    assert np.sqrt(np.mean((moved - x + shift) ** 2)) < 0.45


def test_a_rare_kind_stays_beside_a_reference_in_other_units():
    rng, centres = np.random.default_rng(0), np.array([[0, 0, 0], [8, 0, 0], [0, 9, 0]])
    y, (x, kinds) = clouds(rng, centres, [300, 100, 0])[0], clouds(rng, centres, [150, 300, 8])
    moved = align([y, 20 * x + 500], 0).transport(1, 20 * x + 500)
    np.testing.assert_allclose(moved[kinds == 2].mean(axis=0), x[kinds == 2].mean(axis=0), atol=1.2)
    assert np.sqrt(np.mean((moved - x)[kinds < 2] ** 2)) < 0.2


@pytest.mark.parametrize("reference", [0, None])
def test_a_batch_that_needs_no_correction_gets_none(reference):
    rng, centres = np.random.default_rng(0), 7 * np.eye(3, 5)
    y, x = (clouds(rng, centres, sizes)[0] for sizes in ([200, 100, 100], [50, 250, 0]))
    maps = align([y, x], reference)
    np.testing.assert_allclose(maps.transport(1, x), x, atol=1e-3)
    assert maps.verified
    x[:, 4] += 0.4
    moves = align([y, x], 0).transport(1, x) - x
    assert moves[:, 4].mean() == pytest.approx(-0.4, abs=0.15)


def test_batches_with_no_kind_in_common_are_not_merged():
    rng = np.random.default_rng(0)
    y, x = clouds(rng, [[0, 0], [10, 0]], [150, 150])[0], clouds(rng, [[5, 12]], [200])[0]
    with pytest.warns(sosot.AccuracyWarning):
        maps = align([y, x], 0)
    assert np.abs(maps.transport(1, x) - x).mean() < 0.1
    assert maps.table.unmatched[1] == 1


def test_a_batch_with_no_labels_is_matched_to_the_labelled_kinds():
    rng, centres = np.random.default_rng(0), np.array([[0, 0], [8, 0], [0, 8]])
    (y, kinds), (x, _) = clouds(rng, centres, [200, 200, 0]), clouds(rng, centres, [0, 200, 100])
    moved = align([y, x + 1], 0, [kinds, None]).transport(1, x + 1)
    assert np.sqrt(np.mean((moved - x) ** 2)) < 0.25


@pytest.mark.parametrize("components", [None, 2])
def test_a_kind_of_high_counts_stays_high_and_whole(components):
    rng = np.random.default_rng(0)
    kinds = rng.permutation(300) < 60
    y = rng.poisson([10, 10, 0.5], (300, 3))
    x = rng.poisson(np.where(kinds[:, None], [13, 10, 60], [13, 10, 0.5]))
    batches = [sparse.csr_array(z) if components else z for z in (y, x)]
    moved = align(batches, 0, components=components).transport(1, x)
    assert not (moved % 1).any()
    assert moved.min() == 0
    assert moved[kinds, 2].mean() == pytest.approx(60, abs=5)
    assert moved[~kinds, 0].mean() == pytest.approx(10, abs=0.7)


@pytest.mark.parametrize("dimension", [1, 3, 25])
def test_a_mixture_has_the_clusters_that_were_planted(dimension):
    rng, centres = np.random.default_rng(0), np.outer([0, 7, 16], np.eye(dimension)[0])
    for sizes in ([600], [400, 200, 12]):
        found = find_mixture(sosot.Samples(clouds(rng, centres, sizes)[0]), rng)
        assert sorted(found.sizes, reverse=True) == pytest.approx(sizes, abs=2)


@pytest.mark.filterwarnings("ignore:.*(tails|extreme)")
@pytest.mark.parametrize("law", ["exponential", "lognormal"])
@pytest.mark.parametrize("gap", [0, 40])
def test_skewed_kinds_lose_their_gain_and_shift(law, gap):
    rng = np.random.default_rng(0)
    y, x = getattr(rng, law)(size=(2, 500, 2)) + gap * (rng.random((2, 500, 1)) < 0.5)
    moved = align([y, 3 * x + [10, 0]], 0).transport(1, 3 * x + [10, 0])
    assert np.median(np.abs(moved - x)) < 0.15


@pytest.mark.filterwarnings("ignore:.*(tails|extreme)")
def test_a_shift_of_several_clusters_widths_is_not_taken_for_none():
    rng = np.random.default_rng(0)
    y, x = rng.lognormal(size=(2, 500, 1)) + 30 * (rng.random((2, 500, 1)) < [[[0.5]], [[0.3]]])
    assert np.median(np.abs(align([y, x + 5], 0).transport(1, x + 5) - x)) < 0.3


def test_near_kinds_that_one_side_lacks_do_not_draw_the_shared_one_away():
    rng, centres = (
        np.random.default_rng(0),
        np.array([[-3.6, -2.8], [6.3, -2.8], [0.6, 0], [4.1, 3.8]]),
    )
    y, (x, kinds) = (
        clouds(rng, centres, [0, 240, 260, 0])[0],
        clouds(rng, centres, [170, 150, 0, 180]),
    )
    moved = align([y, x + 0.5], 0).transport(1, x + 0.5)
    assert np.mean(cdist(moved, centres).argmin(axis=1) != kinds) < 0.02


def test_a_kind_that_nobody_labelled_stays():
    rng, centres = np.random.default_rng(0), np.array([[0, 0], [8, 0], [8, 10]])
    (y, own), (x, kinds) = clouds(rng, centres, [150, 150, 0]), clouds(rng, centres, [99, 99, 99])
    moved = align([y, x + 1], 0, [own, np.where(kinds == 2, np.nan, kinds)]).transport(1, x + 1)
    assert np.sqrt(np.mean((moved - x) ** 2)) < 0.3


def test_many_small_labelled_kinds_lose_the_shift():
    rng = np.random.default_rng(0)
    centres, kinds = 10 * rng.normal(size=(30, 3)), rng.integers(30, size=(2, 150))
    y, x = centres[kinds] + rng.normal(size=(2, 150, 3))
    moved = align([y, x + 3], 0, list(kinds)).transport(1, x + 3)
    assert np.abs(np.mean(moved - x, axis=0)).max() < 0.3


def test_two_valued_columns_are_part_of_a_row_s_kind():
    rng = np.random.default_rng(0)
    y, x = (
        np.c_[rng.normal(m, 1, (500, 2)), rng.random((500, 3)) < p] for m, p in [(0, 0.3), (1, 0.6)]
    )
    moved = align([y, x], 0).transport(1, x)
    assert np.mean(moved[:, 2:] != x[:, 2:]) < 0.005
    np.testing.assert_allclose(moved[:, :2].mean(axis=0), 0, atol=0.2)
