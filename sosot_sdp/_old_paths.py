"""The modules of release 0.1 that have moved. Programs still import them, and pickles name them."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each old module, and the modules that hold its names now.
MOVED = {
    "building": "sdp.building",
    "certificate": "sdp.certificate",
    "comparison.running": "jobs",
    "comparison.running.child": "jobs.child",
    "comparison.running.dispatch": "jobs.dispatch",
    "comparison.running.isolation": "jobs.isolation",
    "comparison.running.machine": "jobs.machine",
    "comparison.running.process": "jobs.process",
    "dense": "_support.dense",
    "distributions": "geometry.distributions",
    "distributions.axes": "geometry.distributions.axes",
    "distributions.base": "geometry.distributions.base",
    "distributions.density": "geometry.distributions.density",
    "distributions.least_squares": "geometry.distributions.least_squares",
    "distributions.mixture": "geometry.distributions.mixture",
    "distributions.products": "geometry.distributions.products",
    "errors": "_support.errors",
    "estimation.alignment": "geometry.alignment",
    "estimation.answer": "potentials.dual",
    "estimation.conjugate": "potentials.conjugate",
    "estimation.diagnostics": "estimation.checks.diagnostics",
    "estimation.expansion": "potentials.potential potentials.features.sections",
    "estimation.interval": "estimation.checks.interval",
    "estimation.model": "estimation.result files.models",
    "features": "sdp.bases",
    "files.cells": "files.tables.cells",
    "files.delimited": "files.tables.delimited",
    "files.formats": "files.tables.formats",
    "files.journal": "jobs.journal",
    "files.layout": "files.tables.layout",
    "files.rows": "files.tables.rows",
    "files.selection": "files.tables.selection",
    "files.sheet": "files.tables.sheet",
    "files.table": "files.tables.table",
    "fill": "geometry.fill",
    "formulations": "sdp.models.dense sdp.models",
    "groups": "analysis",
    "groups.collecting": "analysis.collecting",
    "groups.distances": "analysis.distances",
    "groups.pairing": "analysis.pairing",
    "history": "sdp.history",
    "kernels": "geometry.kernels",
    "logs": "_support.logs",
    "measures": "geometry.measures",
    "memory": "_support.memory",
    "plan": "paper.plan",
    "problem": "sdp.problem",
    "quadrature": "geometry.quadrature",
    "scaling": "sdp.scaling",
    "selfcheck": "backends.selfcheck",
    "sliced": "geometry.sliced",
    "solution": "sdp.solution",
    "solving": "backends.solving",
    "theory": "paper.theory",
    "threads": "_support.threads",
    "transport": "potentials.maps",
    "validation": "_support.validation _support.frames",
}
# Classes that pickles know by an older name.
RENAMED = {"Answer": "DualPotentials", "Expansion": "Potential", "Term": "KernelSections"}


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        is_moved = package == "sosot_sdp" and module in MOVED
        return ModuleSpec(name, self, is_package=True) if is_moved else None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(module)
        for home in MOVED[module.__name__.partition(".")[2]].split():
            found = vars(import_module(f"sosot_sdp.{home}"))
            names.update({k: v for k, v in found.items() if k == "__all__" or k[:2] != "__"})
        names.update({old: names[new] for old, new in RENAMED.items() if new in names})


def install() -> None:
    sys.meta_path.append(_OldPaths())
