"""Checks of those arguments of `estimate` that depend on one another."""

import difflib

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import positive
from sosot_sdp.backends import Backend
from sosot_sdp.backends.solving import require_kind
from sosot_sdp.estimation.data.rows import Rows
from sosot_sdp.estimation.result import Model
from sosot_sdp.estimation.search.choice import Choice
from sosot_sdp.estimation.settings import Settings
from sosot_sdp.geometry.unbalanced import Unbalanced


def checked_unbalanced(rho: float | None, rows: list[Rows | None]) -> Unbalanced | None:
    """`rows` are those of the two sides, or None for a distribution."""
    if rho is None:
        return None
    rho = positive(rho, "unbalanced, the penalty ρ,")
    if not any(rows):
        raise InputError("unbalanced needs samples on one side at least; take some with draw.")
    first, second = (positive(r.mass, "The weights' total") if r else 1.0 for r in rows)
    return Unbalanced(rho, (first, second))


def choice_of(warm_start: Model | None, dimension: int) -> Choice | None:
    if warm_start is None:
        return None
    if not isinstance(warm_start, Model) or warm_start.choice is None:
        raise InputError(
            "warm_start must be the result of estimate, or a model that it saved. A fit with "
            "refine=False, or from release 0.1, has no search to repeat."
        )
    if (fitted := warm_start.alignment.means.shape[1]) != dimension:
        raise InputError(
            f"warm_start was fitted to {fitted} columns or components, and these data have "
            f"{dimension}. Leave it out."
        )
    return warm_start.choice


def check_constraints(
    constraints: object, backend: Backend, *, refine: bool, is_smooth: bool
) -> None:
    if constraints is None:
        return
    if not callable(constraints):
        raise InputError(
            "constraints must be a function of the model, as in lambda m: [m.transport(p) >= 0]."
        )
    if not refine:
        raise InputError(
            "constraints go with the block SDP, so leave out refine=False. To constrain the dense "
            "SDP, use primal_model(fit.solution.problem).changed([...])."
        )
    if not is_smooth:
        raise InputError(
            "constraints need a kernel with two derivatives: Gaussian, or Sobolev with s > d/2 + 1."
        )
    require_kind(backend, "conic")
    require_kind(backend, "block")


def check_keywords(fixed: Settings) -> None:
    known = list(Settings.__annotations__)
    for keyword in fixed.keys() - known:
        close = difflib.get_close_matches(keyword, known, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"The settings are {', '.join(known)}."
        raise InputError(f"estimate has no keyword {keyword!r}. {hint}")
