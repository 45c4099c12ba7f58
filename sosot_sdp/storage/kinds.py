"""The kinds that a pickle may name, and the class that holds each today.

A kind is part of the format and never changes: it is a public name, or else plain words. Its class
is free to move. Classes are given by path, so that loading a pickle imports only what it holds.
"""

from importlib import import_module
from typing import Any

KINDS = {
    # Measures, kernels, costs and designs.
    "Samples": "geometry.measures.Samples",
    "Uniform": "geometry.distributions.products.Uniform",
    "TruncatedGaussian": "geometry.distributions.products.TruncatedGaussian",
    "GaussianMixture": "geometry.distributions.mixture.GaussianMixture",
    "Density": "geometry.distributions.density.Density",
    "uniform axis": "geometry.distributions.axes.UniformAxis",
    "gaussian axis": "geometry.distributions.axes.GaussianAxis",
    "kernel fit": "geometry.distributions.least_squares.KernelFit",
    "Gaussian": "geometry.kernels.Gaussian",
    "Sobolev": "geometry.kernels.Sobolev",
    "SquaredEuclidean": "geometry.costs.SquaredEuclidean",
    "Mahalanobis": "geometry.costs.Mahalanobis",
    "PowerCost": "geometry.costs.PowerCost",
    "ConvexCost": "geometry.costs.ConvexCost",
    "SobolFill": "geometry.fill.SobolFill",
    "UniformFill": "geometry.fill.UniformFill",
    "SampleFill": "geometry.fill.SampleFill",
    "GraphFill": "geometry.fill.GraphFill",
    "alignment": "geometry.alignment.Alignment",
    "conditional alignment": "geometry.conditioning.ConditionalAlignment",
    "aligned cost": "geometry.aligned_cost.AlignedCost",
    "covariate spline": "geometry.splines.Spline",
    "covariate basis": "geometry.splines.Basis",
    "trend": "geometry.splines.Trend",
    "unbalanced": "geometry.unbalanced.Unbalanced",
    # Potentials.
    "quadratic": "potentials.features.quadratic.Quadratic",
    "axis quadratic": "potentials.features.quadratic.AxisQuadratic",
    "kernel sections": "potentials.features.sections.KernelSections",
    "mean embedding": "potentials.features.embedding.MeanEmbedding",
    "entropic potential": "potentials.features.entropic.EntropicPotential",
    "ramps": "potentials.features.ramps.Ramps",
    "soft maxima": "potentials.features.soft_maxima.SoftMaxima",
    "conditional": "potentials.conditional.Conditional",
    "window": "potentials.conditional.Window",
    "potential": "potentials.potential.Potential",
    "conjugate": "potentials.conjugate.Conjugate",
    "span": "potentials.space.Span",
    "space": "potentials.space.Space",
    "dual potentials": "potentials.dual.DualPotentials",
    "limits": "potentials.limits.Limits",
    # SDPs and their solutions.
    "DenseProblem": "sdp.dense.DenseProblem",
    "LinearProblem": "sdp.linear.LinearProblem",
    "Problem": "sdp.problem.Problem",
    "potential basis": "sdp.bases.PotentialBasis",
    "joint features": "sdp.bases.JointFeatures",
    "BlockProblem": "sdp.block.BlockProblem",
    "conic problem": "sdp.conic.ConicProblem",
    "cones": "sdp.cones.Cones",
    "Point": "sdp.certificate.Point",
    "Certificate": "sdp.certificate.Certificate",
    "Iteration": "sdp.history.Iteration",
    "Request": "backends.base.Request",
    "SolverResult": "backends.base.SolverResult",
    "Variant": "backends.variant.Variant",
    "ipm": "backends.ipm.Ipm",
    "barrier": "backends.barrier.Barrier",
    "ssn": "backends.ssn.Ssn",
    "scs": "backends.scs.Scs",
    "clarabel": "backends.clarabel.Clarabel",
    "mosek": "backends.mosek.Mosek",
    "csdp": "backends.programs.csdp.Csdp",
    "sdpa": "backends.programs.sdpa.Sdpa",
    "dsdp": "backends.programs.dsdp.Dsdp",
    "other solver": "backends.generic.Generic",
    # What a fit keeps of the estimator.
    "cost estimate": "estimation.CostEstimate",
    "diagnostics": "estimation.Diagnostics",
    "dense task": "estimation.DenseTask",
    "aligned": "estimation.folds.Aligned",
    # Tables.
    "schema": "tables.schema.Schema",
    "components": "tables.components.Components",
    "covariates": "tables.covariates.Covariates",
    "corrections": "tables.corrections.Corrections",
    "marginals": "tables.marginals.Marginals",
    "rows": "tables.rows.Rows",
    "tabular problem": "tables.problems.TabularProblem",
    "tabular block problem": "tables.problems.TabularBlockProblem",
    # Couplings.
    "splines": "couplings.bases.Splines",
    "atoms": "couplings.bases.Atoms",
    "coupling function": "api.coupling.CouplingFunction",
    # Results.
    "Coupling": "api.coupling.Coupling",
    "Solution": "api.solution.Solution",
    "Model": "api.model.Model",
    "Fit": "api.fit.Fit",
    "BatchMaps": "api.batches.BatchMaps",
    "Plan": "paper.plan.Plan",
    "Distances": "analysis.distances.Distances",
    "TwoSampleTest": "analysis.two_sample.TwoSampleTest",
    "Truth": "comparison.cases.Truth",
}


def class_of(kind: str) -> type:
    module, _, name = KINDS[kind].rpartition(".")
    return getattr(import_module(f"sosot_sdp.{module}"), name)


def make(kind: str, /, **fields: Any) -> Any:
    """An object with just these fields, as unpickling makes one: its constructor does not run."""
    made: Any = object.__new__(class_of(kind))
    vars(made).update(fields)
    return made
