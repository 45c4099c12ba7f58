"""`couple` against closed forms and exact linear programs. experiments/ has the full accuracy."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import optimize, stats

import sosot_sdp as sosot
from sosot_sdp.couplings import points

UNIT = sosot.Uniform(0, 1)
PAIR, WIDENING = {"x": UNIT, "y": UNIT}, {"x": sosot.Uniform(-1, 1), "y": stats.uniform(-2, 4)}


@pytest.fixture(autouse=True)
def _shorter_check(monkeypatch):
    monkeypatch.setattr(
        "sosot_sdp.couplings.rounds.THOROUGH", points.Effort(10_000, 300, 25, 10**5)
    )


def martingale(m):
    return [m.expect(lambda x, y: y - x, given="x") == 0]


def check(found, truth, tol=1e-3):
    assert found.verified
    assert 0 <= (found.bound - truth) * (1 if found.maximize else -1) <= tol * found.spread
    assert found.value == pytest.approx(truth, abs=tol * found.spread)


@pytest.mark.parametrize("backend", [None, "scs", "clarabel"])
def test_a_martingale_with_a_kink_and_its_hedge(backend):
    found = sosot.couple(
        WIDENING,
        lambda x, y: abs(y - x),
        maximize=True,
        constraints=martingale,
        backend=backend,
        tol=1e-3,
    )
    check(found, 1.0)  # y = x ± 1
    assert found.solution.backend == (backend or "ipm")
    assert found.solution.cost == pytest.approx(-found.value, abs=1e-4)
    x, y = np.random.default_rng(1).uniform([-1, -2], [1, 2], (50_000, 2)).T
    assert (
        found.potentials["x"](x) + found.potentials["y"](y) + found.hedge(x) * (y - x) >= abs(y - x)
    ).all()
    levels = (np.arange(10**4) + 0.5) / 10**4
    means = (
        found.potentials["x"](2 * levels - 1).mean() + found.potentials["y"](4 * levels - 2).mean()
    )
    assert means == pytest.approx(found.bound, abs=1e-6)
    assert found.expect(lambda x, y: np.hstack([y**2, x * y])) == pytest.approx(
        [4 / 3, 1 / 3], abs=0.02
    )


@pytest.mark.parametrize("cone", ["inequalities", "sum_of_squares"])
def test_both_cones_on_a_smooth_cost_in_any_units(cone):
    laws = {"x": stats.uniform(1e4, 100), "y": sosot.Uniform(0, 1e-3)}
    check(sosot.couple(laws, lambda x, y: x * y + 7, cone=cone, tol=1e-3), 12 + 0.1 / 6)


def test_unbounded_marginals_in_one_and_two_dimensions():
    laws = {"x": sosot.GaussianMixture([1], [[0, 0]], [[[2, 1], [1, 2]]]), "y": stats.Normal()}
    found = sosot.couple(laws, lambda x, y: x.sum(axis=1) * y[:, 0], maximize=True, tol=0.05)
    check(found, 6**0.5, 0.05)


@settings(max_examples=10)
@given(st.lists(st.integers(1, 5), min_size=2, max_size=4), st.integers(0, 1000), st.booleans())
def test_small_tables_agree_with_highs(sizes, seed, maximize):
    rng = np.random.default_rng(seed)
    costs, f = rng.normal(size=(2, *sizes))
    weights, cells = [rng.dirichlet(np.full(n, 3.0)) for n in sizes], np.indices(sizes)
    limit = (
        float(np.sum(f * np.prod([w[i] for w, i in zip(weights, cells, strict=True)], axis=0)))
        + 0.01
    )
    laws = {f"x{k}": sosot.Samples(np.arange(len(w)), w) for k, w in enumerate(weights)}

    def lookup(table):
        return lambda *x: table[tuple(np.hstack(x).astype(int).T)]

    found = sosot.couple(
        laws, lookup(costs), maximize=maximize, constraints=lambda m: [m.expect(lookup(f)) <= limit]
    )
    sums, sign = (
        [(i == k).ravel() for i, n in zip(cells, sizes, strict=True) for k in range(n)],
        1 - 2 * maximize,
    )
    exact = optimize.linprog(
        sign * costs.ravel(), [f.ravel()], [limit], sums, np.concatenate(weights)
    )
    assert found.value == pytest.approx(sign * exact.fun, abs=1e-3)
    assert sign * found.bound <= exact.fun + 1e-9
    assert found.checked_points == np.inf


def test_a_constraint_that_is_not_linear_finds_its_own_backend():
    def near_independence(m):
        return [cp.square(m.expect(lambda x, y: x * y) - 0.25) <= 0.05**2]

    found = sosot.couple(PAIR, lambda x, y: 3 * x * y, constraints=near_independence, tol=1e-2)
    check(found, 0.6)
    assert (found.solution.backend, found.multipliers) == ("clarabel", [pytest.approx(3, abs=1e-2)])
    with pytest.raises(sosot.UnsupportedProblemError, match="clarabel"):
        sosot.couple(PAIR, lambda x, y: x * y, constraints=near_independence, backend="ipm")


def test_a_martingale_of_three_dates_conditions_on_the_whole_past():
    laws = {"x": [-1, 1], "y": [-2, 0, 0, 2], "z": [-3, -1, -1, -1, 1, 1, 1, 3]}

    def constraints(given):
        return lambda m: [*martingale(m), m.expect(lambda y, z: z - y, given=given) == 0]

    def gain(x, y, z):
        return x * (z - y)

    assert sosot.couple(laws, gain, maximize=True, constraints=constraints("y")).value > 0.4
    fair = sosot.couple(laws, gain, maximize=True, constraints=constraints(["x", "y"]))
    assert fair.value == pytest.approx(0, abs=1e-4)
    assert fair.multipliers[1]([-1, 1], y=[0, 2]).shape == (2,)


def test_samples_that_miss_convex_order_by_noise_get_an_answer_and_others_do_not():
    x, y = np.random.default_rng(0).normal(size=(2, 300))
    x, y = sorted([x, y], key=np.var, reverse=True)
    found = sosot.couple(
        {"x": x, "y": y}, lambda x, y: (y - x) ** 2, constraints=martingale, tol=1e-2
    )
    assert found.notes
    assert found.value == pytest.approx(0, abs=0.1)
    with pytest.raises(sosot.InputError, match="martingale"):
        sosot.couple({"x": 2 * x, "y": y}, lambda x, y: (y - x) ** 2, constraints=martingale)


def test_tables_are_matched_by_their_columns_and_the_result_is_stored():
    x = pd.DataFrame({"a": [0.0, 1, 2], "b": [10.0, 30, 20]})
    found = sosot.couple({"x": x, "y": x[["b", "a"]] + 1}, lambda x, y: ((x - y) ** 2).sum(axis=1))
    check(found := pickle.loads(pickle.dumps(found)), 2.0)
    assert found.potentials["y"](x[["b", "a"]]) == pytest.approx(found.potentials["y"](x))
    heavy = found.to_frame().query("weight > 0.1")
    assert (heavy["y.b"] - heavy["x.b"]).tolist() == [1, 1, 1]
    assert f"{found.bound:.8g}" in found.summary()


def test_a_bound_that_is_far_from_the_value_is_warned_of():
    with pytest.warns(sosot.AccuracyWarning, match="cone"):
        found = sosot.couple(
            {"x": np.arange(9), "y": np.arange(9) % 4 * 9},
            lambda x, y: np.sin(1e3 * x * y),
            cone="sum_of_squares",
            tol=1e-9,
        )
    assert found.bound < found.value


@pytest.mark.parametrize(
    ("changes", "word"),
    [
        ({"marginals": {"x": UNIT}}, "2 to 6"),
        ({"marginals": dict.fromkeys("abcdefg", UNIT)}, "2 to 6"),
        ({"marginals": {"x": np.eye(5), "y": UNIT}}, "5 columns"),
        ({"marginals": dict.fromkeys("xyzt", np.eye(4))}, "16 columns"),
        ({"marginals": {"x": stats.norm(0, -1), "y": UNIT}}, "quantiles"),
        ({"marginals": {"x": stats.multivariate_normal([0, 0]), "y": UNIT}}, "draws"),
        (
            {
                "marginals": dict.fromkeys("xy", stats.cauchy()),
                "cost": lambda x, y: abs(x - y),
                "maximize": True,
                "tol": 1e-3,
            },
            "tails",
        ),
        ({"cost": lambda x, y: np.log(x - y)}, "nan"),
        ({"cost": lambda x, y: x - y.T}, "shape"),
        ({"cost": lambda x, y: np.sum(x - y)}, "shape"),
        ({"cost": lambda a, b: a}, "names"),
        ({"cone": "sos"}, "cone"),
        ({"constraints": lambda m: [m.expect(lambda x: x, given="z") == 0]}, "z"),
        ({"constraints": lambda m: [m.expect(lambda x: x) == 0.6]}, "No coupling"),
        ({"constraints": lambda m: [cp.abs(m.expect(lambda x, y: x * y)) <= 0.1]}, "No coupling"),
        ({"constraints": lambda m: [cp.abs(m.expect(lambda x: x)) >= 0.1]}, "convex"),
        ({"constraints": lambda m: [m.expect(lambda x: x, given=["x", "y"]) <= 1]}, "with 0"),
        ({"constraints": lambda m: [True]}, "CVXPY"),
    ],
)
def test_bad_input(changes, word):
    with pytest.raises(sosot.InputError, match=word):
        sosot.couple(**{"marginals": PAIR, "cost": lambda x, y: x * y} | changes)
