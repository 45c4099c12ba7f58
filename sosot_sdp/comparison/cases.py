"""A named problem of a sweep, its true answer where that is known, and checks of names."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import Array, Points, as_points, positive
from sosot_sdp.api.solution import Solution
from sosot_sdp.api.solve import as_program
from sosot_sdp.geometry.alignment import Alignment
from sosot_sdp.jobs.fingerprint import fingerprint
from sosot_sdp.sdp.conic import ConicProblem
from sosot_sdp.sdp.program import Program

if TYPE_CHECKING:
    from sosot_sdp.api.solve import Solvable


@dataclass(frozen=True, eq=False)
class Truth:
    """The known answer of a problem, from which `compare` measures the statistical error.

    Attributes:
        cost: the true W₂²/2.
        points, images: (n, d) points and their images under the true map, if it is known.

    Raises:
        InputError: only one of `points` and `images` is given, or their shapes differ.
    """

    cost: float
    points: Points | None = None
    images: Points | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "cost", positive(self.cost, "The true cost", or_zero=True))
        if self.points is None and self.images is None:
            return
        if self.points is None or self.images is None:
            raise InputError("A true map needs both points and images.")
        for name in ("points", "images"):
            object.__setattr__(self, name, as_points(getattr(self, name), name))
        if np.shape(self.points) != np.shape(self.images):
            raise InputError("points and images differ in shape; give one image for each point.")

    def errors(self, solution: "Solution | _UnalignedSolution") -> dict[str, float]:
        """The cost's absolute error; the root mean square distance from the true images; and its
        square as a share of their variance.
        """
        errors = {"true_cost_error": abs(solution.cost - self.cost)}
        if self.points is not None:
            images = np.asarray(self.images)
            misses = solution.transport(np.asarray(self.points)) - images
            square, variance = float(np.mean(np.sum(misses**2, axis=1))), images.var(axis=0).sum()
            errors["true_map_error"] = square**0.5
            if variance:
                errors["unexplained_variance"] = square / float(variance)
        return errors


@dataclass(frozen=True, eq=False)
class _UnalignedSolution:
    solution: Solution
    alignment: Alignment

    @property
    def cost(self) -> float:
        return self.alignment.gaussian_cost + self.alignment.scale**2 * self.solution.cost

    def transport(self, points: Array) -> Array:
        return self.alignment.restore(1, self.solution.transport(self.alignment.align(0, points)))


@dataclass(frozen=True, eq=False)
class Instance:
    """A built problem. With an `alignment`, its solutions are in that one's units."""

    problem: Program
    alignment: Alignment | None = None
    truth: Truth | None = None

    def answer(self, solution: Solution) -> Solution | _UnalignedSolution:
        """The cost and the map, in the truth's units."""
        return _UnalignedSolution(solution, self.alignment) if self.alignment else solution

    def columns(self) -> dict[str, Any]:
        problem = self.problem
        sizes = {"n_fill": problem.n_fill, "rank": problem.rank, "cost_unit": problem.unit}
        return problem.contents()[0] | sizes | {"true_cost": self.truth and self.truth.cost}


@dataclass(frozen=True, eq=False)
class Case:
    """A problem that is built only when its turn comes.

    Attributes:
        settings: the columns that describe it. Cases of one `family` differ only in ℓ and seed.
        digest: changes whenever its data or settings do.
        is_built: whether it came as a `Problem`, so that its building cannot be timed.
        formulation: the only one that it has, if it is a changed model.
    """

    name: str
    build: Callable[[], Instance]
    truth: Callable[[], Truth | None]
    settings: Mapping[str, Any]
    digest: str
    is_built: bool = False
    formulation: str | None = None

    def __post_init__(self) -> None:
        check_name(self.name, "A problem's name")

    @property
    def key(self) -> str:
        """The digest, with a letter that keeps it text in a spreadsheet."""
        return f"p{self.digest}"

    @classmethod
    def of(cls, name: str, given: "Solvable", truth: Truth | None = None) -> "Case":
        try:
            problem, _ = as_program(given)
        except InputError as error:
            raise InputError(f"{name!r}: {error}") from None
        if truth is not None and not isinstance(truth, Truth):
            raise InputError(f"The truth of {name!r} must be a Truth(cost, points, images).")
        points, images = (truth.points, truth.images) if truth else (None, None)
        if points is not None and np.shape(points)[1] != problem.dimension:
            raise InputError(f"Give the true map of {name!r} in {problem.dimension} dimensions.")
        settings, data = problem.contents()
        settings |= {"kind": problem.kind, "d": problem.dimension, "n_fill": problem.n_fill}
        digest = fingerprint(settings, data, truth and truth.cost, points, images)
        formulation = problem.formulation if isinstance(problem, ConicProblem) else None
        return cls(
            name, lambda: Instance(problem), lambda: truth, settings, digest, True, formulation
        )


def as_list(value: Any, name: str) -> list[Any]:
    """One value or several, none of them twice."""
    is_many = isinstance(value, Collection) and not isinstance(value, str | Mapping)
    values = list(value) if is_many else [value]
    if not values:
        raise InputError(f"{name} is empty; give at least one value.")
    # Tables may hold arrays, which do not compare. They are told apart by their names later.
    plain = [item for item in values if not isinstance(item, Collection) or isinstance(item, str)]
    for index, item in enumerate(plain):
        if item in plain[:index]:
            raise InputError(f"{name} has {item!r} twice; give each once.")
    return values


def check_keys(table: Iterable[str], known: list[str], place: str) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"{key!r} is no setting of {place}. Use: {', '.join(known)}.")


def check_name(name: object, what: str) -> None:
    if not (
        isinstance(name, str) and re.fullmatch(r"[^\x00-\x1f]+", name) and name == name.strip()
    ):
        raise InputError(f"{what} must be one line of text with no outer spaces, not {name!r}.")
