"""A new pickle names kinds and public classes, so that no refactoring can change it."""

import pickle
import pickletools
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
from cases import small_problem

import sosot_sdp as sosot
from sosot_sdp.backends import get_backend
from sosot_sdp.storage.kinds import KINDS, class_of, make

STORED = Path(__file__).parent.parent / "stored"
PUBLIC = {getattr(sosot, name) for name in sosot.__all__}
INTERNAL = {class_of(kind).__name__ for kind in KINDS if class_of(kind) not in PUBLIC}
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def internal_names(value):
    words = {word for _, word, _ in pickletools.genops(pickle.dumps(value)) if type(word) is str}
    modules = {word for word in words if word.startswith("sosot_sdp.")} - {"sosot_sdp.sklearn"}
    return modules | (words & INTERNAL)


@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_names_nothing_internal_and_comes_back(kind):
    value = make(kind, field=[1, 2])
    assert not internal_names(value)
    loaded = pickle.loads(pickle.dumps(value))
    assert (type(loaded), vars(loaded)) == (class_of(kind), {"field": [1, 2]})


@pytest.mark.parametrize(
    "keywords",
    [
        {"standardize": True, "bounds": (None, 9), "unbalanced": 5.0},
        {"components": 1, "refine": False},
        {"backend": "clarabel", "constraints": lambda m: [m.u([0, 0]) == 0]},
    ],
)
def test_a_whole_new_fit_names_nothing_internal(keywords):
    x = np.random.default_rng(0).normal(size=(100, 2))
    fit = sosot.estimate(x, x + 1, effort=0.05, fill=20, **keywords)
    assert not internal_names(fit)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).transport(x), fit.transport(x))


@pytest.mark.parametrize(("kind", "version"), [("Fit", 3), ("a kind to come", 2)])
def test_a_later_version_or_kind_is_refused(kind, version):
    with pytest.raises(sosot.InputError, match=kind):
        sosot.unpickle(kind, version)


def test_a_new_process_loads_users_subclasses_and_pickles_by_kind():
    @dataclass(frozen=True)
    class Cauchy(sosot.Kernel):
        scale: float

        def profile(self, squared_distance, dimension):
            return 1 / (1 + squared_distance / self.scale**2)

        def slope(self, squared_distance, dimension):
            return -2 * self.profile(squared_distance, dimension) ** 2 / self.scale**2

    class Box(sosot.Uniform):
        pass

    class Doubled(sosot.Mahalanobis):
        pass

    class Mine(sosot.Backend):
        name = "mine"

        def run(self, problem, request):
            return get_backend("ipm").run(problem, request)

    problem = small_problem(kernel=Cauchy(0.5), cost=Doubled(2 * np.eye(2)))
    code = """
import pickle, sys
problem, backend, box = pickle.load(sys.stdin.buffer)
print(b"sosot_sdp." in pickle.dumps(problem.u_basis.measure), type(box).__name__, *box.bounds()[1])
import sosot_sdp
print(sosot_sdp.solve(problem, backend).cost)
"""
    given = cloudpickle.dumps((problem, Mine(), Box(0, 2)))
    done = subprocess.run(
        [sys.executable, "-c", code], input=given, capture_output=True, check=True
    )
    *facts, cost = done.stdout.decode().split()
    assert facts == ["False", "Box", "2.0"]
    assert float(cost) == pytest.approx(sosot.solve(problem).cost, rel=1e-9)
