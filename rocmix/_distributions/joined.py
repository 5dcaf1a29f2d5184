"""Tests of several kinds, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .base import ClassDistributions, OperatingPoints


@dataclass(frozen=True, eq=False)
class JoinedClasses(ClassDistributions):
    """The tests of each part in turn. The parts have the same classes and prevalence."""

    parts: Sequence[ClassDistributions]

    def __post_init__(self) -> None:
        object.__setattr__(self, "prevalence", self.parts[0].prevalence)
        object.__setattr__(self, "labels", self.parts[0].labels)

    @classmethod
    def of(cls, parts: Sequence[ClassDistributions]) -> ClassDistributions:
        return parts[0] if len(parts) == 1 else cls(parts)

    @property
    def n_tests(self) -> int:
        return sum(part.n_tests for part in self.parts)

    def volume(self) -> Array:
        return np.hstack([part.volume() for part in self.parts])

    def partial_volume(self, min_specificity: float, min_sensitivity: float = 0.0) -> Array:
        return np.hstack([p.partial_volume(min_specificity, min_sensitivity) for p in self.parts])

    def cdf(self, thresholds: Array) -> Array:
        ends = np.cumsum([part.n_tests for part in self.parts])[:-1]
        pairs = zip(self.parts, np.split(thresholds, ends, axis=1), strict=True)
        return np.hstack([part.cdf(own) for part, own in pairs])

    def sensitivity_at(self, specificity: Array) -> Array:
        return np.hstack([part.sensitivity_at(specificity) for part in self.parts])

    def optimal_thresholds(self, criterion: str) -> Array:
        return np.hstack([part.optimal_thresholds(criterion) for part in self.parts])

    def _threshold_at_specificity(self, specificity: float) -> Array:
        return np.hstack([part._threshold_at_specificity(specificity) for part in self.parts])

    def operating_points(self, test: int) -> OperatingPoints:
        part, own = [(part, j) for part in self.parts for j in range(part.n_tests)][test]
        return part.operating_points(own)
