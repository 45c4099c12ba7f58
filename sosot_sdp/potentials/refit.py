"""The paper's exact potential, fitted again on kernel centres that are no rows.

It holds its whole sample, and the pairs, which are rows or show the ends of each column.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lstsq
from scipy.spatial import KDTree

from sosot_sdp._support.dense import pivoted_cholesky
from sosot_sdp._support.validation import Array
from sosot_sdp.geometry.cells import stand_ins
from sosot_sdp.geometry.kernels import Kernel
from sosot_sdp.geometry.measures import Samples
from sosot_sdp.potentials.features import KernelSections, Quadratic
from sosot_sdp.potentials.potential import Potential

_FIRST_CENTRES, _MOST_CENTRES = 100, 1600
_PROBES, _EQUATIONS = 600, 8  # points that a fit matches at least; equations for each centre
_CUT = 1e-12  # a centre whose feature is this well spanned by the others is left out


def refits(exact: Potential, samples: Samples, rng: np.random.Generator) -> Iterator[Potential]:
    """Ever nearer to it where the sample lies, by least squares on its values and gradients.

    The last has a coefficient for every two numbers of the sample. More could determine the rows.
    """
    kernel, dimension = exact.kernel, samples.dimension
    assert kernel is not None
    most = min(_MOST_CENTRES, len(samples) * dimension // 2)
    count = _FIRST_CENTRES
    while True:
        count = min(count, most)
        inner = stand_ins(samples, count // 2, rng)
        centres = np.vstack([inner, around(Samples(inner), count - len(inner), rng)])
        probes = around(samples, max(_PROBES, _EQUATIONS * count // dimension), rng)
        yield _fitted(exact, kernel, centres, probes)
        if count == most:
            return
        count *= 2


def around(samples: Samples, count: int, rng: np.random.Generator) -> Array:
    """(count, d) points as new rows might lie: draws, moved about as far as rows are apart."""
    draws, tree = samples.draw(count, rng), KDTree(samples.points)
    gap = np.median(tree.query(draws[:100], [min(2, len(samples))])[0])
    variances = np.diag(samples.moments()[1])
    return draws + gap * np.sqrt(variances / (variances.sum() or 1)) * rng.normal(size=draws.shape)


def _fitted(exact: Potential, kernel: Kernel, centres: Array, probes: Array) -> Potential:
    centres = centres[pivoted_cholesky(kernel.matrix(centres, centres), _CUT)[1]]
    sections = KernelSections.isotropic(kernel, centres, np.zeros(len(centres)))
    zero, length = Quadratic.zero(probes.shape[1]), float(probes.std(axis=0).max()) or 1.0
    values = np.hstack([sections.values(probes), np.ones((len(probes), 1))])
    slopes = length * np.pad(sections.gradients(probes), ((0, 0), (0, 0), (0, 1)))
    rest = Potential(zero, exact.terms)
    wanted = np.r_[rest(probes), length * rest.gradient(probes).ravel()]
    design = np.vstack([values, slopes.reshape(-1, len(centres) + 1)])
    found = lstsq(design, wanted, cond=1e-9, lapack_driver="gelsy")[0]
    return Potential(exact.polynomial + zero.weighted(found[-1:]), (sections.weighted(found[:-1]),))
