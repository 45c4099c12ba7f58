"""Embeddings against SciPy's densities under adaptive quadrature, and the density fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import sosot_sdp as sosot
from sosot_sdp.geometry.measures import as_samples

MEANS = np.array([[0.0, 0.5], [1.0, -0.3]])
COVARIANCES = np.array([[[0.3, 0.1], [0.1, 0.2]], [[0.2, -0.1], [-0.1, 0.4]]])
MIXTURE = sosot.GaussianMixture([1, 3], MEANS, COVARIANCES)


def truncated(mean, sd, lower, upper):
    return stats.truncnorm((lower - mean) / sd, (upper - mean) / sd, mean, sd).pdf


def mixture_pdf(x):
    first, second = map(stats.multivariate_normal, MEANS, COVARIANCES)
    return 0.25 * first.pdf(x) + 0.75 * second.pdf(x)


def romberg_grid(lower, upper, count):
    axes = np.linspace(lower, upper, count).T
    rules = [integrate.romb(np.eye(count), axis[1] - axis[0]) for axis in axes]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2)
    return axes, points, np.outer(*rules)


LINES = {
    "uniform": (sosot.Uniform(-1, 2), stats.uniform(-1, 3).pdf, -1, 2),
    "truncated": (sosot.TruncatedGaussian(0.7, 0.4, 0, 1), truncated(0.7, 0.4, 0, 1), 0, 1),
    "far tail": (sosot.TruncatedGaussian(0, 1, 40, 41), truncated(0, 1, 40, 41), 40, 41),
    "peak": (sosot.TruncatedGaussian(0, 0.02, -3, 3), truncated(0, 0.02, -3, 3), -0.25, 0.25),
    "open end": (
        sosot.TruncatedGaussian(0.2, 0.3, 0, np.inf),
        truncated(0.2, 0.3, 0, np.inf),
        0,
        3,
    ),
    "mixture": (
        sosot.GaussianMixture([1, 1], [0, 1], [0.04, 0.09]),
        lambda x: (stats.norm.pdf(x, 0, 0.2) + stats.norm.pdf(x, 1, 0.3)) / 2,
        -2,
        4,
    ),
}
PLANES = {
    "uniform": (sosot.Uniform([0, -1], [1, 1]), lambda x: np.full(len(x), 0.5), [0, -1], [1, 1]),
    "truncated": (
        sosot.TruncatedGaussian([0.2, 1.5], [0.5, 1], 0, [1, 2]),
        lambda x: truncated(0.2, 0.5, 0, 1)(x[:, 0]) * truncated(1.5, 1, 0, 2)(x[:, 1]),
        [0, 0],
        [1, 2],
    ),
    "mixture": (MIXTURE, mixture_pdf, [-5, -5.5], [5, 5]),
}


@pytest.mark.parametrize("sigma", [0.05, 0.4, 30])
@pytest.mark.parametrize("name", LINES)
def test_closed_forms_on_a_line(name, sigma):
    measure, pdf, lower, upper = LINES[name]
    kernel, points = sosot.Gaussian(sigma), np.linspace(lower - 0.3, upper + 0.3, 7)[:, None]
    exact = integrate.cubature(
        lambda x: kernel(x, points) * pdf(x), [lower], [upper], rtol=1e-13, atol=1e-14
    )
    assert measure.embedding(kernel, points) == pytest.approx(exact.estimate, abs=1e-10, rel=0)
    x = np.linspace(lower, upper, 1025)
    inner = integrate.romb(kernel(x) * pdf(x), x[1] - x[0])
    norm = integrate.romb(inner * pdf(x), x[1] - x[0])
    assert measure.embedding_norm_squared(kernel) == pytest.approx(norm, abs=1e-10, rel=0)


@pytest.mark.parametrize("name", PLANES)
def test_closed_forms_in_the_plane(name):
    measure, pdf, lower, upper = PLANES[name]
    kernel, probes = sosot.Gaussian(0.6), np.random.default_rng(0).normal(size=(5, 2))
    axes, points, weights = romberg_grid(lower, upper, 513)
    mass = weights * pdf(points).reshape(weights.shape)
    exact = kernel(probes, points) @ mass.ravel()
    assert measure.embedding(kernel, probes) == pytest.approx(exact, abs=1e-10, rel=0)
    norm = np.sum(mass * (kernel(axes[0]) @ mass @ kernel(axes[1])))
    assert measure.embedding_norm_squared(kernel) == pytest.approx(norm, abs=1e-10, rel=0)
    mean, covariance = measure.moments()
    assert mean == pytest.approx(mass.ravel() @ points, abs=1e-10)
    assert covariance == pytest.approx(np.cov(points.T, aweights=mass.ravel(), ddof=0), abs=1e-10)
    draws = measure.draw(20_000, np.random.default_rng(0))
    assert draws.mean(axis=0) == pytest.approx(mean, abs=0.03)
    assert np.cov(draws.T) == pytest.approx(covariance, abs=0.03)


@pytest.mark.parametrize("kernel", [sosot.Gaussian(0.5), sosot.Sobolev(3.5, 0.5)], ids=str)
@pytest.mark.parametrize(
    "measure",
    [case[0] for case in (*LINES.values(), *PLANES.values())]
    + [sosot.Density(lambda x: 1 + x.sum(axis=1), [0, 0], 1, 20)],
    ids=repr,
)
def test_gradients_against_finite_differences(measure, kernel):
    rng = np.random.default_rng(0)
    points = measure.draw(4, rng) + 0.3 * rng.normal(size=(4, measure.dimension))
    stencil = {-2: 1, -1: -8, 1: 8, 2: -1}
    differences = [
        sum(w * measure.embedding(kernel, points + k * step) for k, w in stencil.items()) / 12e-3
        for step in 1e-3 * np.eye(measure.dimension)
    ]
    gradient = measure.embedding_gradient(kernel, points)
    assert gradient == pytest.approx(np.transpose(differences), abs=1e-8)


def test_the_stated_quadrature_error_covers_the_true_one():
    kernel, p = sosot.Sobolev(1), np.linspace(0, 1, 41)  # exp(−|a − b|)
    measure = sosot.Uniform(0, 1)
    error = np.abs(measure.embedding(kernel, p) - (2 - np.exp(-p) - np.exp(p - 1))).max()
    assert error < 1e-5
    assert error < measure.quadrature_error(kernel) < 3e-3
    assert measure.embedding_norm_squared(kernel) == pytest.approx(2 / np.e, abs=1e-5)
    with pytest.warns(sosot.AccuracyWarning, match="^mu: .*8 nodes"):
        sosot.build_problem(
            sosot.Uniform(0, 1, nodes=8), p, 5, kernel, sosot.Gaussian(1), lambda1=1, lambda2=1
        )


def test_the_density_fit_is_the_papers_formula():
    points, kernel = np.linspace(0, 1, 6), sosot.Gaussian(0.3)
    values, probes = 1 + points**2, np.array([-0.2, 0.4, 0.9])
    alpha = np.linalg.solve(kernel(points), values)
    exact = integrate.cubature(
        lambda x: np.c_[kernel(x, probes), np.ones(len(x))] * (kernel(x, points) @ alpha)[:, None],
        [0],
        [1],
        rtol=1e-13,
    ).estimate
    density = sosot.Density.from_values(points, 7 * values, 0, 1)
    assert density.embedding(kernel, probes) == pytest.approx(exact[:3] / exact[3], abs=1e-10)


def test_the_density_fit_survives_a_singular_gram_matrix():
    measure, pdf, *_ = LINES["truncated"]
    points, kernel = np.tile(np.linspace(0, 1, 100), 2), sosot.Gaussian(0.5)
    density = sosot.Density.from_values(points, pdf(points), 0, 1)
    assert density.embedding(kernel, points) == pytest.approx(
        measure.embedding(kernel, points), abs=1e-7
    )
    assert density.moments()[1] == pytest.approx(measure.moments()[1], abs=1e-7)


def test_a_density_that_the_kernel_cannot_fit_is_named():
    peak = sosot.Density(stats.norm(0.5, 0.03).pdf, 0, 1, 64)
    with pytest.warns(sosot.AccuracyWarning, match="^nu: .*evaluations"):
        sosot.build_problem(sosot.Uniform(0, 1), peak, 5, sosot.Gaussian(1), lambda1=1, lambda2=1)
    assert peak.fit_error < 1e-3  # with a kernel of its own choosing


def test_values_that_leave_part_of_the_box_bare_are_doubted():
    half = np.linspace(0, 0.5, 40)
    wavy = sosot.Density.from_values(half, 1 + np.sin(9 * half) ** 2, 0, 1)
    assert wavy.fit_error > 0.2
    assert "uncovered" in wavy.accuracy_warnings()[0]
    for points in (half, np.random.default_rng(0).random((200, 3)) * [1, 0.5, 1]):
        flat = sosot.Density.from_values(points, np.ones(len(points)), 0, 1)
        assert "uncovered" in flat.accuracy_warnings()[0]
    died_away = sosot.Density.from_values(half, stats.norm(0.2, 0.05).pdf(half), 0, 1)
    assert died_away.accuracy_warnings() == []


def test_values_in_a_table_are_matched_by_label():
    table = pd.DataFrame(np.random.default_rng(0).random((60, 2)) * [1, 2], columns=["a", "b"])
    density = sosot.Density.from_values(table.assign(f=table.a), "f", 0, [1, 2])
    swapped = sosot.Density.from_values(
        table[["b", "a"]], table.a[::-1], 0, pd.Series({"a": 1, "b": 2})
    )
    assert swapped.subsample(5, np.random.default_rng(0)).columns == ("b", "a")
    assert density.moments()[0] == pytest.approx([2 / 3, 1], abs=1e-3)
    settings = sosot.paper_settings(10, 10) | {"kernel": sosot.Gaussian(2)}
    same, matched = (
        sosot.solve(sosot.build_problem(density, nu, **settings)) for nu in (density, swapped)
    )
    assert matched.columns == ("a", "b")
    assert matched.cost == pytest.approx(same.cost, abs=1e-6)


@pytest.mark.parametrize("dimension", [1, 2, 5])
@pytest.mark.parametrize("points", ["subsample", "quadrature"])
def test_a_rare_far_component_is_not_lost(points, dimension):
    means = np.outer([0, 100], np.ones(dimension))
    mixture = sosot.GaussianMixture([1, 1e-5], means, [np.eye(dimension)] * 2)
    found = getattr(mixture, points)(1500, np.random.default_rng(0))
    assert len(found) <= 1500
    for ours, exact in zip(found.moments(), mixture.moments(), strict=True):
        assert ours == pytest.approx(exact, abs=1e-10)


def test_the_points_that_stand_for_a_density_beat_random_draws():
    density = sosot.Density(lambda x: x[:, 0], 0, 1, 32)
    for seed in range(3):
        mean = density.subsample(2000, np.random.default_rng(seed)).moments()[0]
        assert mean == pytest.approx(2 / 3, abs=0.3 * (18 * 2000) ** -0.5)


@pytest.mark.parametrize(
    ("rows", "labels", "expected"),
    [
        ([10, 11, 12], [12, 11, 10], [7, 2, 1]),
        ([10, 11], [12, 11, 10], [7, 2]),
        ([10, 11, 12], None, [1, 2, 7]),
        ([0, 1, 0], None, [1, 2, 7]),
        ([False, True], [True, False, 2], [2, 1]),
        (pd.MultiIndex.from_tuples([(0, 1), (0, 2), (1, 1)]), None, [1, 2, 7]),
    ],
)
def test_a_series_of_weights_is_matched_by_index(rows, labels, expected):
    table = pd.DataFrame({"pdf": range(len(rows))}, index=rows)
    samples = as_samples(table, "x", pd.Series([1, 2, 7], index=labels))
    assert samples.weights == pytest.approx(np.divide(expected, sum(expected)))


def test_a_wide_box_shrinks_to_the_mass():
    measure = sosot.TruncatedGaussian([1, 0], 2, [-np.inf, 0], 1e6)
    assert np.ravel(measure.bounds()) == pytest.approx([-9, 0, 11, 10])
    assert measure.moments()[0] == pytest.approx([1, 2 * (2 / np.pi) ** 0.5])
    assert "mean=[1.0, 0.0], sd=[2.0, 2.0]" in repr(measure)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sosot.Uniform(1, 1), "lower.*upper"),
        (lambda: sosot.Uniform([0, 0], [1, 1, 1]), "lower, upper"),
        (lambda: sosot.Uniform(0, np.inf), "finite"),
        (lambda: sosot.TruncatedGaussian(np.inf, 1, 0, 1), "finite"),
        (lambda: sosot.TruncatedGaussian(0, 1, np.nan, 1), "lower.*upper"),
        (lambda: sosot.GaussianMixture([1], [0, 0], np.eye(2)), "means"),
        (lambda: sosot.Density(lambda x: x[:, 1], 0, 1), "lower or upper"),
        (lambda: sosot.estimate(stats.norm(), MIXTURE), "sosot.Density"),
        (lambda: sosot.estimate(MIXTURE, mixture_pdf), "sosot.Density"),
        (lambda: sosot.Density.from_values([0, 1], [[1], [1, 2]], 0, 1), "density"),
        (lambda: sosot.Samples(pd.Series([1, 2], [5, 6]), pd.Series([1, 2], [6, 7])), "index"),
        (lambda: sosot.pairwise([MIXTURE, MEANS]), "GaussianMixture"),
        (lambda: sosot.TruncatedGaussian(0, 0, 0, 1), "^sd"),
        (lambda: sosot.GaussianMixture([1], [[0, 0]], [[[1, 2], [2, 1]]]), "semidefinite"),
        (lambda: sosot.GaussianMixture([1, 1], MEANS, COVARIANCES[0]), "shape"),
        (lambda: sosot.Density(lambda x: x - 0.5, 0, 1), "-0"),
        (lambda: sosot.Density(lambda x: x * np.nan, 0, 1), "nan"),
        (lambda: sosot.Density(lambda x: 0 * x, 0, 1), "256"),
        (lambda: sosot.Density(lambda x: x, [0, 0], 1), r"\(256, 2\)"),
        (lambda: sosot.Density.from_values([0, 2], [1, 1], 0, 1), r"\[2\.\]"),
        (lambda: sosot.estimate(MIXTURE, sosot.Uniform(0, 1)), "columns"),
        (lambda: sosot.estimate(MIXTURE, MIXTURE, x_weights=[1]), "x_weights"),
        (lambda: sosot.sliced_w2(MIXTURE, MEANS), "^x .*GaussianMixture"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(sosot.InputError, match=words):
        make()
