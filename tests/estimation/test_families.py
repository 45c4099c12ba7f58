"""The families of features: ours, and one that a user adds."""

import pickle
import subprocess
import sys
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import ortho_group

import sosot_sdp as sosot
from sosot_sdp.estimation.families.additive import sliced_frame
from sosot_sdp.estimation.families.base import Training
from sosot_sdp.estimation.families.entropic import Entropic
from sosot_sdp.estimation.folds import Aligned
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.potentials.potential import Potential

# A column's own quantiles would make up for a family that cannot follow it.
quick = partial(sosot.estimate, effort=0.25, keep_support=False)


@dataclass(frozen=True, eq=False)
class Ripples(sosot.Features, sosot.Family):
    """Sines of the first column, which no built-in family follows so well."""

    frequencies: np.ndarray
    coefficients: np.ndarray
    name = "waves"

    @classmethod
    def propose(cls, training):
        frequencies = np.outer(np.eye(training.mu.dimension)[0], np.arange(4.0, 10.0, 0.5))
        waves = cls(np.tile(frequencies, 2), np.zeros(24))
        return [sosot.Span.of(waves)]

    def phases(self, points):
        return points @ self.frequencies + np.repeat([0, np.pi / 2], 12)

    def values(self, points):
        return np.sin(self.phases(points))

    def gradients(self, points):
        return np.cos(self.phases(points))[:, None] * self.frequencies

    def hessians(self, points):
        return -self.values(points)[:, None, None] * self.frequencies * self.frequencies[:, None]


@dataclass(frozen=True, eq=False)
class Step(sosot.Features, sosot.Family):
    """A convex kink in the first column, at the place that the target's widest gap asks for."""

    place: float
    coefficients: np.ndarray
    name, is_learned = "step", True

    @classmethod
    def propose(cls, training):
        x, y = (np.sort(side.points[:, 0]) for side in (training.mu, training.nu))
        place = np.quantile(x, (1 + np.diff(y).argmax()) / len(y))
        return [sosot.Span.convex(cls(float(place), np.ones(1)))]

    def values(self, points):
        return np.logaddexp(0, 30 * (points[:, :1] - self.place)) / 30

    def gradients(self, points):
        return np.eye(points.shape[1])[:, :1] * expit(30 * (points[:, :1, None] - self.place))

    def hessians(self, points):
        slopes = self.gradients(points)
        return 30 * slopes[:, :, None] * (np.eye(points.shape[1])[:, :1] - slopes)[:, None]


def rippled(points):
    return points + np.sin(12 * points) * np.eye(points.shape[1])[0] / 13


def stepped(points):
    return points + 2 * (points > 0.3) * np.eye(points.shape[1])[0]


def error(fit, move, points):
    return np.mean((fit.transport(points) - move(points)) ** 2)


X, OTHER, NEW = np.random.default_rng(0).uniform(-1, 1, (3, 2500, 2))


@pytest.mark.parametrize(("family", "move"), [(Ripples, rippled), (Step, stepped)])
def test_a_family_of_one_class_is_fitted_selected_saved_and_loaded(family, move, tmp_path):
    rivals = ["isotropic kernel"]
    fit = quick(X, move(OTHER), families=[*rivals, family])
    assert fit.verified
    assert family.name in fit.choice
    assert family.name in fit.search.loc[fit.search.chosen, "shape"].item()
    without = pytest.warns(sosot.AccuracyWarning) if family is Step else np.errstate()
    with without:
        assert error(fit, move, NEW) < 0.6 * error(
            quick(X, move(OTHER), families=rivals), move, NEW
        )

    fit.save(path := tmp_path / "model.sosot")
    for copy in (sosot.load(path), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_array_equal(copy.transport(NEW), fit.transport(NEW))
        np.testing.assert_allclose(
            copy.inverse_transport(move(NEW[:9])), fit.inverse_transport(move(NEW[:9]))
        )
    assert family.name in quick(OTHER, move(X), families=[*rivals, family], warm_start=fit).choice


def test_a_model_with_a_class_that_is_not_defined_names_it(tmp_path):
    quick(X, stepped(OTHER), families=[Step]).save(path := tmp_path / "model.sosot")
    command = [sys.executable, "-m", "sosot_sdp", "transport", path, path]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, "'Step'" in done.stderr, "damaged" in done.stderr) == (2, True, False)


def test_a_family_that_does_not_help_is_left_out():
    fit = quick(X[:600], np.exp(OTHER[:600]), families=[*sosot.FAMILIES, Ripples, Step])
    assert fit.stage == "refined"
    assert not {"waves", "step"} & set(fit.choice)


def test_a_convex_and_a_kernel_family_together_follow_what_neither_does_alone():
    def move(points):
        return stepped(points) + np.c_[0 * points[:, 0], np.exp(2 * points[:, 1]) / 2]

    with pytest.warns(sosot.AccuracyWarning):
        alone = [quick(X, move(OTHER), families=[f]) for f in (Step, "isotropic kernel")]
    both = quick(X, move(OTHER), families=[Step, "isotropic kernel"])
    assert both.choice == ("step", "isotropic kernel")
    assert error(both, move, NEW) < 0.5 * min(error(fit, move, NEW) for fit in alone)


@pytest.mark.parametrize("families", [[], ["splines"], [np.sin], 3, ["entropic", "entropic"]])
def test_families_that_are_none_are_refused(families):
    with pytest.raises(sosot.InputError, match="families"):
        quick(X, OTHER, families=families)


def training(x, y, y_weights=None):
    mu, nu, d = sosot.Samples(x), sosot.Samples(y, y_weights), x.shape[1]
    rng = np.random.default_rng(0)
    return sosot.Training(mu, nu, np.eye(d), len(x), np.inf, Potential.zero(d), {}, 1.0, rng)


def test_an_entropic_potential_gives_each_target_its_mass():
    x = np.random.default_rng(0).normal(size=(140, 2))
    given = training(x, np.eye(2), [1, 3])
    for span in Entropic.propose(replace(given, nu=given.nu.observed(np.array([100.0, 300])))):
        np.testing.assert_allclose(-span.table(x, 1).mean(axis=0)[:, 0], [0.25, 0.75], atol=5e-3)


def test_the_frame_finds_the_axes_of_an_additive_map():
    rng, rotation = np.random.default_rng(0), ortho_group.rvs(3, random_state=1)
    x, y = rng.normal(size=(2, 1500, 3))
    axes, _ = sliced_frame(training(x, 1.25 * np.tanh(2 * y) @ rotation))
    assert np.abs(axes @ rotation.T).max(axis=1).min() > 0.98


@pytest.mark.filterwarnings("ignore::sosot_sdp.AccuracyWarning")
@pytest.mark.parametrize("family", ["additive", "anisotropic kernel"])
def test_constraints_hold_although_the_families_given_propose_nothing(family):
    fit = quick(
        X[:200],
        X[:200] + 1,
        families=[family],
        backend="clarabel",
        constraints=lambda m: [m.transport([0.0, 0.0]) == [1.2, 1.0]],
    )
    np.testing.assert_allclose(fit.transport([[0.0, 0.0]]), [[1.2, 1.0]], atol=1e-4)


def test_a_kernel_that_needs_a_pilot_gets_one():
    fit = quick(X[:600], np.exp(1.5 * OTHER[:600]), families=["anisotropic kernel"])
    assert fit.stage == "refined"


def test_families_of_which_none_can_serve_are_refused():
    with pytest.raises(sosot.InputError, match="families"):
        quick(X[:200], OTHER[:200], families=["entropic"], lambda2=0.01)


def test_an_entropic_map_between_far_clusters_is_the_gradient_of_its_potential():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 600, 4)) + 40 * np.eye(4)[0] * (np.arange(600) % 2)[:, None]
    data = Aligned.of(sides := [*map(sosot.Samples, (x, y))], Alignment.between(*sides), 0)
    training = Training(*data.sides, data.axes, 600, np.inf, None, {}, 1.0, rng)
    (feature,) = Entropic.propose(training)[-1].features
    points, step = data.sides[0].points, 1e-6 * np.eye(4)[0]
    slopes = (feature(points + step) - feature(points - step)) / 2e-6
    np.testing.assert_allclose(feature.gradient(points)[:, 0], slopes, atol=1e-6)
    rough = feature.evaluate(points.T.astype(np.float32))[1].T
    np.testing.assert_allclose(rough, feature.gradient(points), atol=1e-3)
