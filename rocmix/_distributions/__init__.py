"""Batches of class distributions: what a model makes and a measure reads."""

from .base import ClassDistributions, OperatingPoints
from .discrete import DiscreteClasses, Levels
from .normal import NormalClasses
from .padded import PaddedClasses
from .scale import Scale
from .thresholds import CRITERIA

__all__ = [
    "CRITERIA",
    "ClassDistributions",
    "DiscreteClasses",
    "Levels",
    "NormalClasses",
    "OperatingPoints",
    "PaddedClasses",
    "Scale",
]
