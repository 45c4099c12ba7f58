"""The paper's dense SDP on aligned data: the answer with `refine=False`, and `fit.solution`.

Pilot solves move its pairs to where they matter: on and near the graph of the map.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from sosot_sdp._support.errors import ReducedModelWarning, UnverifiedWarning, Warnings
from sosot_sdp._support.threads import one_thread
from sosot_sdp.backends import BUILT_IN, Backend, Request, Size, get_backend
from sosot_sdp.backends.driver import make_request, require_usable, solve_quietly
from sosot_sdp.estimation.folds import Aligned, Fold
from sosot_sdp.estimation.objective import FoldTrial
from sosot_sdp.estimation.options import MOST_DIMENSIONS, Options
from sosot_sdp.estimation.selection import Candidate
from sosot_sdp.estimation.settings import Settings, pair_count
from sosot_sdp.geometry.fill import GraphFill, Pairs
from sosot_sdp.geometry.kernels import Gaussian
from sosot_sdp.geometry.unbalanced import covariance, tilt
from sosot_sdp.potentials.conjugate import Conjugate
from sosot_sdp.potentials.features.quadratic import monomial_count
from sosot_sdp.potentials.potential import Potential
from sosot_sdp.sdp.assembly import RANK_TOL, assemble
from sosot_sdp.sdp.problem import Problem
from sosot_sdp.sdp.solution import SdpSolution

TEMPERATURES = (0.01, 1.0)  # of pairs around the graph: from on it to across the data
_TUNING_ROWS = 1000  # a side, at effort 1: enough to rank the settings
_SIZES = {"fill": (600, 60), "max_rank": (100, 20), "nystrom": (150, 30)}  # at effort 1; the least
_CAPS = {"fill": 150, "max_rank": 40, "nystrom": 60}  # for a solver blind to the SDP's structure
_PILOTS = 2  # solves that move the pairs toward the map's graph; more add nothing
_PILOT_TOL = 1e-4  # far below the statistical error, which is all that a pilot has to be
_ALIGNED = "It takes and gives points in a fit's aligned units. Save the fit for the data's own."


@dataclass(frozen=True, eq=False)
class DenseTask:
    """All that it takes to solve the dense SDP, now or when it is asked for.

    Attributes:
        start, forced: the default settings, and the smaller sizes that the backend needs.
        guide: a side and its potential, on whose map the first pairs are placed.
    """

    data: Aligned
    settings: Settings
    start: Settings
    forced: Settings
    backend: str | Backend
    request: Request
    guide: tuple[int, Potential] | None = None

    @classmethod
    def of(cls, data: Aligned, options: Options) -> Self:
        """Settings that cannot be used are refused now, and not after the search."""
        backend, request, is_answer = (
            options.backend,
            options.request,
            not options.uses_blocks(data.dimension),
        )
        if not is_answer and "dense" not in backend.problem_kinds:
            backend, request = BUILT_IN["ipm"], make_request(tol=request.tol)
        start = _default_settings(data, options.effort)
        forced = (
            Settings() if backend.uses_rank_one else _capped(start, options.fixed, data.dimension)
        )
        task = cls(data, start | forced | options.fixed, start, forced, backend, request)
        if options.fixed or is_answer:
            size = Size.of(_next_problem(data.thinned(_TUNING_ROWS), task.settings, None, 0))
            if is_answer:
                require_usable(backend, size, request.formulation)
        return task

    @property
    def effective_size(self) -> float:
        """That of the smaller sample, as the `Problem` has it."""
        return min(side.effective_size for side in self.data.sides)

    def tuned(self, folds: Sequence[Fold], options: Options) -> tuple[Self, list[Candidate]]:
        """Try each free setting's changes alone, then combine those that help."""
        run, rows = (
            options.executor.map if options.executor else map,
            max(200, round(_TUNING_ROWS * options.effort)),
        )
        folds = [Fold(train.thinned(rows), held.thinned(rows)) for train, held, _ in folds]
        pilots = list(run(_pilot, folds, [self.settings] * len(folds)))
        tried: list[tuple[Settings, Candidate]] = []

        def gain(settings: Settings) -> float:
            values, variances = np.array(
                list(run(_held_out, folds, [settings] * len(folds), pilots))
            ).T
            kernels = {name: str(settings.get(name)) for name in ("kernel", "joint_kernel")}
            description = {
                "stage": "sdp",
                "fitted": True,
                **settings,
                **kernels,
                "fill": pair_count(settings),
            }
            tried.append(
                (
                    settings,
                    Candidate(description, values.mean(), 0.0, variances.sum() ** 0.5 / len(folds)),
                )
            )
            return float(values.mean())

        combined, base = self.settings.copy(), gain(self.settings)
        is_thorough = options.effort >= 0.5 and self.data.dimension <= 16
        for changes in (
            _variations(self.settings, self.forced | options.fixed) if is_thorough else ()
        ):
            gains = [gain(self.settings | change) for change in changes]
            combined |= changes[int(np.argmax(gains))] if max(gains) > base else {}
        if not any(settings == combined for settings, _ in tried):
            gain(combined)
        best = max(tried, key=lambda each: each[1].gain)[0]
        return replace(self, settings=best), [candidate for _, candidate in tried]

    @one_thread()
    def solve(self) -> tuple[SdpSolution, Warnings]:
        data, settings, count = self.data, self.settings, pair_count(self.settings)
        pilot, rounds = None, 0 if data.dimension > MOST_DIMENSIONS else _PILOTS + 1
        if self.guide and count and rounds:
            side, potential = self.guide
            pairs = _pairs_near(data, potential, side, count, np.random.default_rng(data.seed))
            pilot, rounds = _solve_pilot(_problem_on(data, settings | {"fill": pairs})), rounds - 1
        problem = _next_problem(data, settings, _run_pilots(data, settings, rounds, pilot), rounds)
        solution = solve_quietly(problem, get_backend(self.backend), self.request)
        return replace(solution, notes=(_ALIGNED,)), list(self._warnings(solution))

    def _warnings(
        self, solution: SdpSolution
    ) -> Iterator[tuple[str, type[ReducedModelWarning | UnverifiedWarning]]]:
        start = self.start
        if reduced := [
            f"{k}={v} for {start.get(k)}" for k, v in self.forced.items() if v != start.get(k)
        ]:
            message = (
                f"So that {solution.backend} can finish, the dense SDP is smaller than usual: "
                f"{', '.join(reduced)}. backend='ipm' solves the full one."
            )
            yield message, ReducedModelWarning
        if not solution.verified:
            yield solution.message, UnverifiedWarning


def own_potential(solution: SdpSolution, side: int) -> Potential:
    """A dense solution's û or v̂, in features that refer to no measure."""
    return cast(Problem, solution.problem).potentials(solution.theta)[side].expanded()


def _default_settings(data: Aligned, effort: float) -> Settings:
    """Squared distances are about 2d. λ₁ and the ridge are as small as float64 solves reliably."""
    dimension, noise = data.dimension, data.noise
    pairs, rank, landmarks = (max(least, round(n * effort**0.5)) for n, least in _SIZES.values())
    return Settings(
        fill=pairs,
        kernel=Gaussian(math.sqrt(0.6 * dimension)),
        joint_kernel=Gaussian(math.sqrt(1.2 * dimension)),
        lambda1=1e-4 if noise else 1e-5,
        lambda2=0.2 * max(noise, 1 / max(200, round(1500 * effort))) if noise else 1e-5,
        ridge=1e-6,
        max_rank=rank + dimension,
        rank_tol=RANK_TOL,
        nystrom=landmarks,
        polynomial_degree=_degree_for(pairs, dimension),
        difference_features=True,
    )


def _capped(start: Settings, fixed: Settings, dimension: int) -> Settings:
    """The free sizes, held to what a general solver finishes in seconds."""
    caps = _CAPS | {"max_rank": max(_CAPS["max_rank"], 10 + dimension)}
    caps["polynomial_degree"] = _degree_for(caps["fill"], dimension)
    sizes = cast(dict[str, int], start)
    return cast(Settings, {k: min(cap, sizes[k]) for k, cap in caps.items() if k not in fixed})


def _degree_for(pairs: int, dimension: int) -> int:
    """Monomials that rival the pairs in number are left unconstrained, and inflate the cost."""
    return next((k for k in (2, 1) if 3 * monomial_count(dimension, k) <= pairs), 0)


def _variations(start: Settings, fixed: Settings) -> Iterator[list[Settings]]:
    """For each setting that is free, the changes to try."""
    kernel, joint_kernel, rank = start["kernel"], start["joint_kernel"], start["max_rank"]
    if "lambda2" not in fixed:
        yield [Settings(lambda2=start["lambda2"] * factor) for factor in (0.2, 5)]
    if "kernel" not in fixed and isinstance(kernel, Gaussian):
        yield [Settings(kernel=Gaussian(kernel.sigma * factor)) for factor in (0.6, 1.5)]
    if "lambda1" not in fixed:
        yield [Settings(lambda1=start["lambda1"] / 10)]
    if "joint_kernel" not in fixed and isinstance(joint_kernel, Gaussian):
        yield [Settings(joint_kernel=Gaussian(joint_kernel.sigma * 0.7))]
    if "max_rank" not in fixed and rank is not None:
        yield [Settings(max_rank=round(1.6 * rank))]


def _pairs_near(
    data: Aligned, potential: Potential, side: int, count: int, rng: np.random.Generator
) -> Pairs:
    """Half on the graph of the potential's map, where the constraint is tight; half around it."""
    own, opposite = data.sides[side], data.sides[1 - side]
    conjugate = Conjugate(potential, data.anchors(side), 1e-4)
    ends = opposite.draw(count - count // 2, rng)
    pairs = [(np.clip(ends - conjugate.gradient(ends), *own.bounds()), ends)]
    if count > 1:
        ends = opposite.draw(count // 2, rng)
        design = GraphFill(len(ends), temperatures=TEMPERATURES)
        pairs.append((design.partners(ends, own, potential, rng), ends))
    first, second = (np.vstack(part) for part in zip(*pairs, strict=True))
    return (second, first) if side else (first, second)


def _next_problem(
    data: Aligned, settings: Settings, pilot: SdpSolution | None, round_: int
) -> Problem:
    """The SDP on the half of the pilot's pairs with the largest γ, and new ones from its map.

    Pairs that the pilot's potentials violate are the likeliest to be drawn.
    """
    count, rng = pair_count(settings), np.random.default_rng([data.seed, round_])
    pilot = pilot if pilot and np.isfinite(pilot.cost) else None
    if count is None:
        return _problem_on(data, settings, pilot)
    if pilot is None:
        return _problem_on(data, settings | {"fill": GraphFill(count, temperatures=TEMPERATURES)})
    kept = np.sort(np.argsort(-pilot.gamma, kind="stable")[: count // 2])
    x, y = _pairs_near(data, own_potential(pilot, 0), 0, count - len(kept), rng)
    old = cast(Problem, pilot.problem)
    pairs = np.vstack([old.fill_x[kept], x]), np.vstack([old.fill_y[kept], y])
    return _problem_on(data, settings | {"fill": pairs}, pilot)


def _problem_on(data: Aligned, settings: Settings, pilot: SdpSolution | None = None) -> Problem:
    problem = assemble(*data.sides, **settings, seed=data.seed)
    return _unbalanced(problem, data, pilot) if data.alignment.unbalanced else problem


def _unbalanced(problem: Problem, data: Aligned, pilot: SdpSolution | None) -> Problem:
    """With F's quadratic model at the pilot's potentials as its objective: a Newton step.

    The curvature joins λ₂‖θ‖², in a basis in which the two together are λ₂‖θ‖² again.
    """
    rho, bases, omegas, offset = data.alignment.rho, [], [], 0.0
    for k, (side, basis) in enumerate(
        zip(data.sides, (problem.u_basis, problem.v_basis), strict=True)
    ):
        values = own_potential(pilot, k)(side.points) if pilot else np.zeros(len(side))
        minimum, weights = tilt(side.weights, values, rho)
        slopes, table = weights * (1 + (values - weights @ values) / rho), basis(side.points)
        curvature = np.eye(basis.size) + covariance(table.T, weights) / (2 * rho * problem.lambda2)
        mixing = np.asarray(np.linalg.inv(np.linalg.cholesky(curvature)), np.float64)
        bases.append(replace(basis, mixing=mixing))
        omegas.append(mixing @ (table @ slopes))
        offset += minimum - float(slopes @ values)
    return replace(
        problem,
        psi=np.asfortranarray(np.vstack([bases[0](problem.fill_x), bases[1](problem.fill_y)])),
        omega=np.concatenate(omegas),
        u_basis=bases[0],
        v_basis=bases[1],
        offset=offset,
    )


def _solve_pilot(problem: Problem) -> SdpSolution:
    request = replace(make_request(tol=_PILOT_TOL, max_iter=25), is_rough=True)
    return solve_quietly(problem, BUILT_IN["ipm"], request)


def _run_pilots(
    data: Aligned, settings: Settings, rounds: int, pilot: SdpSolution | None = None
) -> SdpSolution | None:
    """The last of `rounds` pilot solves, each on pairs from the one before."""
    for round_ in range(rounds if pair_count(settings) or data.alignment.unbalanced else 0):
        pilot = _solve_pilot(_next_problem(data, settings, pilot, round_))
    return pilot


# Each job holds BLAS to one thread itself, since an executor may run it in another process.


@one_thread()
def _pilot(fold: Fold, settings: Settings) -> SdpSolution | None:
    return _run_pilots(fold.train, settings, _PILOTS)


@one_thread()
def _held_out(fold: Fold, settings: Settings, pilot: SdpSolution | None) -> tuple[float, float]:
    """J of the SDP's u on the fold's held-out rows, and its variance."""
    solution = _solve_pilot(_next_problem(fold.train, settings, pilot, _PILOTS))
    if not solution.certificate.error < 1e-2:
        return -np.inf, 0.0
    # The minimum has to cover the support, so the held-out points are anchors too.
    anchors = np.vstack([fold.train.anchors(0), fold.held.anchors(0)])
    tol = max(fold.train.resolution / 50, 1e-11)
    found = FoldTrial.of(fold.held, Conjugate(own_potential(solution, 0), anchors, tol))
    return found.value, found.variance
