"""Whether a test that is a probability of disease means what it says.

Each measure is a function of the shares w_kl of all subjects who are in class k and have the
prediction p_l. It needs only the class distributions and the prevalence.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from .. import _linalg as la
from .._checks import Array
from .._distributions import ClassDistributions, DiscreteClasses
from .._logistic import UNPENALISED, Logistic, fit_logistic
from .._study import Study
from .base import Measure
from .classifier import require_probabilities

_GRID = np.linspace(-12, 12, 961)  # of logits, between which a continuous class is counted
_LEAST_FACTOR = 0.01  # a smaller slope or ratio scores as this does, and so stays finite
_SUBJECTS = 100.0  # in the smaller class: the scale that suits the regression's tolerances
_ROUGH_LEVELS = 4000
_OVERLAP = 1e-10  # of the classes' logits; with less, only rounding keeps them from separation


def inner_range(risks: Array) -> tuple[float, float]:
    """Return what 0 and 1 are moved to: half way to the nearest of the other predictions."""
    inner = risks[(risks > 0) & (risks < 1)]
    if not len(inner):
        return np.nan, np.nan
    return max(inner.min() / 2, 5e-324), min((1 + inner.max()) / 2, 1 - 2.0**-53)


def finite_logits(risks: Array) -> Array:
    """Return the logits of (levels,) predictions, with any 0 or 1 moved inward."""
    low, high = inner_range(risks)
    return logit(np.minimum(np.maximum(risks, low), high))  # NumPy 1's clip ignores a NaN bound


def _joint_shares(classes: ClassDistributions, test: int, masses: Array) -> Array:
    """Turn (batch, classes, levels) shares of each class into shares of those with the test."""
    shares = np.broadcast_to(classes._test_shares(), (len(masses), classes.n_tests, 2))
    return shares[:, test, :, None] * masses


def _logits_and_shares(classes: ClassDistributions, test: int) -> tuple[Array, Array]:
    """Return the (levels,) rising logits and their (batch, classes, levels) shares w.

    What a fitted normal class has beyond 0 or 1 has no logit, and is left out. That selects on the
    prediction alone, and so leaves the probability of disease at each prediction as it was.
    """
    if isinstance(classes, DiscreteClasses):
        logits = finite_logits(classes.levels[test].values)
        masses = classes.masses[test]
    elif (points := classes.operating_points(test)).tied:
        logits = finite_logits(points.results[0])
        masses = np.diff(points.below)
    else:
        logits = (_GRID[1:] + _GRID[:-1]) / 2
        masses = np.diff(classes.cdf(np.tile(expit(_GRID), (1, classes.n_tests, 1)))[:, test])
    return logits, _joint_shares(classes, test, masses)


def _rough_coefficients(design: Array, offset: Array, counts: Array) -> Array:
    """Return a start for Newton's method: the fit to the batch's mean, with neighbours merged."""
    firsts = np.arange(0, len(offset), -(-len(offset) // _ROUGH_LEVELS))
    middles = (firsts + np.append(firsts[1:], len(offset))) // 2
    merged = np.add.reduceat(counts.mean(axis=0), firsts, axis=1)[None]
    return fit_logistic(
        design[:, middles], merged, UNPENALISED, offset=offset[middles]
    ).coefficients


class Calibration(Measure):
    """A measure that takes each test as a probability of disease, at its word."""

    uses_prevalence = True
    _n_classes = 2
    _null_name = "perfect calibration"
    greater_is_better = False  # nor is less: see `_as_score`

    def _as_score(self, value: float) -> float:
        """Minus the distance from 1 on the log scale, so that half is as bad as double."""
        return -abs(np.log(max(value, _LEAST_FACTOR)))

    def _for_study(self, study: Study) -> Measure:
        remedy = "For log odds use scipy.special.expit. Leave other scores out of X."
        require_probabilities(study, range(study.n_tests), remedy)
        return self


class OnLogits(Calibration):
    """The last coefficient of a logistic regression of the class, with the weights w."""

    def compute(self, classes: ClassDistributions) -> Array:
        values = np.full((len(classes.prevalence), classes.n_tests), np.nan)
        for test in range(classes.n_tests):
            exists, fit, _ = self._fit(classes, test)
            if fit is not None:
                values[exists, test] = fit.coefficients[:, 0, -1]
        return values

    def _share_gradient(self, classes: DiscreteClasses, test: int) -> Array:
        """The last element of I⁻¹ x_l (k - μ_l), with information I and fitted probabilities μ."""
        gradient = np.full(classes.masses[test].shape, np.nan)
        exists, fit, scale = self._fit(classes, test)
        if fit is not None:
            last = np.eye(len(fit.design))[None, :, -1:]
            leverage = scale * (la.solve(fit.information, last).swapaxes(1, 2) @ fit.design)
            gradient[exists] = leverage * (np.arange(2)[:, None] - expit(fit.log_odds))
        return gradient

    def _fit(self, classes: ClassDistributions, test: int) -> tuple[Array, Logistic | None, Array]:
        """Return which of the batch have a finite fit, their fits, and what w was multiplied by."""
        logits, shares = _logits_and_shares(classes, test)
        smaller = shares.sum(axis=2).min(axis=1)
        exists = (smaller > 0) & self._exists(logits, shares)
        scale = _SUBJECTS / smaller[exists, None, None]
        if not exists.any():
            return exists, None, scale
        counts = shares[exists] * scale
        design, offset = self._terms(logits)
        start = _rough_coefficients(design, offset, counts)
        return exists, fit_logistic(design, counts, 0.0, start, offset=offset), scale

    def _exists(self, logits: Array, shares: Array) -> Array:
        return np.isfinite(logits[:1])

    @abstractmethod
    def _terms(self, logits: Array) -> tuple[Array, Array]:
        """Return the regression's (terms, levels) design and (levels,) offset."""

    def _for_study(self, study: Study) -> Measure:
        super()._for_study(study)
        for name, risks in zip(study.names, study.tests.T, strict=True):
            if not ((risks > 0) & (risks < 1)).any():
                raise ValueError(
                    f"{name!r} is only ever 0 or 1, which have no logit, so {self!r} is undefined. "
                    "Give the model's probabilities, as from predict_proba, and not its classes."
                )
        return self

    def _conditions(self, study: Study) -> str:
        rule = "with any probability of 0 or 1 moved half way to the nearest other prediction"
        return rule if self._caveats(study) else ""

    def _caveats(self, study: Study) -> tuple[str, ...]:
        moves = []
        for name, risks in zip(study.names, study.tests.T, strict=True):
            for end, at_end in enumerate([risks <= 0, risks >= 1]):
                if at_end.any():
                    gap = abs(end - inner_range(risks)[end])
                    place = f"1 - {gap:.2g}" if end else f"{gap:.2g}"
                    n_moved = study.subjects[at_end].sum()
                    moves.append(f"{n_moved:.12g} of {name!r} from {end} to {place}")
        if not moves:
            return ()
        return (
            "Probabilities of 0 and 1 have no logit, and were moved half way to the nearest other "
            f"prediction: {'; '.join(moves)}.",
        )


@dataclass(frozen=True)
class CalibrationSlope(OnLogits):
    """The coefficient of logit p in a logistic regression of the class (Cox 1958).

    The test p must be a probability of disease. Perfect calibration has 1, which p-values test.
    Below 1 the predictions are too extreme, as an overfitted model's are.

    A probability of exactly 0 or 1 is moved half way to the nearest other prediction, and a note
    says so. Predictions that are constant, or that separate the classes, have no slope. A resample
    of that kind is counted as failed.

    Examples
    --------
    >>> from rocmix import CalibrationSlope, EmpiricalROC
    >>> model = EmpiricalROC().fit([[0.1], [0.4], [0.35], [0.8]], [0, 0, 1, 1])
    >>> model.evaluate(CalibrationSlope()).round(2)
    array([1.89])
    """

    _why_undefined = (
        "its predictions are constant, or they separate the classes perfectly, so no slope is "
        "finite. SPE's negative weights can do that too. "
        "Report CalibrationIntercept or ObservedOverExpected, or add subjects."
    )

    def name(self, n_classes: int) -> str:
        return "Calibration slope"

    def chance(self, n_classes: int) -> float:
        return 1.0

    def _exists(self, logits: Array, shares: Array) -> Array:
        """Each class's logits must sum to more than if its subjects had the lowest of all.

        That is overlap of the classes, in a form that holds for SPE's negative weights too.
        """
        totals = shares.sum(axis=1)
        sizes = shares.sum(axis=2, keepdims=True)
        before = np.cumsum(totals, axis=1) - totals
        exists = np.ones(len(shares), dtype=bool)
        for k in range(2):
            if_lowest = np.minimum(np.maximum(sizes[:, k] - before, 0), totals)
            exists &= (shares[:, k] - if_lowest) @ logits > _OVERLAP * sizes.min(axis=(1, 2))
        return exists

    def _terms(self, logits: Array) -> tuple[Array, Array]:
        return np.stack([np.ones_like(logits), logits - logits.mean()]), np.zeros_like(logits)


@dataclass(frozen=True)
class CalibrationIntercept(OnLogits):
    """Calibration in the large: the intercept of a logistic regression with logit p as an offset.

    The test p must be a probability of disease. Perfect calibration has 0, which p-values test.
    Below 0 the predictions are too high. The slope is held at 1, so this is not the intercept that
    is fitted along with `CalibrationSlope`, whose rule for 0 and 1 applies here too.

    Examples
    --------
    >>> from rocmix import CalibrationIntercept, EmpiricalROC
    >>> model = EmpiricalROC().fit([[0.1], [0.4], [0.35], [0.8]], [0, 0, 1, 1])
    >>> model.evaluate(CalibrationIntercept()).round(2)
    array([0.48])
    """

    _why_undefined = "it needs subjects of both classes, and predictions between 0 and 1."

    def name(self, n_classes: int) -> str:
        return "Calibration intercept"

    def chance(self, n_classes: int) -> float:
        return 0.0

    def _as_score(self, value: float) -> float:
        return -abs(value)

    def _terms(self, logits: Array) -> tuple[Array, Array]:
        return np.ones((1, len(logits))), logits


@dataclass(frozen=True)
class ObservedOverExpected(Calibration):
    """The prevalence over the mean prediction: the cases that there are, over those predicted.

    The test must be a probability of disease. Perfect calibration has 1, which p-values test.
    Below 1 the predictions are too high.

    Examples
    --------
    >>> from rocmix import EmpiricalROC, ObservedOverExpected
    >>> model = EmpiricalROC().fit([[0.1], [0.4], [0.35], [0.8]], [0, 0, 1, 1])
    >>> model.evaluate(ObservedOverExpected()).round(2)
    array([1.21])
    """

    _why_undefined = "every prediction is 0, so no case is expected. Leave that test out."

    def name(self, n_classes: int) -> str:
        return "Observed over expected"

    def bounds(self, n_classes: int) -> tuple[float, float]:
        return 0.0, np.inf

    def _classes_needed(self, labels: tuple[Any, ...]) -> list[int]:
        return []

    def chance(self, n_classes: int) -> float:
        return 1.0

    def compute(self, classes: ClassDistributions) -> Array:
        parts = (self._parts(classes, test) for test in range(classes.n_tests))
        return np.hstack([observed / expected for observed, expected, _ in parts])

    def _share_gradient(self, classes: DiscreteClasses, test: int) -> Array:
        """(k - p_l O / E) / E."""
        observed, expected, risks = (part[:, None] for part in self._parts(classes, test))
        return (np.arange(2)[:, None] - risks * observed / expected) / expected

    def _parts(self, classes: ClassDistributions, test: int) -> tuple[Array, Array, Array]:
        """Return (batch, 1) O = Σ w_1l and E = Σ w_kl p_l, and the (batch or 1, levels) p."""
        points = classes.operating_points(test)
        shares = _joint_shares(classes, test, np.diff(points.below))
        risks = points.results.clip(0, 1)
        observed = shares[:, 1].sum(axis=1, keepdims=True)
        expected = (shares.sum(axis=1) * risks).sum(axis=1, keepdims=True)
        return observed, expected, risks
