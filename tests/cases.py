"""Problems that several test modules share."""

import json
import os
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import sosot_sdp as sosot
from sosot_sdp.backends import get_backend
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.potentials.features import KernelSections, Quadratic
from sosot_sdp.potentials.space import Space, Span
from sosot_sdp.tables.problems import with_schema
from sosot_sdp.tables.schema import Schema

REFERENCE = Path(__file__).parent / "reference"
ALL = sorted(path.stem for path in REFERENCE.glob("*.json"))
SMALL = [name for name in ALL if "4d" not in name]
needs_cvxopts_last_point = pytest.mark.skipif(
    metadata.version("cvxpy").startswith("1.9."), reason="CVXPY 1.9 drops CVXOPT's last point"
)


def _program(name):
    """CI installs these programs, and sets the variable so that their tests cannot skip."""
    reason = (
        None if os.environ.get("SOSOT_TEST_PROGRAMS") else get_backend(name).unavailable_reason()
    )
    return pytest.param(name, marks=pytest.mark.skipif(bool(reason), reason=str(reason)))


PROGRAMS = [_program(name) for name in ("csdp", "sdpa", "dsdp")]


def _kernel(spec):
    if spec["name"] == "gaussian":
        return sosot.Gaussian(spec["sigma"])
    return sosot.Sobolev(spec["s"], spec["scale"])


@cache
def reference(name):
    """The problem, and the record that holds its optimum."""
    case = json.loads((REFERENCE / f"{name}.json").read_text())
    problem = sosot.build_problem(
        sosot.Samples(case["x"], case["x_weights"]),
        sosot.Samples(case["y"], case["y_weights"]),
        fill=(case["fill_x"], case["fill_y"]),
        kernel=_kernel(case["kernel"]),
        joint_kernel=_kernel(case["joint_kernel"]),
        lambda1=case["lambda1"],
        lambda2=case["lambda2"],
    )
    return problem, case


def clouds(d=2, n=30, m=23, seed=0):
    """Uniform points, and the image of others under a smooth monotone map of the unit cube."""
    rng = np.random.default_rng(seed)
    return rng.random((n, d)), np.expm1(rng.random((m, d))) / (np.e - 1)


def small_problem(d=2, seed=0, **changes):
    settings = {"fill": 16, "kernel": sosot.Gaussian(0.4), "lambda1": 0.02, "lambda2": 0.05}
    return sosot.build_problem(*clouds(d, seed=seed), seed=seed, **settings | changes)


def paper_problem(pairs, n=25, seed=0):
    """The paper's one-dimensional setting."""
    return sosot.build_problem(
        *clouds(1, n, n, seed),
        fill=sosot.SobolFill(pairs, x_box=(0, 1), y_box=(0, 1)),
        kernel=sosot.Gaussian(0.1**0.5),
        lambda1=1 / pairs,
        lambda2=n**-0.5,
        seed=seed,
    )


def numerical_gradient(function, points, step=1e-5):
    return np.stack(
        [
            (function(points + h) - function(points - h)) / (2 * step)
            for h in step * np.eye(points.shape[1])
        ],
        axis=-1,
    )


def kernel_space(centres, sigma=1.5):
    """The monomials and a kernel's sections, with weights that are θ over unequal units."""
    count, d = centres.shape
    sections = KernelSections.isotropic(sosot.Gaussian(sigma), centres, np.zeros(count))
    spans = Span.of(Quadratic.zero(d)), Span((sections,), np.tril(np.ones((count, count))))
    units = np.r_[np.full(spans[0].size, 1 / 30), np.ones(count)]
    return Space(d, spans, 0 * units, units)


class Planted(NamedTuple):
    problem: sosot.BlockProblem
    theta: np.ndarray
    value: float
    points: np.ndarray
    partners: np.ndarray
    probes: np.ndarray


def planted_blocks(d=2, pairs=8, checked=3, side=0, seed=0, scales=None, columns=None):
    """A block problem whose ω makes a random θ optimal, with one Jacobian bound active.

    It is worked out from the potential's own derivatives, and from none of the problem's arrays.
    """
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(2, 40, d)) @ (np.eye(d) + rng.random((2, d, d)) / 2)
    alignment = Alignment.between(sosot.Samples(x + 3), sosot.Samples(2 * y - 1))
    space = kernel_space(rng.normal(size=(5, d)))
    points, probes = rng.normal(size=(pairs, d)), rng.normal(size=(checked, d))
    theta = rng.normal(size=space.size) * space.units
    anchors = rng.normal(size=(30, d))
    bends = space.potential(theta).derivatives(np.vstack([points, probes, anchors]))[2]
    curvatures = np.linalg.eigvalsh(bends)
    # With this sign the least slope at the probes is below 1.
    theta *= 0.4 * np.sign(curvatures[pairs, -1]) / np.abs(curvatures).max()
    partners = points - space.potential(theta).gradient(points) if pairs else points
    partners = partners + 0.1 * rng.normal(size=points.shape)
    weights = rng.dirichlet(np.full(pairs, 5.0))
    root = rng.normal(size=(space.size,) * 2) / space.units[:, None]
    proximal = root @ root.T / space.size
    centre = theta + 0.02 * rng.normal(size=space.size) * space.units

    def without_omega(theta):
        value = -0.01 * theta @ theta - (theta - centre) @ proximal @ (theta - centre) / 2
        if not pairs:
            return value
        u, slopes, bends = space.potential(theta).derivatives(points)
        g = (points - partners - slopes)[:, :, None]
        dips = (g.mT @ np.linalg.solve(np.eye(d) - bends, g)).ravel() / 2
        return value + weights @ (np.sum((points - partners) ** 2, axis=1) / 2 - u - dips)

    def least_slope(theta):
        if not checked:
            return 0.0
        return 1 - np.linalg.eigvalsh(space.potential(theta).derivatives(probes)[2]).max()

    def lagrangian(thetas):
        return np.array([without_omega(t) + 0.05 * least_slope(t) for t in thetas])

    omega = -numerical_gradient(lagrangian, theta[None], 1e-6)[0]
    at_zero = np.tile(np.diag(np.r_[0.0, np.ones(d)]), (pairs + checked, 1, 1))
    at_zero[pairs:] *= 1 - least_slope(theta)
    at_zero[:pairs, 0, 0] = np.sum((points - partners) ** 2, axis=1)
    at_zero[:pairs, 0, 1:] = at_zero[:pairs, 1:, 0] = points - partners
    problem = sosot.BlockProblem(
        space=space,
        side=side,
        at_zero=at_zero,
        values=space.table(points, 0),
        gradients=space.table(points, 1),
        hessians=space.table(np.vstack([points, probes]), 2)[:, *np.triu_indices(d)],
        weights=weights,
        omega=omega,
        lambda2=0.01,
        centre=centre,
        proximal=proximal,
        offset=0.1,
        anchors=anchors,
        alignment=alignment,
    )
    problem = with_schema(problem, Schema(d, columns, scales=scales))
    value = omega @ theta + without_omega(theta) + 0.1
    return Planted(problem, theta, value, points, partners, probes)
