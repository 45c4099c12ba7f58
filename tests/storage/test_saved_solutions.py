import json
import zipfile
from functools import cache

import numpy as np
import pytest
from cases import clouds, planted_blocks, small_problem

import sosot_sdp as sosot

FUNCTIONS = ("transport", "inverse_transport", "u", "v")
POINTS = clouds()[0][:5]
PROBLEMS = {
    "dense": lambda: small_problem(nystrom=20),
    "mahalanobis": lambda: small_problem(nystrom=20, cost=sosot.Mahalanobis([[2, 0.5], [0.5, 1]])),
    "block": lambda: planted_blocks(scales=np.array([2, 0.5]), columns=("a", "b")).problem,
    "target's block": lambda: planted_blocks(side=1).problem,
}


@cache
def solved(name):
    if name != "changed":
        return sosot.solve(PROBLEMS[name]())
    model = sosot.primal_model(PROBLEMS["block"]())
    return sosot.solve(model.changed(model.u(POINTS[0]) == 0), "clarabel")


def version_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("sosot-model.json"))["version"]


@pytest.mark.parametrize("name", [*PROBLEMS, "changed"])
def test_a_saved_solution_has_the_same_functions(tmp_path, name):
    solution, path = solved(name), tmp_path / "model.sosot"
    solution.save(path)
    model = sosot.load(path)
    assert (model.cost, model.columns, model.verified) == (solution.cost, solution.columns, True)
    for function in FUNCTIONS:
        found, expected = (getattr(result, function)(POINTS) for result in (model, solution))
        np.testing.assert_allclose(found, expected, atol=1e-12)
    found, expected = (r.constraint_function(POINTS, POINTS[::-1]) for r in (model, solution))
    np.testing.assert_allclose(found, expected, atol=1e-12)
    assert f"solved by {solution.backend}" in model.summary()
    assert "nan" not in model.summary()
    assert ("your changes" in model.method) == (name == "changed")
    before = path.read_bytes()
    model.save(path)
    assert (version_of(path), path.read_bytes()) == (4, before)


def test_an_unverified_solution_is_saved_as_one(tmp_path):
    with pytest.warns(sosot.UnverifiedWarning):
        sosot.solve(small_problem(), max_iter=2).save(tmp_path / "model.sosot")
    model = sosot.load(tmp_path / "model.sosot")
    assert not model.verified
    assert "max_iter" in model.warnings[0]


def test_what_cannot_be_saved_leaves_no_file(tmp_path):
    cost = sosot.ConvexCost(lambda z: np.cosh(z).sum(axis=1), np.sinh)
    exact = sosot.build_problem(
        sosot.Uniform(0, 1), np.linspace(0, 1, 40), 4, sosot.Gaussian(1), lambda1=1, lambda2=1
    )
    empty = sosot.Solution(
        point=sosot.Point.missing(exact),
        status=sosot.Status.FAILED,
        backend="b",
        formulation="dual",
    )
    for solution, message in [
        (sosot.solve(small_problem(cost=cost)), "ConvexCost"),
        (sosot.solve(exact), "Uniform"),
        (empty, "failed"),
    ]:
        with pytest.raises(sosot.InputError, match=message):
            solution.save(tmp_path / "model.sosot")
    assert not list(tmp_path.iterdir())
