"""Potentials and maps as CVXPY expressions, and models that a user has changed."""

from dataclasses import replace
from functools import cache

import cvxpy as cp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import (
    clouds,
    needs_cvxopts_last_point,
    numerical_gradient,
    planted_blocks,
    small_problem,
)

import sosot_sdp as sosot

pytestmark = pytest.mark.filterwarnings("ignore:.*Defaulting to the SCIPY backend")
SCALES = np.array([2.0, 0.5])
PROBLEMS = {
    "dense": lambda: small_problem(fill=8),
    "nystrom": lambda: small_problem(fill=8, nystrom=6, polynomial_degree=2),
    "mahalanobis": lambda: small_problem(fill=8, cost=sosot.Mahalanobis([[2, 0.5], [0.5, 1]])),
    "block": lambda: planted_blocks(scales=SCALES, columns=("a", "b")).problem,
    "target's block": lambda: planted_blocks(side=1, scales=SCALES).problem,
}
kinds = pytest.mark.parametrize("kind", ["dense", "block"])
models = pytest.mark.parametrize("build", [sosot.primal_model, sosot.dual_model])


@cache
def case(kind):
    """The problem, its solution, and three points of the source with their images."""
    problem, points = PROBLEMS[kind](), clouds()[0][:3]
    if problem.kind == "block":
        points = problem.alignment.restore(0, points - 0.5) * SCALES
    best = sosot.solve(problem, tol=1e-10)
    return problem, best, points, best.transport(points)


def functions(result, x, y):
    """What the five expressions should be, from a solution's own functions."""
    jacobian = numerical_gradient(result.transport, x, 1e-4)
    return result.u(x), result.v(y), result.transport(x), result.inverse_transport(y), jacobian


def expressions(model, x, y):
    return model.u(x), model.v(y), model.transport(x), model.inverse_transport(y), model.jacobian(x)


@models
@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_expressions_are_the_solutions_functions(kind, build):
    problem, best, x, y = case(kind)
    if problem.kind == "block":  # the same optimum, now at θ₀, where both sides are exact
        omega = problem.omega - problem.proximal @ (best.theta - problem.centre)
        problem = replace(problem, centre=best.theta, omega=omega)
    model = build(problem)
    found = expressions(model, x, y)
    model.problem.solve("SCS", eps=1e-10)
    assert model.solution().verified
    for expression, expected in zip(found, functions(best, x, y), strict=True):
        assert expression.is_affine()
        np.testing.assert_allclose(expression.value, expected, atol=2e-5)


@pytest.mark.parametrize("kind", ["block", "target's block"])
def test_the_other_sides_expressions_have_the_right_slope(kind):
    problem, best, x, y = case(kind)
    model = sosot.primal_model(problem)
    variable, basis = model.coordinates[:2]
    step, found, true = 1e-3 * np.random.default_rng(0).normal(size=len(basis)), [], []
    for theta in (problem.centre + basis @ step, problem.centre - basis @ step):
        variable.value = np.linalg.solve(basis, theta)
        found.append([expression.value for expression in expressions(model, x, y)])
        true.append(functions(replace(best, point=replace(best.point, theta=theta)), x, y))
    for up, down, true_up, true_down in zip(*found, *true, strict=True):
        change = true_up - true_down
        np.testing.assert_allclose(up - down, change, atol=1e-3 * np.abs(change).max())


def test_a_first_order_expression_that_is_far_off_warns():
    problem, _, x, y = case("target's block")
    model = sosot.primal_model(problem)
    with pytest.warns(sosot.AccuracyWarning, match="first order"):
        sosot.solve(model.changed([model.transport(x[0]) == y[0] + 1]), "clarabel")


def test_points_go_in_as_they_do_to_a_fit():
    problem, _, x, _ = case("block")
    model = sosot.primal_model(problem)
    model.problem.solve("CLARABEL")
    swapped = pd.DataFrame(x[:, ::-1], columns=["b", "a"])
    np.testing.assert_array_equal(model.transport(swapped).value[:, ::-1], model.transport(x).value)
    np.testing.assert_allclose(
        model.jacobian(swapped).value[:, ::-1, ::-1], model.jacobian(x).value
    )
    assert [e.shape for e in expressions(model, x[0], x[0])] == [(), (), (2,), (2,), (2, 2)]
    assert sosot.primal_model(small_problem(1, fill=4)).transport([0.1, 0.2]).shape == (2,)
    for points, message in [(np.zeros((2, 3)), r"\(n, 2\)"), (np.empty((0, 2)), "^points")]:
        with pytest.raises(sosot.InputError, match=message):
            model.u(points)


@cache
def named_case(build):
    """A model whose variable has a value, three named points, and their images."""
    problem, _, x, _ = case("block")
    model, p = build(problem), pd.DataFrame(x, list("ijk"), ["a", "b"])
    variable = model.coordinates.variable
    variable.value = np.random.default_rng(0).random(variable.shape)
    return model, p, pd.DataFrame(model.transport(x).value, p.index, p.columns)


BA = ["b", "a"]
# Each holds exactly if the table is matched by its labels. q has the images of p.
BY_LABEL = [
    lambda m, p, q: m.transport(p) == q[BA],
    lambda m, p, q: m.transport(p[BA]) <= q.assign(note="text"),
    lambda m, p, q: m.transport(p.to_numpy()) >= pl.from_pandas(q[BA]),
    lambda m, p, q: m.transport(p) == q[::-1],
    lambda m, p, q: q[BA] == m.transport(p),
    lambda m, p, q: cp.sum_squares(m.transport(p) - q[BA]) <= 0,
    lambda m, p, q: q[BA] - 2 * m.transport(p) / 2 + p == p[BA],
    lambda m, p, q: m.transport(p.iloc[0]) == q[BA].iloc[0],
    lambda m, p, q: -m.transport(p)[1] == -q[BA].iloc[1],
    lambda m, p, q: m.transport(p)[:2] == q[BA][:2],
    lambda m, p, q: m.transport(p)[..., 0] == q.a[::-1],
    lambda m, p, q: np.ones(3) @ m.transport(p) == q[BA].sum(),
    lambda m, p, q: m.transport(p) @ pd.Series({"b": 1, "a": 0}) == q.b[::-1],
    lambda m, p, q: m.transport(p) == m.transport(p[BA]),
    lambda m, p, q: m.u(p) == pd.Series(m.u(p).value, p.index)[::-1],
    lambda m, p, q: m.jacobian(p)[0] == pd.DataFrame(m.jacobian(p[BA]).value[0], BA, BA),
    # With no label in common, or on an axis that was reordered, positions count.
    lambda m, p, q: m.transport(p) == q.set_axis([7, 5, 6]).set_axis(["y", "x"], axis=1),
    lambda m, p, q: m.transport(p)[:, ::-1] == q[BA],
]


@models
def test_a_table_in_a_constraint_is_matched_by_its_labels(build):
    model, p, q = named_case(build)
    misses = [np.abs(rule(model, p, q).expr.value).max() for rule in BY_LABEL]
    np.testing.assert_allclose(misses, 0, atol=1e-9 * q.abs().max(axis=None))
    numbered = p.reset_index(drop=True)
    for table in (q[["b"]], q.set_axis(["B", "A"], axis=1), numbered[::-1]):
        with pytest.raises(sosot.InputError):
            model.transport(numbered) - table


def test_a_known_pair_is_pinned_by_name():
    problem, _, x, y = case("block")
    model, p = sosot.primal_model(problem), pd.DataFrame(x[:1], columns=["a", "b"])
    q = pd.DataFrame(y[:1] + 0.05, columns=p.columns)
    solution = sosot.solve(model.changed([model.transport(p) == q[BA]]), "clarabel")
    pd.testing.assert_frame_equal(solution.transport(p), q, atol=1e-6)


# Each takes the moves of three images from where they were, and the model's Jacobians there.
CHANGES = {
    "equality": lambda move, _: move[0] == 0.05,
    "open bound": lambda move, _: move <= np.array([[-0.05, np.inf]]),
    "second order": lambda move, _: cp.norm(move - 0.1, axis=1) <= 0.05,
    "semidefinite": lambda _, jacobians: jacobians >> 4 * np.eye(2),
    "exponential": lambda move, _: cp.log_sum_exp(move[:, 0]) <= 1,
    "power": lambda move, _: cp.PowCone3D(1 + move[0, 0], 1 + move[1, 1], cp.Constant(1.1), 0.3),
    "squares": lambda move, _: 10 * cp.sum_squares(move - 0.1),
    "quadratic form": lambda move, _: cp.quad_form(move[0] - 0.2, np.array([[2, 1], [1, 2]])),
    "absolute": lambda move, _: cp.norm1(move - 0.1),
}


@cache
def changed(kind, name):
    """The changed problem, and its optimum by CVXPY's own route from a penalty written by hand."""
    problem, _, x, y = case(kind)
    model = sosot.primal_model(problem)
    addition = CHANGES[name](model.transport(x) - y, model.jacobian(x, symmetric=True))
    objective, constraints = model.problem.objective.expr, model.problem.constraints
    if isinstance(addition, cp.Constraint):
        constraints.append(addition)
    else:
        objective -= addition / (problem.alignment.scale**2 if kind == "block" else 1)
    value = cp.Problem(cp.Maximize(objective), constraints).solve("CLARABEL")
    return model, model.changed([addition]), value, model.transport(x).value


@kinds
@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.parametrize("backend", ["clarabel", "scs"])
def test_a_changed_model_is_certified_as_the_problem_that_it_now_is(kind, name, backend):
    (_, best, x, _), (model, mine, value, images) = case(kind), changed(kind, name)
    for variable in mine.variables():
        variable.value = None
    solution = sosot.solve(mine, backend)
    assert solution.verified
    assert value < best.primal_value - 1e-5  # the change binds
    found = solution.primal_value, solution.dual_value, mine.value
    assert found == pytest.approx((value,) * 3, abs=1e-6)
    np.testing.assert_allclose(solution.transport(x), images, atol=1e-3)
    np.testing.assert_allclose(model.transport(x).value, solution.transport(x), atol=1e-9)


@kinds
@pytest.mark.parametrize("name", list(CHANGES)[:6])
def test_a_point_that_misses_the_added_cone_is_rejected(kind, name):
    """Its rows are moved, with the multipliers kept, so that only the cone's own test sees it."""
    solution = sosot.solve(changed(kind, name)[1], "clarabel")
    problem, x, y = solution.problem, solution.B, solution.gamma
    wanted = {"equality": "zero", "open bound": "nonnegative"}.get(name, name)
    added = [cones for cones in problem.cones if cones.kind == wanted][-1]
    b = problem.b.copy()
    b[added.rows] -= 1e-2 * y[added.rows] / np.abs(y[added.rows]).max()
    assert sosot.certify(replace(problem, b=b), y, x).residual > 1e-4
    assert sosot.certify(problem, 0 * y, x).error > 1e-3
    assert sosot.certify(problem, y, 0 * x).error > 1e-3
    assert sosot.certify(problem, y, x, 1.01 * solution.theta).error > 1e-4
    if wanted != "zero":
        flipped = y.copy()
        flipped[added.rows] *= -1
        assert sosot.certify(problem, flipped, x).least_eigenvalue_S < -1e-5


@needs_cvxopts_last_point
@kinds
def test_cvxopt_takes_a_stack_of_matrices_but_no_exponential_cone(kind):
    _, mine, value, _ = changed(kind, "semidefinite")
    assert sosot.solve(mine, "cvxopt", tol=1e-7).primal_value == pytest.approx(value, abs=1e-6)
    with pytest.raises(sosot.UnsupportedProblemError, match="cvxopt"):
        sosot.solve(changed(kind, "exponential")[1], "cvxopt")


@kinds
def test_a_changed_dual(kind):
    problem, best, _, _ = case(kind)
    model = sosot.dual_model(problem)
    mine = model.changed(cp.sum_squares(model.gamma))
    solution = sosot.solve(mine, "clarabel", "primal")
    assert solution.formulation == "dual"
    assert best.dual_value + 1e-3 < solution.dual_value == pytest.approx(mine.solve("CLARABEL"))


@kinds
def test_a_changed_model_can_be_changed_again(kind):
    (_, _, x, y), (model, mine, _, _) = case(kind), changed(kind, "equality")
    again = sosot.primal_model(sosot.solve(mine, "clarabel").problem)
    twice = sosot.solve(again.changed(cp.sum_squares(again.transport(x) - y - 0.2)), "clarabel")
    moves = model.transport(x) - y
    once = sosot.solve(model.changed([moves[0] == 0.05, cp.sum_squares(moves - 0.2)]), "clarabel")
    assert twice.primal_value == pytest.approx(once.primal_value, abs=1e-6)


@models
def test_a_changed_model_does_not_depend_on_the_units(build):
    (x, y), found = clouds(), []
    for k in (1e-5, 1e5):
        kernel = sosot.Gaussian(0.4 * k)
        model = build(
            sosot.build_problem(k * x, k * y, 8, kernel, lambda1=0.02, lambda2=0.05 / k**2)
        )
        images = model.transport(k * x[:3])
        additions = [cp.norm(images[0]) <= 0.3 * k, cp.sum_squares(images), k * cp.norm1(images)]
        solution = sosot.solve(model.changed(additions), "clarabel")
        wrong = sosot.certify(solution.problem, solution.gamma, 1.01 * solution.B)
        found.append((solution.cost / k**2, wrong.residual, wrong.gap))
    assert found[0] == pytest.approx(found[1], rel=1e-5)


@kinds
@pytest.mark.parametrize("backend", ["scs", "clarabel", "cvxopt"])
def test_infeasible_constraints_are_bad_input(kind, backend):
    problem, _, x, _ = case(kind)
    model = sosot.primal_model(problem)
    with pytest.raises(sosot.InputError, match="infeasible"):
        sosot.solve(model.changed([model.u(x) >= 1, model.u(x) <= 0]), backend)


@pytest.mark.parametrize("backend", ["ipm", "barrier"])
def test_an_in_house_backend_names_those_that_take_a_change(backend):
    with pytest.raises(sosot.UnsupportedProblemError, match=r"scs, clarabel"):
        sosot.solve(changed("block", "equality")[1], backend)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda u: [-cp.norm(u)], "convex"),
        (lambda u: [u <= cp.Variable(integer=True)], "integer"),
        (lambda u: [u <= np.nan], "NaN"),
        (lambda u: [u == np.inf], "inf"),
        (lambda u: [u], "Expression|reshape"),
        (lambda u: [True], "True"),
    ],
)
def test_a_bad_change(change, message):
    problem, _, x, _ = case("dense")
    model = sosot.primal_model(problem)
    with pytest.raises(sosot.InputError, match=message):
        sosot.solve(model.changed(change(model.u(x))), "scs")


def test_a_cvxpy_problem_that_is_not_built_on_a_model():
    with pytest.raises(sosot.InputError, match="primal_model"):
        sosot.solve(cp.Problem(cp.Minimize(cp.square(cp.Variable()))), "scs")


def test_cvxpy_is_not_told_that_an_unverified_point_is_optimal():
    mine = changed("dense", "equality")[1]
    with pytest.warns(sosot.UnverifiedWarning, match="max_iter"):
        sosot.solve(mine, "clarabel", max_iter=2)
    assert mine.status == cp.OPTIMAL_INACCURATE


@kinds
@models
@pytest.mark.parametrize("backend", ["ipm", "clarabel"])
def test_solve_takes_an_unchanged_model(kind, build, backend):
    problem, best, _, _ = case(kind)
    solution = sosot.solve(build(problem).problem, backend)
    assert solution.dual_value == pytest.approx(best.dual_value, abs=1e-6)


def test_a_models_solution_has_cvxpys_status():
    model = sosot.primal_model(case("dense")[0])
    model.problem.solve("SCS", eps=1e-3)
    with pytest.warns(sosot.UnverifiedWarning, match="optimal") as caught:
        solution = model.solution()
    assert (solution.status, solution.native_status) == ("converged", "optimal")
    assert "float64" not in str(caught[0].message)


def test_a_problem_that_leaves_out_the_equalities_still_has_its_map():
    problem, _, x, _ = case("dense")
    model = sosot.primal_model(problem)
    mine = cp.Problem(model.problem.objective, [model.potentials <= problem.costs, model.psd])
    mine.solve("CLARABEL")
    with pytest.warns(sosot.UnverifiedWarning, match="left out"):
        solution = model.solution()
    assert solution.status != "failed"
    np.testing.assert_allclose(solution.transport(x), model.transport(x).value, atol=1e-9)
    certified = sosot.solve(mine, "scs")
    np.testing.assert_allclose(certified.transport(x), solution.transport(x), atol=1e-4)


@pytest.mark.parametrize("kind", ["mahalanobis", "block"])
def test_the_symmetric_jacobian_has_the_jacobians_eigenvalues(kind):
    problem, best, x, _ = case(kind)
    model = sosot.primal_model(problem)
    model.problem.solve("CLARABEL")
    found, true = model.jacobian(x, symmetric=True).value, numerical_gradient(best.transport, x)
    assert np.abs(true - true.mT).max() > 1e-2
    np.testing.assert_allclose(found, found.mT, atol=1e-10)
    np.testing.assert_allclose(
        np.linalg.eigvalsh(found), np.sort(np.linalg.eigvals(true)), atol=1e-3
    )
