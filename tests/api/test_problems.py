import dataclasses

import numpy as np
import pandas as pd
import pytest
from cases import clouds, paper_problem, small_problem

import sosot_sdp as sosot
from sosot_sdp import Gaussian, InputError, Samples, Sobolev

X, Y = clouds()
MU, NU = Samples(X), Samples(Y + 3)


def rng():
    return np.random.default_rng(0)


def test_the_factors_reproduce_the_papers_matrices():
    k_x, k_y, k_xy = Gaussian(0.3), Sobolev(2.5), Sobolev(3, 0.5)
    p = small_problem(kernel=(k_x, k_y), joint_kernel=k_xy)
    w = k_x(p.fill_x, X).mean(axis=1) + k_y(p.fill_y, Y).mean(axis=1)
    np.testing.assert_allclose(p.phi.T @ p.phi, k_xy(np.hstack([p.fill_x, p.fill_y])), atol=1e-12)
    np.testing.assert_allclose(p.psi.T @ p.psi, k_x(p.fill_x) + k_y(p.fill_y), atol=1e-12)
    np.testing.assert_allclose(p.psi.T @ p.omega, w, atol=1e-12)
    assert p.omega @ p.omega == pytest.approx(k_x(X).mean() + k_y(Y).mean(), abs=1e-12)


def test_pivoting_succeeds_where_plain_cholesky_fails():
    problem = paper_problem(200)
    gram = Gaussian(0.1**0.5)(np.hstack([problem.fill_x, problem.fill_y]))
    with pytest.raises(np.linalg.LinAlgError):
        np.linalg.cholesky(gram)
    assert problem.rank < 200
    np.testing.assert_allclose(problem.phi.T @ problem.phi, gram, atol=2e-12)


def test_difference_features_make_zero_potentials_feasible_at_any_rank():
    problem = small_problem(max_rank=3, difference_features=True)
    assert problem.rank == 3
    np.testing.assert_allclose(problem.sos_values(np.diag([0, 0.5, 0.5])), problem.costs)


def test_nystrom_on_enough_points_is_the_exact_problem():
    exact, nystrom = (sosot.solve(small_problem(d=1, nystrom=m)) for m in (None, 100))
    assert nystrom.cost == pytest.approx(exact.cost, abs=1e-6)
    assert nystrom.potentials[0].measure is None


def test_counts_are_repeated_rows_and_zero_weights_are_no_rows():
    counts = np.arange(len(X)) % 3
    far = np.vstack([X, [[1e6, 1e6]]])
    a, b = (
        sosot.solve(sosot.build_problem(mu, Y, 16, Gaussian(0.4), lambda1=0.1, lambda2=0.1))
        for mu in (Samples(far, [*counts, 0]), np.repeat(X, counts, axis=0))
    )
    assert a.cost == pytest.approx(b.cost, abs=1e-9)


def test_a_problem_is_frozen_and_leaves_its_inputs_alone():
    fill = (X[:5].copy(), Y[:5].copy())
    problem = small_problem(fill=fill)
    fill[0][:] = 0
    np.testing.assert_array_equal(problem.fill_x, X[:5])
    with pytest.raises(ValueError, match="read-only"):
        problem.phi[0, 0] = 2
    with pytest.raises(InputError, match="lambda1"):
        dataclasses.replace(problem, lambda1=0)


@pytest.mark.parametrize("design", [sosot.SobolFill, sosot.UniformFill])
def test_box_designs_cover_their_boxes(design):
    x, y = design(200, x_box=([0, -4], [1, 4])).pairs(MU, NU, rng())
    np.testing.assert_allclose([x.min(axis=0), x.max(axis=0)], [[0, -4], [1, 4]], atol=0.2)
    assert (y >= NU.points.min(axis=0)).all()
    assert (y <= NU.points.max(axis=0)).all()


def test_sobol_pairs_are_stratified():
    x, y = sosot.SobolFill(64, x_box=(0, 1), y_box=(0, 1)).pairs(MU, NU, rng())
    for column in np.hstack([x, y]).T:
        assert sorted((column * 64).astype(int)) == list(range(64))


def test_sample_fill_follows_the_weights():
    x, y = sosot.SampleFill(4000).pairs(Samples([0, 1], [1, 3]), Samples([0, 1]), rng())
    assert (x.mean(), y.mean(), (x * y).mean()) == pytest.approx((0.75, 0.5, 0.375), abs=0.03)


def test_graph_fill_follows_the_potentials():
    line = np.linspace(-1, 1, 400)
    design = sosot.GraphFill(  # the potentials of y = 2x
        101,
        u=lambda x: -(x[:, 0] ** 2) / 2,
        v=lambda y: y[:, 0] ** 2 / 4,
        temperatures=(1e-5, 1e-4),
    )
    x, y = design.pairs(Samples(line), Samples(2 * line), rng())
    assert x.shape == (101, 1)
    np.testing.assert_allclose(y, 2 * x, atol=0.06)


def with_value(value):
    changed = X.copy()
    changed[4, 1] = value
    return changed


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mu": with_value(np.nan)}, "^mu .*nan.* row 4, column 1"),
        ({"nu": with_value(-np.inf)}, "^nu .*-inf.* row 4"),
        ({"mu": with_value(1e200)}, r"1e\+200"),
        ({"mu": pd.DataFrame({"a": [1, 2], "b": [1, pd.NA]})}, "row 1, column 'b'"),
        ({"mu": pd.DataFrame({"a": [1, 2], "b": ["x", "y"]})}, "column 'b' of mu"),
        ({"mu": np.ma.masked_greater(X, 0.9)}, "^mu .*nan"),
        ({"mu": X + 1j}, "^mu .*complex"),
        ({"mu": [[1, 2], [3]]}, "^mu "),
        ({"mu": np.ones((4, 4, 3))}, "reshape"),
        ({"mu": np.ones((0, 2))}, r"^mu .*\(0, 2\)"),
        ({"nu": np.ones((5, 3))}, "mu .*2.* nu .*3"),
        ({"lambda1": 0}, "^lambda1"),
        ({"lambda2": -1}, "^lambda2"),
        ({"lambda2": np.nan}, "^lambda2"),
        ({"ridge": -1e-6}, "^ridge"),
        ({"kernel": "gaussian"}, "^kernel .*gaussian"),
        ({"kernel": Sobolev(1)}, "kernel is Sobolev.* above 1"),
        ({"kernel": Sobolev(2)}, "joint_kernel.* above 2"),
        ({"kernel": (Gaussian(1), Gaussian(2))}, "joint_kernel"),
        ({"fill": 0}, "fill"),
        ({"fill": 2.5}, "^fill .*float"),
        ({"fill": (X, Y)}, r"fill_x .*\(30, 2\)"),
        ({"fill": (with_value(np.nan), X)}, "^fill_x .*nan"),
        ({"fill": sosot.SobolFill(4, x_box=(1, 0))}, "x_box"),
        ({"max_rank": 2, "difference_features": True}, "max_rank .* at least 3"),
        ({"nystrom": 0}, "nystrom"),
        ({"polynomial_degree": 3}, "polynomial_degree"),
        ({"rank_tol": 1}, "rank_tol"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input_names_the_argument(changes, message):
    arguments = {"mu": X, "nu": Y, "fill": 8, "kernel": Gaussian(1), "lambda1": 1, "lambda2": 1}
    with pytest.raises(InputError, match=message) as caught:
        sosot.build_problem(**arguments | changes)
    assert isinstance(caught.value, ValueError)
    assert isinstance(caught.value, sosot.SosotError)


@pytest.mark.parametrize(
    "make", [lambda: Gaussian(0), lambda: Sobolev(2, -1), lambda: Sobolev("2")]
)
def test_bad_kernel_parameters(make):
    with pytest.raises(InputError, match=r"^(sigma|scale|s) "):
        make()


def test_too_many_pairs_are_refused_before_they_are_drawn():
    with pytest.raises(sosot.ProblemTooLargeError, match="fill"):
        small_problem(fill=10**9)
