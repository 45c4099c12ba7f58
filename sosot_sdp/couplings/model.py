"""A coupling problem on finitely many features: its arrays at any points, and its slack.

    min ∫ c dπ  over couplings π  ≥  max Σ ∫ uᵢ dμᵢ + ηᵀg  s.t.  slack = c − Σ uᵢ − ηᵀf ≥ 0

Here ∫ f dπ = g are the constraints. The cost is centred, divided by its spread, and negated if it
is to be maximised. A point is a place in the product of the marginals' charts.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sosot_sdp._support.memory import map_blocks
from sosot_sdp._support.validation import Array
from sosot_sdp.couplings.bases import Basis
from sosot_sdp.couplings.expectations import Constraints, Expectations, Restrictions
from sosot_sdp.couplings.functions import NamedFunction, Tuples
from sosot_sdp.couplings.marginals import Marginal

_PROBES = 4001  # an odd number, so that no result has the right shape by chance
_LEAST_MASS, _FAR_MASS = 1e-12, 1e-8
_BLOCK_WIDTH = 64  # numbers for each point while its slack is computed
_MOST_JOINT_FEATURES = 400


@dataclass(frozen=True, eq=False)
class CouplingTask:
    """What the user asked for. `sign` is −1 to maximise."""

    marginals: Mapping[str, Marginal]
    cost: NamedFunction
    sign: float
    constraints: Constraints | None

    @cached_property
    def dimension(self) -> int:
        return sum(marginal.dimension for marginal in self.marginals.values())

    @cached_property
    def probes(self) -> Tuples:
        """Independent draws of the marginals."""
        return self.tuples(self.draw_places(_PROBES, np.random.default_rng(0)))

    @cached_property
    def units(self) -> tuple[float, float]:
        """The cost's mean and its spread, the standard deviation, for independent marginals."""
        self.cost.scalar({name: points[:7] for name, points in self.probes.items()})  # its shape
        costs = self.cost.scalar(self.probes)
        if not (spread := costs.std()) > 1e-14 * abs(costs.mean()):  # it varies only in the tails
            places = np.random.default_rng(0).random((16 * _PROBES, self.dimension))
            spread = self.cost.scalar(self.tuples(places)).std()
        return float(costs.mean()), float(max(spread, 1e-9 * abs(costs.mean())) or 1.0)

    def costs(self, tuples: Tuples) -> Array:
        centre, spread = self.units
        return self.sign * (self.cost.scalar(tuples) - centre) / spread

    def in_user_units(self, value: float) -> float:
        centre, spread = self.units
        return centre + self.sign * spread * value

    def tuples(self, places: Array) -> Tuples:
        ends = np.cumsum([marginal.dimension for marginal in self.marginals.values()])
        parts = zip(self.marginals.items(), np.split(places, ends[:-1], axis=1), strict=True)
        return {name: marginal.at(part) for (name, marginal), part in parts}

    def draw_places(self, count: int, rng: np.random.Generator) -> Array:
        return np.hstack([marginal.draw_places(count, rng) for marginal in self.marginals.values()])


class Dual(NamedTuple):
    """θ, for the marginals' features and then the linear constraints; and what the other
    constraints add to the multipliers of the moments, and to the value.
    """

    theta: Array
    multipliers: Array | float = 0.0
    constant: float = 0.0


class Columns(NamedTuple):
    """c, Ψ and the moments' matrix at ℓ points, each divided by the point's `size`."""

    costs: Array
    psi: sparse.csr_array
    moments: sparse.csr_array
    sizes: Array


class Errors(NamedTuple):
    """From quadrature; all that the far tails hold, and its share; and from sampling."""

    quadrature: float
    tails: float
    tail_share: float
    sampling: float


class CouplingModel:
    """The features of one `level`, of which each marginal has at most `most`.

    A feature is a B-spline divided by the root of its mass, so they are nearly orthonormal. Their
    sum is a function of mean 1 that grows in the tails. The slack is measured in units of it, the
    point's size, so a breach where there is little mass costs the bound little.
    """

    def __init__(self, task: CouplingTask, level: int, most: int) -> None:
        self.task, self.level = task, level
        self.bases = {name: m.basis(level, most) for name, m in task.marginals.items()}
        masses = [self._masses(name, basis) for name, basis in self.bases.items()]
        self._scales = [np.maximum(mass, _LEAST_MASS) ** -0.5 for mass in masses]
        self.restrictions = Restrictions.of(
            task.constraints, Expectations(task.probes, self._given)
        )
        means = [mass * scale for mass, scale in zip(masses, self._scales, strict=True)]
        self.omega = np.concatenate([*means, self.restrictions.limits])
        self._ends = np.cumsum([len(mass) for mass in masses])
        # The θ of a point's size.
        sizes = [np.full(len(mean), 1 / (mean.sum() * len(means))) for mean in means]
        self.size_theta = np.concatenate([*sizes, np.zeros(len(self.restrictions.limits))])
        self.is_bound = np.r_[np.zeros(self._ends[-1], bool), self.restrictions.is_bound]

    @property
    def n_features(self) -> int:
        return len(self.omega)

    @property
    def spacing(self) -> float:
        """That of a line's knots, in its chart."""
        return 1 / (8 << self.level)

    @cached_property
    def observations(self) -> Array:
        """(p,) how many each entry of ω is the mean of."""
        counts = [marginal.observations for marginal in self.task.marginals.values()]
        return np.repeat([*counts, np.inf], np.diff([0, *self._ends, self.n_features]))

    def coefficients(self, theta: Array) -> dict[str, Array]:
        """Those of each marginal's potential, in its basis."""
        parts = zip(self.bases, np.split(theta, self._ends)[:-1], self._scales, strict=True)
        return {name: part * scale for name, part, scale in parts}

    def multipliers(self, dual: Dual) -> list[Array]:
        """Those of each moment's entries."""
        linear = dual.theta[self._ends[-1] :] @ self.restrictions.rows
        return self.restrictions.split(linear + dual.multipliers)

    def columns(self, places: Array) -> Columns:
        tuples = self.task.tuples(places)
        tables = [basis.table(tuples[name]).matrix() for name, basis in self.bases.items()]
        features = sparse.diags_array(np.concatenate(self._scales)) @ sparse.hstack(tables).T
        moments = self.restrictions.matrix(tuples)
        psi = sparse.vstack([features, self.restrictions.rows @ moments], format="csr")
        sizes = self.size_theta @ psi
        scaling = sparse.diags_array(1 / sizes)
        return Columns(self.task.costs(tuples) / sizes, psi @ scaling, moments @ scaling, sizes)

    def slack(self, dual: Dual, cost_weight: float, places: Array) -> Array:
        """(n,) in units of each point's size."""
        coefficients = self._with_sizes(dual)

        def block(places: Array) -> Array:
            tuples = self.task.tuples(places)
            total = sum(
                b.function(coefficients[name], tuples[name]) for name, b in self.bases.items()
            )
            return self._slack(dual, cost_weight, tuples, total)

        return map_blocks(block, places, _BLOCK_WIDTH)

    def slack_of_atoms(self, dual: Dual, cost_weight: float, rows: np.ndarray) -> Array:
        """The same where every marginal is discrete, at (n, k) numbers of their atoms."""
        atoms = {name: marginal.rule.points for name, marginal in self.task.marginals.items()}
        values = [
            self.bases[name].function(c, atoms[name]) for name, c in self._with_sizes(dual).items()
        ]

        def block(rows: np.ndarray) -> Array:
            tuples = {name: x[row] for (name, x), row in zip(atoms.items(), rows.T, strict=True)}
            total = sum(value[row] for value, row in zip(values, rows.T, strict=True))
            return self._slack(dual, cost_weight, tuples, total)

        return map_blocks(block, rows, _BLOCK_WIDTH)

    def _with_sizes(self, dual: Dual) -> dict[str, Array]:
        """The potentials, with the sizes as their imaginary part: both then cost about as one."""
        return self.coefficients(dual.theta + 1j * self.size_theta)

    def _slack(self, dual: Dual, cost_weight: float, tuples: Tuples, potentials: Any) -> Array:
        slack = cost_weight * self.task.costs(tuples) - potentials.real
        for moment, entries in zip(self.restrictions.moments, self.multipliers(dual), strict=True):
            slack -= np.sum(moment.weights(entries, tuples) * moment.values(tuples), axis=1)
        return slack / potentials.imag

    def potential_errors(self, theta: Array) -> Errors:
        """Those of ωᵀθ."""
        sums = np.zeros(4)
        for name, coefficients in self.coefficients(theta).items():
            marginal, function = self.task.marginals[name], self.bases[name].function
            (points, weights), coarse = marginal.rule, marginal.coarse
            values = function(coefficients, points)
            mean = weights @ values
            sums[0] += weights @ (values - mean) ** 2 / marginal.observations
            if coarse:
                other = coarse.weights @ function(coefficients, coarse.points)
                sizes, order = weights * np.abs(values - mean), np.argsort(weights)
                far = order[np.cumsum(weights[order]) < _FAR_MASS]
                sums[1:] += abs(other - mean), sizes[far].sum(), sizes.sum()
        variance, quadrature, tails, whole = sums.tolist()
        return Errors(quadrature, tails, tails / (whole or 1), variance**0.5)

    def _masses(self, name: str, basis: Basis) -> Array:
        points, weights = self.task.marginals[name].rule
        return basis.table(points).means(weights)

    def _given(self, names: Sequence[str]) -> tuple[dict[str, Basis], Array]:
        """The features of what is given, and their masses if the marginals were independent."""
        bases = {name: self.bases[name] for name in names}
        if len(names) > 1:
            most = int(_MOST_JOINT_FEATURES ** (1 / len(names)))
            bases = {name: self.task.marginals[name].basis(self.level, most) for name in names}
        masses = [self._masses(name, basis) for name, basis in bases.items()]
        joint = math.prod(np.meshgrid(*masses, indexing="ij", sparse=True))
        return bases, np.maximum(np.ravel(joint), _LEAST_MASS)
