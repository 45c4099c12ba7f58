from ._support.errors import (
    AccuracyWarning as AccuracyWarning,
    BackendError as BackendError,
    BackendUnavailableError as BackendUnavailableError,
    InputError as InputError,
    ProblemTooLargeError as ProblemTooLargeError,
    ReducedModelWarning as ReducedModelWarning,
    SosotError as SosotError,
    SosotWarning as SosotWarning,
    UnsupportedProblemError as UnsupportedProblemError,
    UnverifiedWarning as UnverifiedWarning,
)
from ._version import __version__ as __version__
from .analysis.batches import align as align, barycenter as barycenter
from .analysis.distances import Distances as Distances, pairwise as pairwise
from .analysis.two_sample import TwoSampleTest as TwoSampleTest, two_sample_test as two_sample_test
from .api.batches import BatchMaps as BatchMaps, load as load
from .api.couple import couple as couple
from .api.coupling import Coupling as Coupling
from .api.estimate import estimate as estimate
from .api.file_transport import transport_file as transport_file
from .api.fit import Fit as Fit
from .api.formulations import (
    DualModel as DualModel,
    PrimalModel as PrimalModel,
    dual_model as dual_model,
    primal_model as primal_model,
)
from .api.model import Model as Model
from .api.problems import build_problem as build_problem, refill as refill
from .api.sdpa import read_sdpa_solution as read_sdpa_solution, write_sdpa as write_sdpa
from .api.solution import Solution as Solution
from .api.solve import solve as solve, solve_path as solve_path
from .backends import (
    Backend as Backend,
    Request as Request,
    SolverResult as SolverResult,
    backend_names as backend_names,
)
from .backends.variant import Variant as Variant
from .comparison.cases import Truth as Truth
from .comparison.report import (
    plot_comparison as plot_comparison,
    write_paper as write_paper,
    write_report as write_report,
    write_summary as write_summary,
)
from .comparison.runner import compare as compare
from .comparison.summary import performance_profile as performance_profile, summarize as summarize
from .comparison.table import read_results as read_results
from .estimation import FAMILIES as FAMILIES, Family as Family, Training as Training
from .geometry.costs import (
    ConvexCost as ConvexCost,
    Cost as Cost,
    Mahalanobis as Mahalanobis,
    PowerCost as PowerCost,
    SquaredEuclidean as SquaredEuclidean,
)
from .geometry.distributions import (
    Density as Density,
    GaussianMixture as GaussianMixture,
    TruncatedGaussian as TruncatedGaussian,
    Uniform as Uniform,
)
from .geometry.fill import (
    FillDesign as FillDesign,
    GraphFill as GraphFill,
    SampleFill as SampleFill,
    SobolFill as SobolFill,
    UniformFill as UniformFill,
)
from .geometry.kernels import Gaussian as Gaussian, Kernel as Kernel, Sobolev as Sobolev
from .geometry.measures import Measure as Measure, Samples as Samples
from .geometry.sliced import sliced_w2 as sliced_w2
from .paper.plan import Plan as Plan, transport_plan as transport_plan
from .paper.theory import (
    fill_distance as fill_distance,
    paper_settings as paper_settings,
    theory_settings as theory_settings,
)
from .plots import (
    plot_batches as plot_batches,
    plot_constraint as plot_constraint,
    plot_convergence as plot_convergence,
    plot_displacement as plot_displacement,
    plot_map as plot_map,
)
from .potentials.features import Features as Features
from .potentials.space import Span as Span
from .sdp.block import BlockProblem as BlockProblem
from .sdp.certificate import Certificate as Certificate, Point as Point, certify as certify
from .sdp.dense import DenseProblem as DenseProblem
from .sdp.history import Iteration as Iteration
from .sdp.linear import LinearProblem as LinearProblem
from .sdp.problem import Problem as Problem
from .sdp.solution import Status as Status
from .storage.pickles import unpickle as unpickle
