"""The scikit-learn faces: parameters, docstrings and fitted attributes."""

from .continuous import VerificationBiasedVUS
from .curves import ROCCurve, ROCSurface
from .mixtures import GaussianMixtureROC2, GaussianMixtureROC3
from .ordinal import VerificationBiasedOrdinalVUS
from .summary import Summary
from .sweep import NonignorableSweep, sweep_nonignorable

__all__ = [
    "GaussianMixtureROC2",
    "GaussianMixtureROC3",
    "NonignorableSweep",
    "ROCCurve",
    "ROCSurface",
    "Summary",
    "VerificationBiasedOrdinalVUS",
    "VerificationBiasedVUS",
    "sweep_nonignorable",
]
