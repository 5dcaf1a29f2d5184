"""What every kind of class distribution can answer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .._rounding import as_printed


class OperatingPoints(NamedTuple):
    """One test's thresholds, from calling everybody diseased to calling nobody so.

    A *step* lies between two neighbouring thresholds.

    Attributes
    ----------
    thresholds : ndarray of shape (batch or 1, steps + 1)
        In the user's units.
    below : ndarray of shape (batch, classes, steps + 1)
        Each class's share on the healthy side. The first class's is the specificity, and the last's
        is 1 - sensitivity. A correction can make it fall in places.
    results : ndarray of shape (batch or 1, steps)
        The test's value in each step.
    tied : bool
        True if a step is one observed value, so that sums over the steps are exact. False if the
        steps are a fine grid through a continuous distribution.

    Examples
    --------
    >>> from rocmix import EmpiricalROC, Measure
    >>> class MeanOfCases(Measure):
    ...     def compute(self, classes):
    ...         points = classes.operating_points(0)
    ...         shares = points.below[:, -1, 1:] - points.below[:, -1, :-1]
    ...         return (shares * points.results).sum(axis=1, keepdims=True)
    >>> EmpiricalROC().fit([[1], [2], [2], [5]], [0, 0, 1, 1]).evaluate(MeanOfCases())
    array([3.5])
    """

    thresholds: Array
    below: Array
    results: Array
    tied: bool


class ClassDistributions(ABC):
    """Each test's distribution within each class, for a batch of resamples.

    A `Measure` receives one of these. Classes run from healthiest to most diseased, and
    thresholds are in the user's units. A value equal to a threshold is on its diseased side.

    Attributes
    ----------
    prevalence : ndarray of shape (batch, classes)
        The share of subjects in each class.
    labels : tuple
        The user's label of each class.

    Examples
    --------
    >>> from rocmix import Measure, datasets
    >>> class Gini(Measure):
    ...     def compute(self, classes):
    ...         return 2 * classes.volume() - 1
    >>> datasets.hsieh(1).true_value(Gini()).round(2)
    array([0.9, 0.8])
    """

    prevalence: Array
    labels: tuple[Any, ...]

    @property
    @abstractmethod
    def n_tests(self) -> int:
        """The number of tests."""

    @abstractmethod
    def volume(self) -> Array:
        """Return the AUC or VUS, of shape (batch, tests)."""

    @abstractmethod
    def partial_volume(self, min_specificity: float, min_sensitivity: float = 0.0) -> Array:
        """Return the partial AUC or, for three classes, partial VUS, of shape (batch, tests)."""

    @abstractmethod
    def cdf(self, thresholds: Array) -> Array:
        """Return each class's share on the healthy side of each threshold.

        `thresholds` has shape (batch or 1, tests, points), and the result
        (batch, tests, classes, points).
        """

    @abstractmethod
    def sensitivity_at(self, specificity: Array) -> Array:
        """Return the last class's rate where the first has the given rates.

        `specificity` has shape (points,), and the result (batch, tests, points).
        """

    @abstractmethod
    def optimal_thresholds(self, criterion: str) -> Array:
        """Return the best ordered thresholds, of shape (batch, tests, classes - 1)."""

    @abstractmethod
    def operating_points(self, test: int) -> OperatingPoints:
        """Return every operating point of the test at this position, from the healthy end."""

    def _test_shares(self) -> Array:
        """Return (batch, tests or 1, classes): the shares of the subjects who have each test."""
        return self.prevalence[:, None]

    def _test_prevalence(self) -> Array:
        """Return (batch, tests or 1): the last class's share of them."""
        return self._test_shares()[..., -1]

    def _usable(self, test: int) -> Array | slice:
        """Return which of a test's operating points a threshold can give."""
        return slice(None)

    def _threshold_at_specificity(self, specificity: float) -> Array:
        """Return (batch, tests): the first finite operating point that reaches the specificity."""
        thresholds = []
        for test in range(self.n_tests):
            points = self.operating_points(test)
            usable = self._usable(test)
            cuts = points.thresholds[0, usable]
            below = points.below[:, 0, usable]
            finite = np.isfinite(cuts)
            if not finite.any():
                thresholds.append(np.full(len(self.prevalence), np.nan))
                continue
            reached = below[:, finite] >= as_printed(specificity) - 1e-12
            reached[:, -1] = True
            thresholds.append(cuts[finite][reached.argmax(axis=1)])
        return np.column_stack(thresholds)

    def _threshold_at_probability(self, probability: float, boundary: int) -> Array:
        raise ValueError(
            "ThresholdAtProbability needs the densities of a normal mixture. With this estimator "
            "use ThresholdAtSpecificity, or predict_proba for each subject's probability."
        )

    def _prevalence_in(self, population: Any) -> Array:
        """Return the (batch, classes) shares in one population."""
        raise ValueError(
            f"There is no population {population!r}, as the study has no such groups. Leave it "
            "out, or fit LatentClassROC(population=...)."
        )

    def _require_two_or_three_classes(self, what: str) -> None:
        if (n_classes := self.prevalence.shape[-1]) not in (2, 3):
            raise ValueError(f"{what} needs two or three classes, not {n_classes}. Merge some.")

    def class_rates(self, thresholds: Array) -> Array:
        """Return the correct-classification rates, of shape (batch, tests, classes).

        `thresholds` has shape (batch or 1, tests, classes - 1).
        """
        below = self.cdf(thresholds)
        boundary = np.arange(below.shape[-1])
        rates = np.ones(below.shape[:-1])
        rates[..., :-1] = below[..., boundary, boundary]
        rates[..., 1:] -= below[..., boundary + 1, boundary]
        return rates
