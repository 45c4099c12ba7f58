"""Exact, evaluated and sampled measures, against costs and maps from quantile functions."""

import pickle
from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats

import sosot_sdp as sosot

LAW = stats.truncnorm(-0.7 / 0.4, 0.3 / 0.4, 0.7, 0.4)
UNIFORM, TRUNCATED = sosot.Uniform(0, 1), sosot.TruncatedGaussian(0.7, 0.4, 0, 1)
TRUTH = integrate.quad(lambda t: (LAW.ppf(t) - t) ** 2 / 2, 0, 1, epsabs=1e-14)[0]
BENT_TRUTH = integrate.quad(lambda t: (np.expm1(t) / np.expm1(1) - t) ** 2 / 2, 0, 1)[0]
LINE = {"fill": 512, "kernel": sosot.Gaussian(0.1**0.5), "ridge": 1e-6}
SMALL = {"lambda1": 1e-6, "lambda2": 1e-6}
GRID = np.linspace(0.05, 0.95, 19)


class Bent(sosot.Measure):
    """A user's own: the unit cube under (eˣ − 1)/(e − 1) on each axis, integrated to rounding."""

    def __init__(self, dimension):
        x, w = np.polynomial.legendre.leggauss(24)
        points = list(product(np.expm1((x + 1) / 2) / np.expm1(1), repeat=dimension))
        self.rule = sosot.Samples(points, np.prod(list(product(w, repeat=dimension)), axis=1))

    def bounds(self):
        return np.zeros(self.rule.dimension), np.ones(self.rule.dimension)

    def embedding(self, kernel, points):
        return self.rule.embedding(kernel, points)

    def embedding_gradient(self, kernel, points):
        return self.rule.embedding_gradient(kernel, points)

    def embedding_norm_squared(self, kernel):
        return self.rule.embedding_norm_squared(kernel)


def solved(mu, nu, **settings):
    return sosot.solve(sosot.build_problem(mu, nu, **SMALL, **settings))


def test_exact_integrals_and_evaluations_on_a_line():
    exact = solved(UNIFORM, TRUNCATED, **LINE)
    assert exact.cost == pytest.approx(TRUTH, rel=1e-4)
    assert exact.plausible
    assert exact.transport(GRID) == pytest.approx(LAW.ppf(GRID), abs=5e-3)
    assert exact.inverse_transport(GRID) == pytest.approx(LAW.cdf(GRID), abs=5e-3)
    flat = sosot.Density(lambda x: np.ones(len(x)), 0, 1, evaluations=64)
    evaluated = solved(flat, sosot.Density(LAW.pdf, 0, 1, evaluations=64), **LINE)
    assert abs(evaluated.cost - TRUTH) <= max(2 * abs(exact.cost - TRUTH), 1e-4 * TRUTH)


def test_exact_integrals_in_the_plane_with_a_measure_of_ones_own():
    square, kernel = sosot.Uniform([0, 0], 1), sosot.Gaussian(1)
    solution = solved(square, Bent(2), fill=1024, max_rank=200, kernel=kernel, ridge=1e-8)
    assert solution.cost == pytest.approx(2 * BENT_TRUTH, rel=1e-3)


def test_a_measure_of_ones_own_is_told_what_it_lacks():
    class Mismatched(Bent):
        def embedding_norm_squared(self, kernel):
            return 0.5 * super().embedding_norm_squared(kernel)

    with pytest.raises(sosot.InputError, match="not those of one measure"):
        solved(UNIFORM, Mismatched(1), **LINE)
    for method, wrong in [("bounds", (0, 1)), ("embedding_gradient", np.zeros(3))]:
        broken = Bent(1)
        setattr(broken, method, lambda *_, wrong=wrong: wrong)
        with pytest.raises(sosot.InputError, match=f"Bent.{method} must return"):
            solved(UNIFORM, broken, **LINE)
    with pytest.raises(sosot.InputError, match="Bent has no draw"):
        sosot.estimate(UNIFORM, Bent(1))
    with pytest.raises(sosot.InputError, match="Bent has no moments"):
        solved(UNIFORM, Bent(1), **LINE, polynomial_degree=2)


SOURCES = {
    "exact": UNIFORM,
    "evaluated": sosot.Density(lambda x: np.ones(len(x)), 0, 1, 32),
    "sampled": (np.arange(400) + 0.5) / 400,
}
TARGETS = {
    "exact": TRUNCATED,
    "evaluated": sosot.Density(LAW.pdf, 0, 1, 32),
    "sampled": LAW.ppf(SOURCES["sampled"]),
}


@pytest.mark.parametrize("extras", [{}, {"nystrom": 30, "polynomial_degree": 2}], ids=str)
@pytest.mark.parametrize("backend", ["ipm", "barrier", "scs", "clarabel"])
def test_every_mix_gives_one_answer(backend, extras):
    """The samples are quantiles, so all nine problems are nearly the same."""
    settings = sosot.paper_settings(12, 100, x_box=(0, 1), y_box=(0, 1)) | extras
    reference = sosot.solve(sosot.build_problem(SOURCES["sampled"], TARGETS["sampled"], **settings))
    for mu, nu in product(SOURCES.values(), TARGETS.values()):
        solution = sosot.solve(sosot.build_problem(mu, nu, **settings), backend, tol=1e-7)
        assert solution.cost == pytest.approx(reference.cost, abs=2e-4)
        assert solution.transport(GRID) == pytest.approx(reference.transport(GRID), abs=5e-3)


@pytest.mark.parametrize("fill", [sosot.SampleFill(30), sosot.GraphFill(30)], ids=repr)
def test_fills_that_draw_stay_in_the_support(fill):
    problem = sosot.build_problem(UNIFORM, TARGETS["evaluated"], fill, LINE["kernel"], **SMALL)
    pairs = np.c_[problem.fill_x, problem.fill_y]
    assert len(np.unique(pairs, axis=0)) == 30
    assert ((pairs >= 0) & (pairs <= 1)).all()


def test_estimate_on_a_line_keeps_no_measure(tmp_path):
    fit = sosot.estimate(UNIFORM, TARGETS["evaluated"])
    assert fit.cost == pytest.approx(TRUTH, rel=1e-3)
    assert fit.interval[0] <= TRUTH <= fit.interval[1] < 1.001 * fit.interval[0]
    assert fit.transport(GRID) == pytest.approx(LAW.ppf(GRID), abs=1e-3)
    assert fit.inverse_transport(GRID) == pytest.approx(LAW.cdf(GRID), abs=1e-3)
    assert fit.search.chosen.sum() == 1
    assert b"Density" not in pickle.dumps(fit)
    fit.save(tmp_path / "model")
    for summary in (fit.summary(), sosot.load(tmp_path / "model").summary()):
        assert "a distribution and a distribution" in summary
        assert "95%" not in summary
        assert "sampling" not in summary


def test_estimate_onto_an_unbounded_support():
    fit = sosot.estimate(UNIFORM, sosot.TruncatedGaussian(0, 1, -np.inf, np.inf), effort=0.25)
    truth = (4 / 3 - np.pi**-0.5) / 2
    assert truth * (1 - 1e-3) < fit.interval[0] <= truth <= fit.interval[1] < truth * (1 + 1e-2)


def test_a_cost_that_no_coupling_has_is_flagged():
    loose = solved(UNIFORM, TRUNCATED, fill=3, kernel=sosot.Gaussian(0.3))
    assert loose.problem.independent_cost == pytest.approx(
        ((LAW.mean() - 0.5) ** 2 + LAW.var() + 1 / 12) / 2
    )
    assert loose.verified
    assert not loose.plausible
    assert "use more pairs" in loose.message


def test_estimate_in_the_plane():
    sides = sosot.Uniform([0, 0], 1), sosot.TruncatedGaussian(0.7, 0.4, [0, 0], 1)
    fit = sosot.estimate(*sides, effort=0.1)
    assert fit.cost == pytest.approx(2 * TRUTH, rel=1e-5)
    assert fit.interval[0] <= 2 * TRUTH <= fit.interval[1]


def test_estimate_between_gaussians_is_the_closed_form():
    mu, nu = (sosot.GaussianMixture([1], [m], [v]) for m, v in ((0, 1), (3, 4)))
    fit = sosot.estimate(mu, nu, effort=0.1)
    assert fit.stage == "gaussian"
    assert fit.cost == pytest.approx((3**2 + 1**2) / 2, rel=1e-10)
    assert fit.transport(GRID) == pytest.approx(3 + 2 * GRID, abs=1e-9)


def test_estimate_on_another_backend_without_refinement():
    with pytest.warns(sosot.ReducedModelWarning):
        fit = sosot.estimate(UNIFORM, TRUNCATED, backend="clarabel", refine=False, effort=0.1)
    assert (fit.stage, fit.solution.backend) == ("sdp", "clarabel")
    assert fit.interval[0] <= TRUTH <= fit.interval[1]


def test_the_interval_shows_the_bias_of_a_poor_setting():
    with pytest.warns(sosot.AccuracyWarning) as caught:
        fit = sosot.estimate(UNIFORM, TRUNCATED, lambda2=1.0, effort=0.1)
    assert any("known only to lie between" in str(warning.message) for warning in caught)
    assert fit.cost < 0.95 * TRUTH < TRUTH < fit.interval[1]


@pytest.mark.parametrize(("source", "target"), [("sampled", "exact"), ("evaluated", "sampled")])
def test_estimate_with_samples_on_one_side(source, target):
    fit = sosot.estimate(SOURCES[source], TARGETS[target], effort=0.25)
    assert fit.interval[0] < TRUTH < fit.interval[1]
    assert abs(fit.cost - TRUTH) < fit.standard_error
