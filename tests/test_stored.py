"""Files that the releases wrote open with the same numbers. They are never written again.

Commit 5d2f50b wrote `models-1` and `pickles-unversioned`, and 426fc30 `models-3` and `pickles-1`.
A folder's `expected.json` gives, for each file, expressions in the opened object `it`, with the
values that its release computed. They use only what the manual shows. A density's `fit_error` is
rounded: it comes from a nearly singular matrix, and the releases' fourth digit varies with the CPU.
"""

import copy
import gzip
import io
import json
import math
import pickle
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sosot_sdp as sosot

STORED = Path(__file__).parent / "stored"
EXPECTED = {
    f"{path.parent.name}/{name}": figures
    for path in sorted(STORED.glob("*/expected.json"))
    for name, figures in json.loads(path.read_text("utf-8")).items()
}
# The points are the same for every file, so they lie far from some fits' data.
pytestmark = pytest.mark.filterwarnings(
    "ignore:Trying to unpickle estimator", "ignore::sosot_sdp.AccuracyWarning"
)


def names(*patterns):
    found = [name for name in EXPECTED if any(map(Path(name).match, patterns))]
    assert found
    return found


def opened(name):
    path = STORED / name
    if path.suffix == ".gz":
        return pickle.loads(gzip.decompress(path.read_bytes()))
    return sosot.load(path) if path.suffix == ".sosot" else sosot.read_results(path)


def points(dimension):
    return np.linspace(0.1, 0.9, 3 * dimension).reshape(3, -1)


def table(columns):
    return pd.DataFrame(points(len(columns)), columns=columns)


def cells():
    anndata, rows = pytest.importorskip("anndata"), points(2)
    genes = pd.DataFrame(index=["a", "b"])
    return anndata.AnnData(0 * rows, var=genes, layers={"log": rows}, obsm={"X_pca": 2 * rows})


def total(array):
    """One number for a large array, which a change in its order moves too."""
    return np.ravel(array) @ np.linspace(1, 2, np.size(array))


def plain(value):
    """As JSON holds it, with None for anything missing."""
    if isinstance(value, pd.DataFrame):
        value = dict(value.items())
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple) or np.ndim(value):
        return [plain(each) for each in value]
    if pd.isna(value):
        return None
    return value.item() if isinstance(value, np.generic) else value


def evaluated(expression, it):
    return plain(eval(expression, globals(), {"it": it}))


def is_same(found, expected):
    if isinstance(expected, dict) and isinstance(found, dict):
        return list(found) == list(expected) and is_same([*found.values()], [*expected.values()])
    if isinstance(expected, list) and isinstance(found, list):
        return len(found) == len(expected) and all(map(is_same, found, expected))
    if isinstance(expected, float) and isinstance(found, float):
        return math.isclose(found, expected, rel_tol=1e-8, abs_tol=1e-12)
    return found == expected


def check(it, name, count=None):
    for expression, expected in list(EXPECTED[name].items())[:count]:
        found = evaluated(expression, it)
        assert is_same(found, expected), f"{expression} is {found}, and was {expected}"


class ModuleRecorder(pickle.Unpickler):
    modules = frozenset()

    def find_class(self, module, name):
        self.modules |= {module}
        return super().find_class(module, name)


def repickled(it):
    # Old pickles load these two by their modules, so the package has yet to hear of them.
    _ = sosot.Variant, sosot.Truth
    reader = ModuleRecorder(io.BytesIO(pickle.dumps(it)))
    loaded = reader.load()
    ours = {module for module in reader.modules if module.startswith(("sosot", "cvxpy"))}
    return loaded, ours - {"sosot_sdp", "sosot_sdp.sklearn"}


@pytest.mark.parametrize("name", names("pickles-*/*"))
def test_a_pickle_has_its_numbers_and_so_do_its_copies(name):
    stored = opened(name)
    loaded, inner_modules = repickled(copy.deepcopy(stored))
    check(stored, name, 2)  # the other figures must pass through it to reach the copy
    check(loaded, name)
    assert not inner_modules


def test_a_density_that_was_stored_with_its_fit_keeps_that_error():
    assert opened("pickles-unversioned/density.pickle.gz").fit_error == 5.619544165891797e-07


@pytest.mark.parametrize("name", names("pickles-*/density*"))
def test_a_copied_density_has_the_error_of_a_new_fit_to_its_values(name):
    grid = np.linspace(0, 1, 16)
    new = sosot.Density.from_values(grid, 1 + 3 * grid, 0, 1)
    assert repickled(opened(name))[0].fit_error == pytest.approx(new.fit_error, rel=1e-8, abs=0)


@pytest.mark.parametrize("name", names("models-*/*"))
def test_a_model_has_its_numbers_and_keeps_them_when_saved_again(name, tmp_path):
    check(model := opened(name), name, 2)
    repickled(model)[0].save(tmp_path / "again.sosot")
    check(sosot.load(tmp_path / "again.sosot"), name)


@pytest.mark.parametrize("name", names("tables/results-*"))
def test_a_results_table_has_its_numbers(name):
    check(opened(name), name)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_the_distances_of_another_release_are_never_replaced(release, tmp_path):
    stored = STORED / "tables" / f"pairwise-{release}.csv"
    groups = {name: np.linspace(0, 1, 40) ** power for power, name in enumerate("abc", 1)}
    with suppress(sosot.InputError):  # only the release that wrote it can resume it
        sosot.pairwise(groups, effort=0.05, out=shutil.copy(stored, tmp_path))
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / stored.name), pd.read_csv(stored))


@pytest.mark.parametrize("name", names("pickles-*/solution*", "pickles-*/problem-*"))
def test_a_problem_solves_again_to_the_same_cost(name):
    stored = opened(name)
    problem = getattr(stored, "problem", stored)
    twin = name.replace("problem-conic", "solution-changed-block").replace("problem", "solution")
    cost = EXPECTED[twin.replace("unverified", "exact")]["it.cost"]
    solution = sosot.solve(problem, "clarabel" if problem.kind == "conic" else "ipm")
    assert solution.verified
    assert solution.cost == pytest.approx(cost, abs=1e-5)


@pytest.mark.parametrize("name", names("pickles-1/fit-*"))
def test_a_fit_s_solution_is_judged_the_same_again(name):
    fit = opened(name)
    solution = fit.block_solution or fit.solution
    again = sosot.certify(solution.problem, solution.gamma, solution.B, solution.theta)
    assert again.error == pytest.approx(solution.certificate.error, abs=1e-10)


@pytest.mark.parametrize("kind", ["kernel", "unbalanced-convex", "table", "mixture-density"])
def test_a_dense_sdp_that_was_not_asked_for_is_solved_now(kind):
    fit, _ = repickled(opened(f"pickles-1/fit-{kind}.pickle.gz"))
    assert fit.solution.verified
    assert fit.solution.problem.kind == "dense"
    assert fit.solution.problem.n_fill == 20


@pytest.mark.parametrize(
    "name",
    [
        "pickles-1/fit-additive-target.pickle.gz",
        "pickles-1/fit-convex-additive.pickle.gz",
        "models-3/convex-entropic.sosot",
    ],
)
def test_a_stored_fit_starts_a_new_one(name):
    x, z = np.random.default_rng(1).random((2, 200, 2))
    fit = sosot.estimate(x, z**4, effort=0.05, fill=20, warm_start=opened(name))
    assert (fit.stage, fit.verified) == ("refined", True)
    assert fit.cost == pytest.approx(1 / 9, abs=0.03)


def test_a_new_process_needs_no_other_import_first():
    chosen = names("pickles-*/fit-table*")
    code = "import gzip, pickle, sys\nfor p in sys.argv[1:]: print(pickle.load(gzip.open(p)).cost)"
    command = [sys.executable, "-c", code, *(STORED / name for name in chosen)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.split() == [str(EXPECTED[name]["it.cost"]) for name in chosen]


def test_a_pickle_from_a_later_release_is_refused():
    with pytest.raises(sosot.InputError, match="Fit"):
        sosot.unpickle("Fit", 99)
