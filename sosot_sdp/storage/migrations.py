"""Every older format of a saved model or a pickle, read into today's objects.

Release 0.1 wrote models of version 1, and plain pickles that name its modules: version 0 here.
Release 0.2 wrote models of versions 2 and 3, and pickles of version 1, which name its classes.
"""

import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, ClassVar, TypeAlias

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.quadrature import Rule
from sosot_sdp.potentials.features import AxisQuadratic, Quadratic, SoftMaxima
from sosot_sdp.potentials.space import Space, Span
from sosot_sdp.sdp.solution import Status
from sosot_sdp.storage.kinds import KINDS, class_of, make
from sosot_sdp.storage.pickles import register_kinds
from sosot_sdp.tables.problems import with_schema
from sosot_sdp.tables.schema import Schema

Fields: TypeAlias = dict[str, Any]


# Saved models.

_OPTIONAL = ("limits", "choice", "metric", "column_shares", "components", "layer", "obsm")


def current_model(saved: Fields) -> Fields:
    """One model's document, of any version, as the latest version has it."""
    defaults = dict.fromkeys(_OPTIONAL) | {"method": "", "sampled": (True, True), "shift": 0.0}
    defaults |= {"marginals": None, "drops_incomplete": False}
    defaults |= {"compensate": False, "arcsinh": None}
    return defaults | saved | {"potentials": [*map(_current_potential, saved["potentials"])]}


def chosen_families(shape: Any = None, convex: Sequence[str] = ()) -> tuple[str, ...]:
    """Release 0.2 chose one shape of kernel, or else some kinds of convex feature."""
    if shape:
        return ("isotropic kernel", "anisotropic kernel", "additive kernel")
    return tuple(dict.fromkeys(name.removeprefix("smooth ") for name in convex))


def _current_potential(saved: Fields) -> Fields:
    if saved["kind"] != "sdp":  # version 1 wrote the dense SDP's potentials as a kind apart
        return saved
    sums = [(saved["centres"], saved["coefficients"])]
    if measure := saved["measure"]:
        sums.append((measure["points"], saved["embedding_weight"] * measure["weights"]))
    shared = {"kernel": saved["kernel"], "projection": np.eye(saved["centres"].shape[1])}
    terms = [shared | {"centres": centres, "coefficients": a} for centres, a in sums]
    return saved | {"kind": "expansion", "terms": terms}


# Pickles. Each function takes today's kind and the old fields, and returns today's object.
# The objects in those fields have been converted already.


def _potential(kind: str, fields: Fields) -> Any:
    if "terms" in fields:
        return make(kind, **fields)
    kernel, centres = fields["kernel"], fields["centres"]
    sections = {"centres": centres, "coefficients": fields["coefficients"]}
    terms = [
        make("kernel sections", kernel=kernel, projection=np.eye(centres.shape[1]), **sections)
    ]
    if (measure := fields["measure"]) is not None:
        weight = np.array([fields["embedding_weight"]])
        terms.append(make("mean embedding", kernel=kernel, measure=measure, coefficients=weight))
    return make(kind, polynomial=fields["polynomial"], terms=tuple(terms))


def _components(kind: str, fields: Fields) -> Any:
    del fields["scales"]  # the model has them too
    return make(kind, **fields)


def _problem(kind: str, fields: Fields) -> Any:
    """Problems held the columns' names, scales and limits themselves."""
    own = {name: fields.pop(name, None) for name in ("columns", "scales", "limits")}
    problem = make(kind, **fields)
    return with_schema(problem, Schema(problem.dimension, **own))


def _space(kind: str, fields: Fields) -> Space:
    """It had monomials and kernels alone, with one matrix from θ to their coefficients."""
    span = Span((fields["polynomial"], *fields["terms"]), fields["to_coefficients"])
    return Space(fields["dimension"], (span,), np.zeros(span.size), np.ones(span.size))


def _convex_sums(kind: str, fields: Fields) -> Space:
    """φ = Σ wₖφₖ(z) + ½ Σ aᵢzᵢ² + bᵀz in z = basis·x. A space has a − 1 in the place of a."""
    basis, count = fields["basis"], len(fields["functions"])
    spans = [
        Span.convex(
            Quadratic(0.0, f.linear @ basis, basis.T @ f.matrix @ basis / 2),
            *(_composed(term, basis) for term in f.terms),
        )
        for f in fields["functions"]
    ]
    shift = np.repeat([0.0, 1.0, 0.0], [count, len(basis), len(basis)])
    axes = AxisQuadratic(basis, np.zeros(2 * len(basis)))
    spans.append(Span((axes,), -np.eye(axes.size), (fields["floors"] - shift)[count:]))
    return Space(basis.shape[1], tuple(spans), fields["origin"] - shift, fields["units"])


def _composed(term: Any, basis: Array) -> Any:
    name = "directions" if isinstance(term, SoftMaxima) else "targets"
    return replace(term, **{name: getattr(term, name) @ basis})


def _block_problem(kind: str, fields: Fields) -> Any:
    """On convex features its blocks were tables, as now. On kernels they were made from points."""
    x, y, checked, slope = (fields.pop(n) for n in ("points", "partners", "checked", "least_slope"))
    if "tables" in fields:
        at_zero, tables = fields.pop("constants"), fields.pop("tables")
    else:
        space, (count, side) = fields["space"], x.shape
        hessians = [space.table(p[None], 2)[0][np.triu_indices(side)] for p in [*x, *checked]]
        tables = space.table(x, 0), space.table(x, 1), np.array(hessians)
        at_zero = np.tile(np.diag(np.r_[0.0, np.ones(side)]), (len(hessians), 1, 1))
        at_zero[count:] *= 1 - slope
        at_zero[:count, 0, 0] = np.sum((x - y) ** 2, axis=1)
        at_zero[:count, 0, 1:] = at_zero[:count, 1:, 0] = x - y
    fields |= dict(zip(("values", "gradients", "hessians"), tables, strict=True), at_zero=at_zero)
    return _problem(kind, fields)


def _solution(kind: str, fields: Fields) -> Any:
    fields.pop("potentials", None)  # a cached property of version 0
    return make(kind, **fields)


def _model(kind: str, fields: Fields) -> Any:
    """Models and their potentials held the parts of a schema, and the target was not scaled."""
    old = fields.pop("answer", None) or fields["potentials"]
    components = fields.pop("components", None)
    fields["schema"] = schema = Schema(
        dimension=(components.axes if components else old.alignment.means).shape[1],
        columns=fields.pop("column_names"),
        components=components,
        limits=getattr(old, "limits", None),
        **{name: fields.pop(name, None) for name in ("layer", "obsm", "scales")},
    )
    fields["potentials"] = replace(old)  # with only the fields that it has today
    if target := fields.get("target"):
        fields["target"] = target[0].moved(target[0].points / schema.reduced.units), target[1]
    if choice := fields.get("choice"):
        fields["choice"] = chosen_families(**vars(choice))
    if kind == "Fit" and "dense" not in fields:
        fields["dense"] = fields.pop("solution")
    return make(kind, **fields)


# An old class's kind is its name if that is public, and else its name in lower-case words.
# These kinds had other fields,
_MIGRATIONS: dict[str, Callable[[str, Fields], Any]] = {
    "Request": lambda kind, fields: make(kind, **fields, kept={}),
    "potential": _potential,
    "components": _components,
    "Problem": _problem,
    "space": _space,
    "convex sums": _convex_sums,
    "BlockProblem": _block_problem,
    "weighing problem": _block_problem,
    "Solution": _solution,
    "Model": _model,
    "Fit": _model,
}
# and these have become another kind.
_SUCCESSORS = {
    "answer": "dual potentials",
    "expansion": "potential",
    "term": "kernel sections",
    "convex conjugate": "conjugate",
    "convex sums": "space",
    "weighing problem": "BlockProblem",
}


class _StandIn:
    """What an old pickle fills in place of its class. Once filled, it turns into today's object.

    If its kind is gone and has no successor, it keeps its fields for its owner's migration to read.
    """

    _old: ClassVar[tuple[str, int]]  # the kind and the version

    def __setstate__(self, state: Any) -> None:
        old, version = self._old
        kind, fields = _SUCCESSORS.get(old, old), dict(state[1] if version == 1 else state)
        if kind not in KINDS:
            vars(self).update(fields)
            return
        current = _MIGRATIONS[old](kind, fields) if old in _MIGRATIONS else make(kind, **fields)
        vars(self).update(vars(current))
        object.__setattr__(self, "__class__", type(current))
        register_kinds()


@cache
def stand_in(name: str, version: int) -> type:
    """For the class or the kind that a pickle of that version calls `name`."""
    old = _kind_of(name)
    kind = _SUCCESSORS.get(old, old)
    # Python lets an object change only to a class of the same family.
    bases = (class_of(kind), _StandIn) if kind in KINDS else (_StandIn,)
    return type(name, bases, {"_old": (old, version)})


def _kind_of(name: str) -> str:
    return name if name in KINDS else re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()


# The modules that pickles of version 0 name, and the packages above them.
_OLD_MODULES = {
    f"sosot_sdp.{name}"
    for name in (
        *("certificate", "features", "fill", "history", "kernels", "measures", "plan"),
        *("potentials", "problem", "quadrature", "solution", "groups", "groups.distances"),
        *("distributions", "distributions.axes", "distributions.density"),
        *("distributions.least_squares", "distributions.mixture", "distributions.products"),
        *("estimation.alignment", "estimation.answer", "estimation.conjugate"),
        *("estimation.diagnostics", "estimation.expansion", "estimation.fit"),
        *("estimation.interval", "estimation.model"),
    )
}


class _OldModules(Loader):
    def exec_module(self, module: ModuleType) -> None:
        # A module whose name is still in use, such as `potentials`, lends it for what it lacks.
        for name in _OLD_MODULES & sys.modules.keys():
            vars(sys.modules[name]).setdefault("__getattr__", _old_class)


def old_module(name: str) -> ModuleSpec | None:
    return ModuleSpec(name, _OldModules(), is_package=True) if name in _OLD_MODULES else None


def _old_class(name: str) -> type:
    if not name[:1].isupper():
        raise AttributeError(name)
    kind = _kind_of(name)
    if kind in KINDS and kind not in _MIGRATIONS:
        found = class_of(kind)
        register_kinds()
        return found
    return {"Status": Status, "Rule": Rule}.get(name) or stand_in(name, 0)
