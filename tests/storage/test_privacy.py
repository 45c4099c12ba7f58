"""No row comes back from a saved file. The search knows only the format in docs/models.md."""

import gzip
import io
import json
import pickle
import re
import zipfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

import sosot_sdp as sosot
from sosot_sdp.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::sosot_sdp.AccuracyWarning")

STORED = Path(__file__).parent.parent / "stored"
RNG = np.random.default_rng(0)
X = RNG.uniform(-1, 1, (200, 2))
Y, Z = (np.tanh(4 * side) + side / 5 for side in RNG.uniform(-1, 1, (2, 160, 2)))
X, Y, Z = (3 + side * [1, 2] for side in (X, Y, Z + 0.3))
LINES = X[:, :1], Y[:, :1]
TAILS = X[:, :1], 1 + (X[:, 1:] - 3) ** 5 + X[:, 1:] / 100
MIXING = RNG.normal(size=(2, 6))
WIDE = [side @ MIXING + RNG.normal(0, 0.05, (len(side), 6)) for side in (X, Y)]
SAME = 1e-9  # far above rounding, and far below what chance gives among so few numbers
quick = partial(sosot.estimate, effort=0.05)
dense = partial(quick, refine=False, fill=40, max_rank=12)


def document(path):
    with zipfile.ZipFile(path) as archive:

        def resolve(fields):
            if fields.keys() != {"array"}:
                return fields
            return np.load(io.BytesIO(archive.read(fields["array"])))

        return json.loads(archive.read("sosot-model.json"), object_hook=resolve)


def parts(value):
    yield value
    if isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from parts(part)


def stored_points(model, dimension):
    """Every array that could list points, with any projection undone."""
    for part in parts(model):
        if isinstance(part, np.ndarray) and part.shape[-1:] == (dimension,):
            yield part.reshape(-1, dimension)
        elif isinstance(part, dict) and np.shape(part.get("projection")) == (dimension, dimension):
            yield part["centres"] @ np.linalg.inv(part["projection"]).T


def differences(first, second):
    """The row by which two cells would differ, if these were plain means of five rows or more."""
    nearest = second[KDTree(second).query(first)[1]]
    return np.vstack([first + size * (first - nearest) for size in range(5, 20)])


def guesses(model):
    """Points in the units of the fit: as they stand, from each side's aligned units, and more."""
    means, roots, scale = (model["alignment"][key] for key in ("means", "roots", "scale"))
    found = [p[np.isfinite(p).all(axis=1)] for p in stored_points(model, means.shape[1])]
    points = np.vstack(found)
    yield points * (1 if model["scales"] is None else 1 / model["scales"])
    yield points
    sets = [p for p in found if len(p) > 6]
    points = np.vstack([points, *(differences(a, b) for a in sets for b in sets if a is not b)])
    for mean, root in zip(means, roots, strict=True):
        yield mean + scale * points @ np.linalg.inv(root).T
    if reach := (model.get("limits") or {}).get("reach", np.empty(0)).tolist():
        # Release 0.2 widened each range by as much again.
        thirds = np.array([[2, 1], [1, 2]]) / 3 @ np.nan_to_num(reach, posinf=0, neginf=0)
        yield np.vstack(thirds) / (1 if model["scales"] is None else model["scales"])


def in_fit_units(model, rows):
    if found := model.get("components"):
        return (rows - found["centre"]) / found["scales"] @ found["axes"].T
    return rows if model["scales"] is None else rows / model["scales"]


def among(wanted, found):
    """Which of the (n,) `wanted` numbers are found."""
    found = np.ravel(found)
    return KDTree(found[np.isfinite(found), None]).query(wanted[:, None])[0] < SAME


def at_a_bend(model, rows):
    """Which rows lie where a sigmoid of the additive features is steepest."""
    alignment, found = model["alignment"], np.zeros(len(rows), bool)
    for term in parts(model["potentials"]):
        if isinstance(term, dict) and np.shape(term.get("directions"))[:2] == (1, 2):
            for mean, root in zip(alignment["means"], alignment["roots"], strict=True):
                z = (rows - mean) @ root.T / alignment["scale"]
                gaps = z @ np.diff(term["directions"][0], axis=0)[0].T
                found |= (np.abs(gaps + np.diff(term["offsets"], axis=0)) < SAME).any(axis=1)
    return found


def recovered(path, *samples):
    """How many rows the file gives, whole or in any one column."""
    saved, rows = document(path), np.vstack(samples)
    numbers = [part for part in parts(saved) if isinstance(part, np.ndarray | float)]
    found = among(rows.ravel(), np.concatenate(numbers, axis=None)).reshape(rows.shape).any(axis=1)
    for model in saved.get("batches", [saved]):
        own, points = in_fit_units(model, rows), np.vstack(list(guesses(model)))
        found |= KDTree(points).query(own)[0] < SAME
        # The many differences would hit single values by chance, so only the ends are tried.
        for column, values in zip(own.T, points.T, strict=True):
            found |= among(column, values) & np.isin(column, ends(model, samples))
        found |= at_a_bend(model, own)
    if saved.get("points") is not None:  # a barycentre's, which a map moves back only roughly
        for name in (maps := sosot.load(path)):
            back = KDTree(maps.inverse_transport(name, saved["points"]))
            for start, side in zip(np.cumsum([0, *map(len, samples)]), samples, strict=False):
                distances, points = back.query(side)
                near = distances < KDTree(side).query(side, [2])[0][:, 0]
                # A row counts if a point is nearer than any row. Few have their own by chance.
                found[start : start + len(side)] |= near & (len({*points[near]}) > len(side) / 2)
    return int(found.sum())


def ends(model, samples):
    return np.array([np.sort(in_fit_units(model, side), axis=0)[[0, -1]] for side in samples])


def solved(samples, fill, kernel=None, **settings):
    settings = {"lambda1": 0.02, "lambda2": 0.1} | settings
    problem = sosot.build_problem(*samples, fill, kernel or sosot.Gaussian(1.0), **settings)
    return sosot.solve(problem)


def changed(solution):
    model = sosot.primal_model(solution.problem)
    return sosot.solve(model.changed(model.u(np.full(2, 3.0)) == 0), "clarabel")


@cache
def kernel_fit():
    return quick(X, Y, families=["isotropic kernel", "anisotropic kernel"], standardize=True)


@cache
def exact_fit():
    return dense(*LINES, nystrom=None, kernel=sosot.Sobolev(3))


@cache
def barycentre():
    return sosot.barycenter([X, X[:40] + 1], effort=0.05)


BATCHES = {"x": X[:60], "y": Y[:40], "z": Z[:40]}
COPIES = np.repeat(Y[:30], 5, axis=0)
PANEL = np.c_[X[:180, 0], np.repeat(Y[:30, 1].round(3), 6)]  # a column that each person keeps
KINDS = {
    "default": lambda: (quick(X, Y), X, Y),
    "kernels": lambda: (kernel_fit(), X, Y),
    "entropic": lambda: (quick(X, Y, families="entropic"), X, Y),
    "additive": lambda: (quick(*TAILS, families="additive"), *TAILS),
    "soft maxima": lambda: (quick(X, Y, families="soft maxima"), X, Y),
    "gaussian": lambda: (quick(X, X + 1), X, X + 1),
    "unbalanced": lambda: (quick(X, Y, unbalanced=1.0, nystrom=30), X, Y),
    "components": lambda: (quick(*WIDE, components=2, nystrom=30), *WIDE),
    "dense": lambda: (dense(*LINES), *LINES),
    "exact dense": lambda: (exact_fit(), *LINES),
    "block solution": lambda: (kernel_fit().block_solution, X, Y),
    "exact solution": lambda: (solved((X, Y), sosot.SampleFill(30)), X, Y),
    "spanned embedding": lambda: (solved(LINES, sosot.GraphFill(40), ridge=1e-4), *LINES),
    "nystrom solution": lambda: (solved((X, Y), sosot.SampleFill(30), nystrom=200), X, Y),
    "changed solution": lambda: (changed(solved((X, Y), sosot.SampleFill(8))), X, Y),
    "align": lambda: (
        sosot.align(BATCHES, "x", same_composition=True, effort=0.05),
        *BATCHES.values(),
    ),
    "barycentre": lambda: (barycentre(), X, X[:40] + 1),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.sosot"


@pytest.mark.parametrize("kind", KINDS)
def test_no_row_is_recovered(kind, path):
    result, *samples = KINDS[kind]()
    assert (getattr(result, "stage", "") == "gaussian") == (kind == "gaussian")
    result.save(path)
    assert recovered(path, *samples) == 0


@pytest.mark.parametrize("rows", [COPIES, PANEL], ids=["copies", "panel"])
def test_one_person_s_many_rows_make_no_limit_or_quantile(rows, path):
    quick(X, rows).save(path)
    stored = [part for part in parts(document(path)["marginals"]) if isinstance(part, np.ndarray)]
    assert not among(rows[:, 1], np.concatenate(stored, axis=None)).any()


def test_the_commands_save_no_row(tmp_path, path):
    tables = [str(tmp_path / name) for name in ("x.npy", "y.npy")]
    for table, side in zip(tables, sides := (X[:20], X[:20] + 1), strict=True):
        np.save(table, side)
    for command in ("estimate", "align"):
        assert main([command, *tables, "--effort", "0.05", "--save", str(path)]) == 0
        assert recovered(path, *sides) == 0


@pytest.mark.parametrize("kind", ["kernel", "convex-entropic", "dense", "dense-exact"])
def test_the_same_search_finds_rows_in_the_files_of_release_0_2(kind):
    fit = pickle.loads(gzip.decompress((STORED / f"pickles-1/fit-{kind}.pickle.gz").read_bytes()))
    rows = fit.target[0].points
    if kind == "kernel":  # whose centres and anchors are the source's
        rows = fit.alignment.restore(0, fit.dense.data.sides[0].points)
    assert recovered(STORED / f"models-3/{kind}.sosot", rows) >= 10


def test_the_same_search_finds_the_rows_of_that_release_s_barycentre():
    maps = pickle.loads(gzip.decompress((STORED / "pickles-1/barycenter.pickle.gz").read_bytes()))
    fit = max(maps.fits.values(), key=lambda each: each.sizes[0])
    rows = fit.alignment.restore(0, fit.dense.data.sides[0].points)
    assert recovered(STORED / "models-3/barycenter.sosot", rows) >= 10


def test_sobol_pairs_are_not_kept_since_they_show_each_column_s_ends(path):
    solution = solved((X, Y), 16)
    solution.save(path)
    centres = document(path)["potentials"][0]["terms"][0]["centres"]
    assert not among(solution.problem.fill_x.ravel(), centres).any()


@pytest.mark.parametrize("count", [10, 11, 16])
def test_means_of_a_small_sample_s_parts_leave_no_row_over(count, path):
    x, y = X[:count], Y[:count]
    quick(x, y, nystrom=30).save(path)
    saved = document(path)
    middles, means = saved["limits"]["reach"].sum(axis=1), saved["alignment"]["means"]
    assert recovered(path, x, y) == 0
    assert not among(np.vstack([x, y]).ravel(), count * means - 5 * middles).any()


@pytest.mark.parametrize(
    "settings",
    [{}, {"kernel": sosot.Sobolev(3.5)}, {"cost": sosot.Mahalanobis([[2, 0.5], [0.5, 1]])}],
    ids=["gaussian", "sobolev", "mahalanobis"],
)
def test_a_saved_exact_solution_maps_as_nearly_as_its_note_says(settings, path):
    solution = solved((X, Y), sosot.SampleFill(30), **settings)
    solution.save(path)
    model = sosot.load(path)
    (stated,) = map(float, re.findall(r"by (\S+) of", model.notes[-1]))
    assert stated < 0.005
    for name, rows in (("transport", X), ("inverse_transport", Y)):
        found, wanted = (getattr(result, name)(rows) for result in (model, solution))
        assert np.linalg.norm(found - wanted) < 2 * stated * np.linalg.norm(wanted - wanted.mean(0))
    assert np.abs(model.u(X) - solution.u(X)).max() < 0.005 * np.ptp(solution.u(X))


def test_a_saved_exact_fit_maps_as_the_fit_does(path):
    exact_fit().save(path)
    np.testing.assert_allclose(
        sosot.load(path).transport(LINES[0]), exact_fit().transport(LINES[0]), atol=2e-3
    )


def test_a_small_exact_solution_has_fewer_free_numbers_than_its_rows(path):
    solved([side[:20] for side in LINES], 12, sosot.Sobolev(3.5)).save(path)
    for potential in document(path)["potentials"]:
        assert sum(len(term["coefficients"]) for term in potential["terms"]) <= 10


def test_a_saved_barycentre_keeps_its_place_and_its_spread(path):
    maps = barycentre()
    maps.save(path)
    saved = sosot.load(path)
    mean, covariance = sosot.Samples(saved.points, saved.point_weights).moments()
    assert saved.point_weights.min() >= 5 / len(X) - 1e-12
    np.testing.assert_allclose(mean, maps.points.mean(axis=0), atol=0.02)
    np.testing.assert_allclose(np.diag(covariance), maps.points.var(axis=0), rtol=0.1)


def test_warnings_reach_the_file_without_their_rows(path):
    labels = [f"Ann. The map was fitted\n{k}. A sample misses" for k in range(len(X))]
    extreme = pd.DataFrame(X, labels).copy()
    extreme.iloc[7, 0] = 4321.0
    tailed = pd.DataFrame(X - 3, labels)
    tailed.iloc[:2, 0] = 9.87, -9.87
    for result, value in [
        (quick(extreme[:40], X[:40], nystrom=30), "4321"),
        (quick(tailed, X - 3, nystrom=30), "9.87"),
        (sosot.align([X[:40], extreme[:40]], 0, same_composition=True, effort=0.05), "4321"),
    ]:
        result.save(path)
        text = " ".join(part for part in parts(document(path)) if isinstance(part, str))
        assert all(word in " ".join(result.warnings) for word in ("Ann", value))
        assert not any(word in text for word in ("Ann", value))
        assert len(sosot.load(path).warnings) == len(result.warnings)


def lone_row():
    x = WIDE[0].copy()
    x[0] *= 100
    return quick(x, WIDE[0], components=2, nystrom=30)


REFUSED = {
    "one row": lambda: quick(X[:1], Y),
    "two rows": lambda: quick(X, Y[:2]),
    "two rows, dense": lambda: dense(X[:2], Y[:40]),
    "copies of three rows": lambda: quick(np.tile(X[:3], (4, 1)), Y),
    "one heavy row": lambda: quick(X, X + 1, np.r_[1e6, np.ones(len(X) - 1)], nystrom=30),
    "components": lambda: quick(WIDE[0][:2], WIDE[1], components=2),
    "an axis of one row": lone_row,
    "block solution": lambda: sosot.solve(quick(X[:4], Y).block_solution.problem),
    "exact solution": lambda: solved((X[:3], Y), 8),
    "nystrom solution": lambda: solved((X[:3], Y), 8, nystrom=5),
    "a bump at each row": lambda: solved((X, Y), 8, sosot.Gaussian(0.03), lambda2=1e-3),
    "a batch": lambda: sosot.align([X, Y[:2]], 0, effort=0.05),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_a_model_that_would_give_a_row_is_refused(kind, path):
    result = REFUSED[kind]()
    with pytest.raises(sosot.InputError, match="pickle"):
        result.save(path)
    assert not path.exists()


def test_few_values_that_many_rows_share_are_saved(path):
    counts = np.full(3, 40)
    quick(X[:3], Y[:3], counts, counts, counts=True).save(path)
    assert sosot.load(path).sizes == (3, 3)
