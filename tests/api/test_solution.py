import pickle

import numpy as np
import pandas as pd
import pytest
from cases import clouds, numerical_gradient, small_problem

import sosot_sdp as sosot

X, Y = clouds()
NEW = np.random.default_rng(5).random((9, 2))
VARIANTS = {
    "paper": {},
    "two kernels": {
        "kernel": (sosot.Sobolev(3.2), sosot.Gaussian(0.3)),
        "joint_kernel": sosot.Sobolev(3),
    },
    "monomials": {"polynomial_degree": 1},
    "all options": {
        "nystrom": 9,
        "polynomial_degree": 2,
        "difference_features": True,
        "max_rank": 9,
    },
}


@pytest.fixture(scope="module", params=VARIANTS)
def solution(request):
    return sosot.solve(small_problem(**VARIANTS[request.param]))


def test_the_cost_is_the_mean_of_the_potentials(solution):
    assert solution.u(X).mean() + solution.v(Y).mean() == pytest.approx(solution.cost, abs=1e-9)


def test_the_maps_are_gradients_of_the_potentials(solution):
    for moved, potential in (
        (solution.transport, solution.u),
        (solution.inverse_transport, solution.v),
    ):
        np.testing.assert_allclose(moved(NEW), NEW - numerical_gradient(potential, NEW), atol=1e-6)


def test_the_model_meets_the_constraint_at_the_pairs_and_is_a_square_elsewhere(solution):
    pairs = solution.problem.fill_x, solution.problem.fill_y
    np.testing.assert_allclose(
        solution.sos_model(*pairs), solution.constraint_function(*pairs), atol=1e-7
    )
    assert (solution.sos_model(NEW, NEW[::-1]) >= 0).all()


def test_it_pickles(solution):
    copy = pickle.loads(pickle.dumps(solution))
    np.testing.assert_array_equal(copy.transport(NEW), solution.transport(NEW))


@pytest.mark.parametrize("formulation", ["dual", "primal"])
@pytest.mark.parametrize("backend", ["ipm", "barrier", "scs", "clarabel"])
def test_potentials_are_the_papers_at_new_points(backend, formulation):
    problem, kernel = small_problem(), sosot.Gaussian(0.4)
    solution = sosot.solve(problem, backend, formulation)
    u = kernel(NEW, X).mean(axis=1) - kernel(NEW, problem.fill_x) @ solution.gamma
    np.testing.assert_allclose(solution.u(NEW), u / (2 * problem.lambda2), atol=1e-6)


def test_the_model_at_new_pairs_is_the_operator_on_the_features():
    problem, kernel = small_problem(), sosot.Gaussian(0.4)
    solution, inverse = sosot.solve(problem), np.linalg.inv(problem.phi)
    k = kernel(np.hstack([problem.fill_x, problem.fill_y]), np.hstack([NEW, NEW[::-1]]))
    expected = np.diag(k.T @ inverse @ solution.B @ inverse.T @ k)
    np.testing.assert_allclose(solution.sos_model(NEW, NEW[::-1]), expected, atol=1e-10)


def test_shapes_come_back_as_they_went_in():
    plane, line = sosot.solve(small_problem()), sosot.solve(small_problem(1))
    np.testing.assert_array_equal(plane.transport(NEW[3]), plane.transport(NEW)[3])
    assert plane.u(NEW[3]) == plane.u(NEW)[3]
    assert plane.transport(NEW[:0]).shape == (0, 2)
    assert plane.constraint_function(NEW[0], NEW).shape == (9,)
    assert [line.transport(p).shape for p in (NEW[:, 0], NEW[:, :1], 0.5)] == [(9,), (9, 1), ()]
    with pytest.raises(sosot.InputError, match=r"\(n, 2\)"):
        plane.transport(np.ones((4, 3)))
    with pytest.raises(sosot.InputError, match=r"x has \d+ rows"):
        plane.sos_model(NEW, NEW[:4])


def test_frames_are_matched_by_name():
    x, y = (pd.DataFrame(points, columns=["a", "b"]) for points in (X, Y))
    problem = sosot.build_problem(
        x, y[["b", "a"]], 16, sosot.Gaussian(0.4), lambda1=0.02, lambda2=0.05
    )
    named, plain = sosot.solve(problem), sosot.solve(small_problem())
    query = x[["b", "a"]].iloc[5:8]
    expected = pd.DataFrame(plain.transport(X[5:8])[:, ::-1], query.index, ["b", "a"])
    pd.testing.assert_frame_equal(named.transport(query), expected)
    pd.testing.assert_series_equal(named.transport(query.iloc[0]), expected.iloc[0])
    with pytest.raises(sosot.InputError, match=r"\['a', 'c'\]"):
        named.u(x.rename(columns={"b": "c"}))


def test_a_map_from_a_kernel_with_no_gradient_warns():
    solution = sosot.solve(
        small_problem(kernel=sosot.Sobolev(1.5), joint_kernel=sosot.Sobolev(2.5))
    )
    with pytest.warns(sosot.AccuracyWarning, match="Sobolev") as caught:
        assert np.isfinite(solution.transport(solution.problem.fill_x)).all()
    assert caught[0].filename == __file__
