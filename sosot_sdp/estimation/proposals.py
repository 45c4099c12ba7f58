"""What the families propose on one set of folds, as terms of the objective."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.threads import one_thread, threaded
from sosot_sdp.estimation.families import Family, Training
from sosot_sdp.estimation.families.kernels import AnisotropicKernel, IsotropicKernel
from sosot_sdp.estimation.folds import Aligned, Fold
from sosot_sdp.estimation.objective import Objective, Term, Trial
from sosot_sdp.estimation.options import Options
from sosot_sdp.estimation.settings import KERNEL_SETTINGS
from sosot_sdp.estimation.windows import FEWEST_IN_WINDOW, rows_within
from sosot_sdp.geometry.sampling import priority_sample
from sosot_sdp.potentials.conditional import Window, conditional, shared_part, windowed
from sosot_sdp.potentials.features import AxisQuadratic, Quadratic
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.potentials.space import Span

_ENTRY_PENALTIES = (12.0, 2.5)  # λ₂ ÷ noise: stiff, since J's model is poor far from its centre
_WEIGHT_PENALTY = 0.05  # the same for the few learned weights: it only keeps the SDP well posed
_NODE_NOISE = 2e-5  # what stands for the noise in those, where there is none
_LEAST_SLOPE = 0.003  # of a convex map along any axis, so that it has an inverse
_FIRST_SHARE = 0.7  # of the map that convex features have at first; the Gaussian map has the rest
# Below which a learner's steps are so short that threads only queue. A slow one takes many.
_THREADED_ROWS, _SLOW_THREADED_ROWS = 3000, 30_000
_LOCAL = "slopes by covariate"
_SLOW_ROWS = 1000  # in a window, with fewer of which a slow family adds little to the quick ones
_LEVEL_ROWS = 500  # that give a feature's mean in a window
_MONOMIAL_UNIT = 30.0  # so that a penalty on their weights barely binds
_QUADRATIC_DIMENSION = 12  # above which quadratic monomials would outnumber the landmarks


def eligible_families(data: Aligned, options: Options) -> list[type[Family]]:
    """Settings of the user's ask for a kernel, and quadrature nodes have no rows to hold out."""
    may_learn = data.noise and not options.fixed.keys() & KERNEL_SETTINGS
    families = [family for family in options.families if may_learn or not family.is_learned]
    if not families:
        raise InputError(
            "families holds only learned ones, which need samples and no kernel settings. "
            'Add "isotropic kernel".'
        )
    if not len(data.axes):  # a single point leaves nothing to learn
        families = [IsotropicKernel]
    if not options.constrain:
        families = [f for f in families if f.name in (options.warm or ())] or families
    # The anisotropic kernel needs a pilot.
    is_needed = needs_kernel(data, options)
    if IsotropicKernel not in families and (is_needed or AnisotropicKernel in families):
        families.append(IsotropicKernel)
    if is_needed:
        return families
    return [family for family in families if data.moving <= family.most_dimensions] or families


def needs_kernel(data: Aligned, options: Options) -> bool:
    """Constraints move single points, and the learned families know only the quadratic cost."""
    return options.constrain is not None or not data.cost.is_quadratic


class Proposals:
    def __init__(self, data: Aligned, folds: Sequence[Fold], options: Options) -> None:
        self._data, self._folds, self._options = data, folds, options
        self.families = eligible_families(data, options)
        self.may_learn = any(family.is_learned for family in self.families)
        noise = max(fold.held.noise for fold in folds) / len(folds) or _NODE_NOISE
        self._kernel_penalty = noise * data.stiffness
        self._weight_penalty = _WEIGHT_PENALTY * noise / data.stiffness
        # Our learned features match the means of all the rows, and a user's may not. Where the
        # folds hold out only some rows, the others would draw a polynomial's weights to 0.
        held = sum(len(fold.held.sides[0]) for fold in folds)
        is_free = not options.needs_source and data.rho == np.inf and data.cost.is_quadratic
        self._prior = max(0.0, len(data.sides[0]) / held - 1) / 2 * is_free

    def learned(
        self,
        families: Sequence[type[Family]],
        report: Callable[[float], None],
        window: Window | None = None,
    ) -> list[Term]:
        """Their spans on each fold's training rows, and for the answer. `report` hears progress.

        With a `window`, they learn from the rows within it, and the answer takes the folds' mean.
        """
        rows, count = [*(fold.train for fold in self._folds), self._data], len(self._folds)
        averaged = {family for family in families if family.is_averaged or window}
        jobs = [(f, k) for f in families for k in range(count + (f not in averaged))]
        zero = Potential.zero(self._data.dimension)
        trainings = [self._training(family, rows[k], zero, k, window) for family, k in jobs]
        run: Callable[..., Iterator[Sequence[Span]]]
        least = _SLOW_THREADED_ROWS if any(f.is_slow for f in families) else _THREADED_ROWS
        run = threaded if len(self._data.sides[0]) > least else map
        run = self._options.executor.map if self._options.executor else run
        found: dict[type[Family], list[Sequence[Span]]] = {family: [] for family in families}
        results = run(_proposed, [family for family, _ in jobs], trainings)
        for done, ((family, _), spans) in enumerate(zip(jobs, results, strict=True), 1):
            found[family].append([*map(self._conditional, spans)])
            report(done / len(jobs))
        penalty = self._weight_penalty * self._data.moving
        return [
            Term(f.name, Span.mean(each) if f in averaged else each[-1], penalty, 0.0, each[:count])
            for f in families
            for each in zip(*found[f], strict=True)
        ]

    def local(self, shared: Sequence[Term], windows: Sequence[Window]) -> list[Term]:
        """In each window, the `shared` learned terms, a slope, and what its own rows teach."""
        data, terms = self._data, []
        slope = Quadratic(0.0, np.zeros(data.moving), np.eye(data.moving) / 2)
        penalty = self._weight_penalty * data.moving
        shared = [*shared, Term(_LOCAL, self._conditional(Span.convex(slope)), penalty)]
        for window in windows:
            own = [*shared]
            # A fold that holds out whole groups may leave a window with few rows.
            parts = [data, *(fold.train for fold in self._folds)]
            rows = min(rows_within(part.sides, window) for part in parts)
            if rows >= FEWEST_IN_WINDOW / 2:
                families = [
                    f
                    for f in self.families
                    if f.is_learned and (rows >= _SLOW_ROWS or not f.is_slow)
                ]
                own += self.learned(families, lambda done: None, window)
            masses = data.sides[0].weights * window(data.sides[0].points)
            some, shares = priority_sample(masses + 1e-300, _LEVEL_ROWS, np.random.default_rng(0))
            points, shares = data.sides[0].points[some], shares / shares.sum()
            for term in own:
                span, *versions = (
                    windowed(each, window, each.average(points, shares))
                    for each in (term.span, *term.versions)
                )
                cover = 1 / len(windows)
                terms.append(replace(term, span=span, versions=tuple(versions), cover=cover))
        return terms

    def fixed(self, family: type[Family], pilot: Potential, turn: int) -> Iterator[list[Term]]:
        """Each span of a family that is not learned, under each penalty that it may enter with."""
        given = self._options.fixed.get("lambda2")
        penalties = [given] if given else [p * self._kernel_penalty for p in _ENTRY_PENALTIES]
        for span in family.propose(self._training(family, self._data, pilot, turn)):
            span = self._conditional(span)
            yield [Term(family.name, span, penalty) for penalty in penalties]

    def objective(self, terms: Sequence[Term]) -> Objective:
        """In those terms, and in the polynomials that they need beside them."""
        convex = [term for term in terms if term.span.floors is not None]
        free = [term for term in terms if term.span.floors is None]
        size = sum(term.span.size * term.cover for term in convex)
        parts = [replace(term, origin=_FIRST_SHARE / size) for term in convex]
        if convex or (free and self.may_learn):  # it outlasts convex features that lose all weight
            parts.append(replace(self._axes, origin=self._axes.origin * bool(convex)))
        if free or not convex or not self._data.cost.is_quadratic:
            prior = self._prior * _MONOMIAL_UNIT**2 * bool(convex)
            parts.append(replace(self._monomials, penalty=self._monomials.penalty + prior))
        return Objective(self._data, [fold.held for fold in self._folds], [*parts, *free])

    def gaussian(self) -> Trial:
        """The Gaussian map, in terms that keep it monotone by their floors alone."""
        terms = [replace(self._axes, origin=0.0)]
        objective = Objective(self._data, [fold.held for fold in self._folds], terms)
        return objective.at(objective.space.origin)

    def _conditional(self, span: Span) -> Span:
        return conditional(span, self._data.moving, self._data.covariates)

    def _training(
        self,
        family: type[Family],
        rows: Aligned,
        pilot: Potential,
        turn: int,
        window: Window | None = None,
    ) -> Training:
        """A family sees no covariates."""
        data, options, size = self._data, self._options, min(map(len, self._data.sides))
        rng = np.random.default_rng([data.seed, turn, *family.name.encode()])
        if window:
            mu, nu = (side.reweighted(side.weights * window(side.points)) for side in rows.sides)
            rows, size = replace(rows, sides=(mu, nu)), round(rows_within(data.sides, window))
        return Training(
            *rows.pooled().sides,
            data.axes[:, : data.moving],
            size,
            rows.rho,
            shared_part(pilot, data.covariates),
            options.fixed,
            options.effort,
            rng,
        )

    @cached_property
    def _axes(self) -> Term:
        """The map's own slope, less 1, and its shift along each principal axis."""
        axes, (mu, _) = self._data.axes, self._data.sides
        ones, features = np.ones(len(axes)), AxisQuadratic(axes, np.zeros(2 * len(axes)))
        floors = np.r_[(_LEAST_SLOPE - 1) * ones, -np.inf * ones]
        effects = np.r_[mu.weights @ (mu.points @ axes.T) ** 2, ones]  # on the map, squared
        span = Span((features,), -np.eye(features.size), floors)
        penalties = self._weight_penalty * effects + self._prior * np.r_[0 * ones, ones]
        return Term("", span, penalties, np.r_[-_FIRST_SHARE * ones, 0 * ones])

    @cached_property
    def _monomials(self) -> Term:
        """They are few and well determined, and so barely penalised."""
        dimension, fixed = self._data.moving, self._options.fixed
        degree = fixed.get("polynomial_degree", 2 if dimension <= _QUADRATIC_DIMENSION else 1)
        features = Quadratic.zero(dimension, degree or 0)  # a constant changes no map
        span = self._conditional(Span((features,), _MONOMIAL_UNIT * np.eye(features.size)))
        return Term("", span, fixed.get("lambda2", self._kernel_penalty))


@one_thread()  # since an executor may run it in another process
def _proposed(family: type[Family], training: Training) -> Sequence[Span]:
    return family.propose(training)
