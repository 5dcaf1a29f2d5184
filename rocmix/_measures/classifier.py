"""The measures that evaluators of prediction models report. All depend on the prevalence."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array, check_number
from .._distributions import ClassDistributions, DiscreteClasses, OperatingPoints
from .._distributions.discrete import roc_height
from .._rounding import as_probabilities, zero_if_empty
from .._study import Study
from .._types import Thresholds
from .base import Measure
from .rates import _AtThresholds


def require_probabilities(study: Study, tests: Iterable[int], remedy: str) -> None:
    """Refuse a test that cannot be a probability of disease."""
    for test in tests:
        name = study.names[test]
        values = study.tests[:, test]
        low, high = as_probabilities(np.array([np.nanmin(values), np.nanmax(values)]))
        if study.signs[test] < 0:
            raise ValueError(
                f"{name!r} must be a probability of disease, but its direction is 'lower'. If it "
                f"is the probability of health, use 1 minus it. {remedy}"
            )
        if low < 0 or high > 1:
            raise ValueError(
                f"{name!r} must be a probability of disease, from 0 to 1, but it runs from "
                f"{low:.8g} to {high:.8g}. Divide a percentage by 100. {remedy}"
            )


def precision(prevalence: Array, sensitivity: Array, false_rate: Array) -> Array:
    """Return p Se / (p Se + (1 - p)(1 - Sp)), kept within 0 and 1. With no positives it is 1."""
    true = prevalence * zero_if_empty(sensitivity.clip(0))
    false = (1 - prevalence) * zero_if_empty(false_rate.clip(0))
    return 1 - false / np.maximum(true + false, 1e-300)


def _points_by_test(classes: ClassDistributions) -> Iterator[tuple[OperatingPoints, Array]]:
    """Yield each test's operating points, with the (batch, 1) prevalence among those who had it."""
    shape = (classes.n_tests, len(classes.prevalence))
    for test, share in enumerate(np.broadcast_to(classes._test_prevalence().T, shape)):
        yield classes.operating_points(test), share[:, None]


class _OverPoints(Measure):
    """A measure that is worked out from one test's operating points at a time."""

    uses_prevalence = True
    _n_classes = 2

    def compute(self, classes: ClassDistributions) -> Array:
        return np.column_stack([self._of(*test) for test in _points_by_test(classes)])

    def bounds(self, n_classes: int) -> tuple[float, float]:
        return 0.0, 1.0

    @abstractmethod
    def _of(self, points: OperatingPoints, prevalence: Array) -> Array:
        """Return the (batch,) values, given the (batch, 1) prevalence."""


@dataclass(frozen=True)
class AveragePrecision(_OverPoints):
    """The area under the precision-recall curve, as scikit-learn's `average_precision_score`.

    It is the mean, over the cases, of the positive predictive value at each one's own result. It
    rises with the prevalence, and a useless test has the prevalence itself. With few cases the
    estimate is too high.

    Examples
    --------
    >>> from rocmix import AveragePrecision, EmpiricalROC
    >>> model = EmpiricalROC().fit([[0.1], [0.4], [0.35], [0.8]], [0, 0, 1, 1])
    >>> model.evaluate(AveragePrecision()).round(3)
    array([0.833])
    """

    _rough_error = True

    def name(self, n_classes: int) -> str:
        return "Average precision"

    def _of(self, points: OperatingPoints, prevalence: Array) -> Array:
        """Σ (cases in a step) (precision there). Tied subjects are all called positive."""
        above = 1 - points.below
        called = above[..., :-1] if points.tied else (above[..., :-1] + above[..., 1:]) / 2
        heights = precision(prevalence, called[:, 1], called[:, 0])
        return (np.diff(points.below[:, 1]) * heights).sum(axis=1)


@dataclass(frozen=True)
class PrecisionAtRecall(_OverPoints):
    """The height of the precision-recall curve, with the ROC points joined by lines."""

    recall: float
    smooth = False

    def name(self, n_classes: int) -> str:
        return f"Precision at recall {self.recall:g}"

    def _of(self, points: OperatingPoints, prevalence: Array) -> Array:
        return _precision_at(np.array([self.recall]), points, prevalence)[:, 0]

    @classmethod
    def _side_by_side(cls, measures: tuple[Any, ...], classes: ClassDistributions) -> Array:
        """All the points of a band are read from one curve."""
        if not isinstance(classes, ClassDistributions):
            return super()._side_by_side(measures, classes)
        recalls = np.array([measure.recall for measure in measures])
        with np.errstate(all="ignore"):
            heights = [_precision_at(recalls, *test) for test in _points_by_test(classes)]
        values = np.stack(heights, axis=2).reshape(len(classes.prevalence), -1)
        return np.where(np.isfinite(classes.prevalence).all(axis=1, keepdims=True), values, np.nan)


def _precision_at(recalls: Array, points: OperatingPoints, prevalence: Array) -> Array:
    """Return the (batch, recalls) heights of one test's curve."""
    specificity = roc_height(np.diff(points.below)[:, ::-1, ::-1], recalls)
    return precision(prevalence, recalls, 1 - specificity)


@dataclass(frozen=True)
class BrierScore(_OverPoints):
    """The mean squared error of a test that is a probability of disease. Lower is better.

    To show that a new model is no worse by a margin, use ``ci[standard, new].noninferiority``.

    Examples
    --------
    >>> from rocmix import BrierScore, EmpiricalROC
    >>> model = EmpiricalROC().fit([[0.1], [0.4], [0.35], [0.8]], [0, 0, 1, 1])
    >>> model.evaluate(BrierScore()).round(3)
    array([0.158])
    """

    greater_is_better = False

    def name(self, n_classes: int) -> str:
        return "Brier score"

    def _classes_needed(self, labels: tuple[Any, ...]) -> list[int]:
        return []

    def _for_study(self, study: Study) -> Measure:
        require_probabilities(study, range(study.n_tests), "Leave other scores out of X.")
        return self

    def _of(self, points: OperatingPoints, prevalence: Array) -> Array:
        """p E[(1 - x)² | case] + (1 - p) E[x² | healthy]. A fitted class may reach past 0 or 1."""
        masses = np.diff(points.below)
        risks = points.results.clip(0, 1)
        in_cases = masses[:, 1] * (1 - risks) ** 2
        in_healthy = masses[:, 0] * risks**2
        return (prevalence * in_cases + (1 - prevalence) * in_healthy).sum(axis=1)

    def _share_gradient(self, classes: DiscreteClasses, test: int) -> Array:
        """A subject's own squared error, less the mean."""
        errors = np.arange(2)[:, None] - classes.levels[test].values.clip(0, 1)
        return errors**2 - self(classes)[:, test, None, None]


class _OfPositives(_AtThresholds):
    uses_prevalence = True
    _n_classes = 2

    def _positives(self, classes: ClassDistributions) -> tuple[Array, Array]:
        """Return the (batch, tests) true and false positives, as shares of all subjects."""
        specificity, sensitivity = self._rates(classes)
        prevalence = classes._test_prevalence()
        return prevalence * sensitivity, (1 - prevalence) * (1 - specificity)


@dataclass(frozen=True)
class F1Score(_OfPositives):
    """The harmonic mean of the sensitivity and the positive predictive value.

    Parameters
    ----------
    thresholds : float, dict or array-like of shape (tests,), optional
        As in `ClassRate`.

    Examples
    --------
    >>> from rocmix import EmpiricalROC, F1Score
    >>> model = EmpiricalROC().fit([[0.1], [0.4], [0.35], [0.8]], [0, 0, 1, 1])
    >>> model.evaluate(F1Score(0.3))
    array([0.8])
    """

    _title = "F1 score"

    def compute(self, classes: ClassDistributions) -> Array:
        true, false = self._positives(classes)
        return 2 * true / (true + false + classes._test_prevalence())


@dataclass(frozen=True, init=False)
class NetBenefit(_OfPositives):
    """True positives less false ones times risk / (1 - risk), for each subject.

    That is Vickers and Elkin's (2006) measure. Treating nobody has 0.

    Parameters
    ----------
    risk : float in (0, 1)
        The probability of disease at which treating and not treating are equally good.
    thresholds : float, dict or array-like of shape (tests,), optional
        As in `ClassRate`. Without them each test must be a probability of disease, or yes/no, and
        is positive from `risk` upward.

    Examples
    --------
    >>> from rocmix import EmpiricalROC, NetBenefit
    >>> model = EmpiricalROC().fit([[0.1], [0.4], [0.35], [0.8]], [0, 0, 1, 1])
    >>> model.evaluate(NetBenefit(0.2))
    array([0.4375])
    """

    risk: float = np.nan

    def __init__(self, risk: float, thresholds: Thresholds = None) -> None:
        check_number("risk", risk, 0, 1, "()")
        object.__setattr__(self, "risk", risk)
        object.__setattr__(self, "thresholds", thresholds)
        self.__post_init__()

    def compute(self, classes: ClassDistributions) -> Array:
        true, false = self._with_thresholds()._positives(classes)
        return true - false * self.risk / (1 - self.risk)

    def name(self, n_classes: int) -> str:
        return f"Net benefit at risk {self.risk:g}"

    def bounds(self, n_classes: int) -> tuple[float, float]:
        return -self.risk / (1 - self.risk), 1.0

    def _share_gradient(self, classes: DiscreteClasses, test: int) -> Array:
        """A subject's own benefit, less the mean."""
        levels = classes.levels[test]
        cut = levels.count_below(self._with_thresholds()._table(classes.n_tests, 2)[test])
        treated = self._treated(np.arange(len(levels.values)) >= cut)
        benefits = np.array([[-self.risk / (1 - self.risk)], [1]]) * treated
        return benefits - self(classes)[:, test, None, None]

    def _treated(self, positive: Array) -> Array:
        """Return who is treated, less who would be under the policy that has a benefit of 0."""
        return positive

    def _for_study(self, study: Study) -> Measure:
        if self.thresholds is None:
            require_probabilities(study, range(study.n_tests), "For other scores, give thresholds.")
            return self._with_thresholds()
        return super()._for_study(study)

    def _of_predicted_classes(self, n_classes: int) -> None:
        """The risk is its threshold."""

    def _with_thresholds(self) -> NetBenefit:
        return replace(self, thresholds=self.risk) if self.thresholds is None else self


@dataclass(frozen=True, init=False)
class NetBenefitOverAll(NetBenefit):
    """The net benefit less that of treating everybody, p - (1 - p) risk / (1 - risk)."""

    def compute(self, classes: ClassDistributions) -> Array:
        prevalence = classes._test_prevalence()
        of_all = prevalence - (1 - prevalence) * self.risk / (1 - self.risk)
        return super().compute(classes) - of_all

    def name(self, n_classes: int) -> str:
        return f"Gain over treating all at risk {self.risk:g}"

    def bounds(self, n_classes: int) -> tuple[float, float]:
        return -1.0, self.risk / (1 - self.risk)

    def _treated(self, positive: Array) -> Array:
        return positive - 1.0
