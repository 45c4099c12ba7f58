"""Smooth optimal transport by kernel sum-of-squares semidefinite programming."""

from importlib import import_module
from typing import TYPE_CHECKING

from ._version import __version__ as __version__

# Each name loads its module on first use, so the command starts without NumPy and nothing but
# the two models imports CVXPY. A test keeps this table and the imports below in step.
_EXPORTS = {
    "backends": ["Backend", "backend_names"],
    "building": ["build_problem", "refill"],
    "certificate": ["Certificate", "certify"],
    "comparison.cases": ["Truth"],
    "comparison.comparing": ["compare"],
    "comparison.report": ["write_report", "write_summary"],
    "comparison.summary": ["performance_profile", "summarize"],
    "comparison.table": ["read_results"],
    "distributions": ["Density", "GaussianMixture", "TruncatedGaussian", "Uniform"],
    "errors": [
        "AccuracyWarning",
        "BackendError",
        "BackendUnavailableError",
        "InputError",
        "ProblemTooLargeError",
        "ReducedModelWarning",
        "SosotError",
        "SosotWarning",
        "UnverifiedWarning",
    ],
    "estimation": ["Fit", "estimate"],
    "estimation.model": ["Model", "load"],
    "files.moving": ["transport_file"],
    "files.sdpa": ["write_sdpa"],
    "fill": ["FillDesign", "GraphFill", "SampleFill", "SobolFill", "UniformFill"],
    "formulations": ["DualModel", "PrimalModel", "dual_model", "primal_model"],
    "groups": ["Distances", "pairwise"],
    "history": ["Iteration"],
    "kernels": ["Gaussian", "Kernel", "Sobolev"],
    "measures": ["Measure", "Samples"],
    "plan": ["Plan", "transport_plan"],
    "plots": ["plot_constraint", "plot_convergence", "plot_displacement", "plot_map"],
    "problem": ["Problem"],
    "sliced": ["sliced_w2"],
    "solution": ["Solution", "Status"],
    "solving": ["solve", "solve_path"],
    "theory": ["fill_distance", "paper_settings", "theory_settings"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}

if TYPE_CHECKING:
    from .backends import Backend as Backend, backend_names as backend_names
    from .building import build_problem as build_problem, refill as refill
    from .certificate import Certificate as Certificate, certify as certify
    from .comparison.cases import Truth as Truth
    from .comparison.comparing import compare as compare
    from .comparison.report import write_report as write_report, write_summary as write_summary
    from .comparison.summary import (
        performance_profile as performance_profile,
        summarize as summarize,
    )
    from .comparison.table import read_results as read_results
    from .distributions import (
        Density as Density,
        GaussianMixture as GaussianMixture,
        TruncatedGaussian as TruncatedGaussian,
        Uniform as Uniform,
    )
    from .errors import (
        AccuracyWarning as AccuracyWarning,
        BackendError as BackendError,
        BackendUnavailableError as BackendUnavailableError,
        InputError as InputError,
        ProblemTooLargeError as ProblemTooLargeError,
        ReducedModelWarning as ReducedModelWarning,
        SosotError as SosotError,
        SosotWarning as SosotWarning,
        UnverifiedWarning as UnverifiedWarning,
    )
    from .estimation import Fit as Fit, estimate as estimate
    from .estimation.model import Model as Model, load as load
    from .files.moving import transport_file as transport_file
    from .files.sdpa import write_sdpa as write_sdpa
    from .fill import (
        FillDesign as FillDesign,
        GraphFill as GraphFill,
        SampleFill as SampleFill,
        SobolFill as SobolFill,
        UniformFill as UniformFill,
    )
    from .formulations import (
        DualModel as DualModel,
        PrimalModel as PrimalModel,
        dual_model as dual_model,
        primal_model as primal_model,
    )
    from .groups import Distances as Distances, pairwise as pairwise
    from .history import Iteration as Iteration
    from .kernels import Gaussian as Gaussian, Kernel as Kernel, Sobolev as Sobolev
    from .measures import Measure as Measure, Samples as Samples
    from .plan import Plan as Plan, transport_plan as transport_plan
    from .plots import (
        plot_constraint as plot_constraint,
        plot_convergence as plot_convergence,
        plot_displacement as plot_displacement,
        plot_map as plot_map,
    )
    from .problem import Problem as Problem
    from .sliced import sliced_w2 as sliced_w2
    from .solution import Solution as Solution, Status as Status
    from .solving import solve as solve, solve_path as solve_path
    from .theory import (
        fill_distance as fill_distance,
        paper_settings as paper_settings,
        theory_settings as theory_settings,
    )
else:
    __all__ = [*_MODULE_OF, "__version__"]

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = import_module(f".{_MODULE_OF[name]}", __name__)
        return globals().setdefault(name, getattr(module, name))

    def __dir__() -> list[str]:
        return __all__
