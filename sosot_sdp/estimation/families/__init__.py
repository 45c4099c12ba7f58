"""The families of features that a potential is made of, a file each."""

from sosot_sdp.estimation.families.additive import Additive
from sosot_sdp.estimation.families.base import Family, Training
from sosot_sdp.estimation.families.entropic import Entropic
from sosot_sdp.estimation.families.kernels import AdditiveKernel, AnisotropicKernel, IsotropicKernel
from sosot_sdp.estimation.families.soft_maxima import SoftMaximaNetwork

FAMILIES: tuple[type[Family], ...] = (
    SoftMaximaNetwork,
    Entropic,
    Additive,
    IsotropicKernel,
    AnisotropicKernel,
    AdditiveKernel,
)
"""The built-in families, which `estimate` tries by default. Each one's `name` selects it."""

__all__ = ["FAMILIES", "Family", "Training"]
