"""The tuning constants of the search and the SDPs in `estimate`, each with its reason.

Lengths are in aligned units, where a column's mean variance is 1. The noise is 1/n for the smaller
sample's effective size n, and 0 for quadrature nodes.
"""

from typing import NamedTuple


class Training(NamedTuple):
    """The size of a sum of soft maxima, and Adam's settings for it."""

    groups: int
    rank: int  # of each piece's quadratic part
    steps: int
    batch: int
    rate: float
    decay: float


# What an effort of 1 buys. Rows grow with the effort, and the sizes of models with its root.
SEARCH_ROWS = 1500  # a side, on which every shape is tried: enough to rank them
CROSSFIT_ROWS = 10_000  # on which the best shape is scored again, with more landmarks
FIT_ROWS = 100_000  # for the last fit: past this the model's size limits the error, not the noise
THREADED_ROWS = 1200  # below which threads would only queue for the interpreter
LANDMARKS = 150  # of a kernel: about what 1,000 rows can determine
BLOCK_PAIRS = 400  # at most; the other rows enter through their gradient and the proximal term
BLOCK_ROWS = 14_000  # in all the pairs' blocks together, which a general solver takes in seconds
DENSE_PAIRS, DENSE_RANK = 600, 100  # which ipm solves in under a second
LANDMARK_GROWTH = 0.4  # landmarks ∝ rows to this power, as the best kernel narrows only slowly
NODES = {1: 512, 2: 1600}  # of a quadrature rule, by dimension: as dense as the landmarks need
NODES_ABOVE = 4096  # in more dimensions, where the nodes are Sobol points
CHECK_RULES = 3  # further rules, whose largest disagreement stands for the integrals' error

# Dimensions above which something is left out.
QUADRATIC_DIMENSION = 12  # quadratic monomials, which would outnumber the landmarks
FULL_SEARCH_DIMENSION = 16  # all shapes but the additive one: no kernel resolves so many axes
KERNEL_DIMENSION = 12  # kernel shapes, if convex features can be learned: those win there
SEARCH_DIMENSION = 64  # all but the Gaussian map

# Shapes.
WIDTH = 0.8  # σ² ÷ the variance of a kernel's input: smooth, yet able to bend within the data
NARROWER, WIDER = 0.3, 2.5  # factors of the width; finer steps gain less than the score's noise
NARROWINGS = 3  # after which the landmarks no longer span the kernel
NARROWING_GAIN = 2.0  # ÷ noise, to narrow again: the features that it adds would cost more
ADDITIVE_AXES, KNOTS = 10, 24  # more of either is cut by the rank of the features anyway
FRAME_ROWS, FRAME_STEPS = 2000, 40  # of the ascent to the additive axes, which sorts at each step
FRAME_STARTS = 3  # since that ascent has local maxima
FLAT_VARIANCE = 1e-6  # an axis with less gets no features: their Hessians would swamp the SDP
REMAINDER_WEIGHT = 0.3  # of a mixed shape's isotropic part, which only mends the additive one

# Soft maxima. Two are learned, and the weights choose between them. The sizes are for 1,000 rows.
SMOOTH = Training(groups=12, rank=0, steps=160, batch=256, rate=0.12, decay=0.15)
SHARP = Training(groups=16, rank=1, steps=300, batch=256, rate=0.15, decay=0.0)
STEP_GROWTH, GROUP_GROWTH = 0.6, 0.3  # powers of the rows; the batch grows as the groups do
PIECES = 4  # in a group: many small groups learn faster than a few large ones
FIRST_SLOPE, FIRST_BEND, FIRST_WEIGHT, FIRST_ROOT = 2.0, 0.3, 0.1, 0.8  # near the Gaussian map
QUADRATIC_PACE = 0.3  # the quadratic part starts nearly right, so it moves more slowly
WARM_UP = 20  # steps, while Adam's estimate of the noise is poor
TRAINING_FLOOR = 0.01  # curvature that keeps every maximiser finite
TRAINING_SEARCH, TRAINING_TOL = 6, 3e-3  # L-BFGS steps, and their tolerance ÷ the total variance
MAXIMISER_REACH = 2.0  # times the source's extent; one beyond it would swamp its batch

# Entropic potentials.
EPSILONS = (0.02, 0.005, 0.00125)  # ÷ the total variance: from blurred to the centres' spacing
FIRST_EPSILON = 0.08  # at which Sinkhorn converges from anywhere
CENTRES = 1000  # of the target, at effort 1: mapping a point costs an exponential for each
SOURCE_CENTRES = 10  # times as many: they cost nothing after the fit

# Additive convex potentials.
KNOT_GROWTH = 1 / 3  # knots = half the rows to this power, as for a histogram's bins
NARROWEST_STEP = 0.01  # ÷ the axis's spread: tied values would otherwise give a true jump
STEP_RIDGE = 1.0  # ÷ rows: a sigmoid that only a row or two can see stays low

# Weighing.
WEIGHT_STRENGTH = 0.05  # λ₂ ÷ noise: the weights are few, so it only keeps the SDP well posed
LEAST_WEIGHTED_SLOPE = 0.003  # of the map along any axis, so that it has an inverse
WEIGHING_ROUNDS = 8  # Newton's method needs about four
WEIGHING_SEARCH = 60  # L-BFGS steps for a maximiser: sharp potentials need dozens
CURVATURE_ENTRIES = 8000  # rows × d a fold, for the weights' curvature
WEIGHING_GAIN = 0.2  # ÷ noise √d: a smaller gain is not worth a round
TIE, DEAR_WIDTH = 0.5, 500  # J ÷ noise that a feature must add, if it has so many pieces to apply
FOLD_CONDITION = 10.0  # of a fold's own alignment, which would be the identity but for noise
FULL_BLOCK_DIMENSION, SLICE = 16, 8  # above the first, a pair's block has only so many directions

# Unbalanced transport.
TILT_STAGES, TILT_STEPS = 6, 2000  # of tenfold falls in ρ; of L-BFGS in each, which needs dozens
TILT_TOL = 0.01  # of the mass, by which the Gaussian part may miss its own marginals
TILT_CURVATURE = 0.3  # a feature's variance ÷ its mean squared gradient: about a kernel's σ²/d
BATCH_TILT = 3.0  # the most by which a row's log weight in Adam's batch may differ from the median

# Choosing.
STRENGTHS = (3.0, 0.4, 0.05)  # λ₂ ÷ noise: from faint structure to strong
NODE_PENALTIES = (1e-4, 1e-6, 1e-8)  # λ₂ with no noise: down to where the nodes get overfitted
EVIDENCE = 1.5  # standard errors by which a score must differ to count, as many are compared
LEAST_GAIN = 1e-6  # a gain below this is no evidence, however steady it is

# Newton's method on the semi-dual.
NEWTON_STEPS = 10  # for one λ₂; it needs two or three where the map is smooth
NOISE_SHARE = 0.1  # of the noise: a smaller gain is not worth a step
LEAST_TOLERANCE = 1e-10  # the same where there is no noise: below what the least λ₂ costs
STOPPING_SHARES = (3e-4, 0.03)  # limits of √noise, the share of J whose gain ends a full step
HESSIAN_ROWS = 4000  # the curvature only shapes the step, so these give it well enough
ANCHORS = 1500  # from the best of which a c-transform descends
# (damping, length) to try in turn. The curvature sees only the minimisers; where none lies, as in a
# tail, a step is free to wreck u, and shortening it stalls the rest. Damping holds u still there.
TRIAL_STEPS = ((0.0, 1.0), (0.0, 0.4), (0.01, 0.4), (0.3, 0.4), (3.0, 0.4), (30.0, 0.4))

# The rounds that lead to the block SDP.
ROUNDS = 25  # smooth data settle in under ten
ROUND_DAMPINGS = (0.0, 0.03, 0.3, 1.0, 4.0, 30.0)  # only full steps meet the constraints
ROUND_TOL = 1e-7  # of a round's solve, which the last one corrects
LEAST_SLOPE = 0.5  # α ÷ √noise: a margin that holds between the checked points, below the error
PROBES = 8000  # at which the Jacobian is looked at: several for each new point in a thousand
PROBE_REACH = 10.0  # times as far out as the data: past the reach of the widest kernel
SLOPE_SLACK = 1e-3  # with no margin, a slope this far below 0 is within the solvers' error
ROUND_TRIP = 1e-3  # a miss that shows a fold: above the c-transform's error, below an estimate's
NEW_CHECKS = 40  # probes that a round may add as constraints; neighbours are mended with them
PROXIMAL_FLOOR = 0.02  # share of the curvature that P always has, so that the dual is well posed
LEAST_PAIR_SLOPE = 0.01  # a pair with a flatter H would pin the map where it is

# The dense SDP.
DENSE_WIDTHS = (0.6, 1.2)  # σ² ÷ d for the potentials and on X×Y: squared distances are about 2d
DENSE_LAMBDA1, DENSE_RIDGE = 1e-4, 1e-6  # as small as float64 solves reliably
DENSE_STRENGTH, DENSE_NODE_PENALTY = 0.2, 1e-5  # λ₂ ÷ noise, and both λ where there is none
DENSE_CAPS = {"fill": 150, "max_rank": 40, "nystrom": 60}  # for a solver blind to its structure
PILOT_ROUNDS = 2  # solves that move the pairs toward the map's graph; more add nothing
PILOT_TOL = 1e-4  # far below the statistical error, which is all that a pilot has to be
TEMPERATURES = (0.01, 1.0)  # of pairs around the graph: from on it to across the data
