"""The points of a calibration plot, as measures, so that every estimator gives them limits.

The curve is a logistic regression of the class on a restricted cubic spline in logit p (Harrell
2015). Like the slope, it is fitted to the shares w_kl of all subjects who are in class k and have
the prediction p_l. The knots and the bins are chosen once, and are the same in every resample.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import expit

from .. import _linalg as la
from .._checks import Array
from .._distributions import ClassDistributions, DiscreteClasses
from .._distributions.discrete import cumulative
from .._logistic import UNPENALISED, Logistic, fit_logistic
from .base import Measure
from .calibration import _SUBJECTS, _logits_and_shares

CURVE_POINTS = 25
_KNOTS = ((0.05, 0.35, 0.65, 0.95), (0.1, 0.5, 0.9))  # Harrell's quantiles for four and for three
_FOR_FOUR_KNOTS = 50  # subjects in the smaller class
_SPAN = (0.01, 0.99)  # the quantiles between which the curve is drawn
_VISIBLE = 0.002  # of the axis: nearer to 0 or 1, the curve could not be seen
_MOST_LOG_ODDS = 30.0  # of the curve, in a resample that separates the classes
_MOST_BINS = 10
_LEAST_IN_BIN = 20  # subjects, on average
_MOST_STEPS = 25  # of Newton's method: only such a resample needs more


def spline_terms(x: Array, knots: Array) -> Array:
    """Return (terms, points): 1, x, and cubics that are linear beyond the outer knots.

    With d_j = ((x - t_j)₊³ - (x - t_K)₊³) / (t_K - t_j), those are d_j - d_{K-1} for j < K - 1.
    """
    cubes = np.maximum(x - knots[:, None], 0) ** 3
    d = (cubes[:-1] - cubes[-1:]) / (knots[-1:] - knots[:-1])[:, None]
    return np.vstack([np.ones_like(x), x, d[:-1] - d[-1:]])


def _quantiles(logits: Array, weights: Array, probabilities: Any) -> Array:
    """Return the distinct logits at these quantiles of the (levels,) weights."""
    below = np.cumsum(weights.clip(0))
    return np.unique(logits[np.searchsorted(below, (np.asarray(probabilities) - 1e-9) * below[-1])])


def without_negatives(weights: Array) -> Array:
    """Move the negative ones among (..., levels) weights onto their neighbours, keeping the total.

    A doubly robust correction has such weights, and with them a spline's likelihood often has no
    maximum. The running sum is replaced by the middle of its upper and lower monotone envelopes.
    """
    if not (weights < 0).any():
        return weights
    below = cumulative(weights)
    below = below.clip(0, below[..., -1:])
    upper = np.maximum.accumulate(below, axis=-1)
    lower = np.minimum.accumulate(below[..., ::-1], axis=-1)[..., ::-1]
    return np.diff(upper + lower) / 2


class _Fitted(NamedTuple):
    """One test's plot in a batch of class distributions."""

    heights: Array  # (batch, points + bins): the curve's log odds, and each bin's share of cases
    bin_shares: Array  # (batch, bins), of all subjects
    regression: Logistic
    scale: Array  # (batch, 1, 1): what w was multiplied by


@dataclass(frozen=True, eq=False)
class CalibrationCurve:
    """Where one test's calibration is estimated. All its places are logits."""

    test: int
    knots: Array  # none for a straight line
    whitening: Array  # (terms, terms), as the spline's terms are nearly collinear
    points: Array  # (points,) of the curve
    edges: Array  # (bins - 1,): a bin holds its upper edge
    start: Array | None = None  # the study's own coefficients

    @classmethod
    def of(
        cls, classes: ClassDistributions, test: int, n_subjects: float, smaller_class: float
    ) -> CalibrationCurve:
        """Lay out the plot of the fitted classes, with fewer knots where a spline separates them.

        For the knots and the span each class has half of the weight. Otherwise, with a rare
        disease, they would all lie where there are no cases.
        """
        logits, (shares,) = _logits_and_shares(classes, test)
        balanced = (shares / shares.sum(axis=1, keepdims=True)).mean(axis=0).clip(0)
        low, high = expit(_quantiles(logits, balanced, _SPAN))[[0, -1]]
        ends = max(low, _VISIBLE * high), min(high, 1 - _VISIBLE * (1 - low))
        first, last = np.arcsin(np.sqrt(ends))
        angles = np.linspace(first, last, CURVE_POINTS)  # closer near 0 and 1
        points = (2 * np.log(np.tan(angles))).clip(logits[0], logits[-1])
        n_bins = int(np.clip(n_subjects // _LEAST_IN_BIN, 2, _MOST_BINS))
        totals = shares.sum(axis=0)
        edges = _quantiles(logits, totals, np.arange(1, n_bins) / n_bins)
        edges = edges[edges < logits[totals > 0][-1]]

        for probabilities in (*_KNOTS[int(smaller_class < _FOR_FOUR_KNOTS) :], ()):
            knots = _quantiles(logits, balanced, probabilities)
            terms = spline_terms(logits, knots)
            root = np.asarray(np.linalg.qr((terms * np.sqrt(balanced)).T, mode="r"))
            curve = cls(test, knots, np.linalg.pinv(root.T), points, edges)
            regression = curve.fit(classes).regression
            if not regression.separated:
                break
        return replace(curve, start=regression.coefficients)

    @property
    def n_bins(self) -> int:
        return len(self.edges) + 1

    def bin_totals(self, logits: Array, values: Array) -> Array:
        """Add up (..., levels) values to (..., bins), given the levels' rising logits."""
        ends = np.searchsorted(logits, [-np.inf, *self.edges, np.inf], side="right")
        return np.diff(cumulative(values)[..., ends])

    def fit(self, classes: ClassDistributions) -> _Fitted:
        logits, shares = _logits_and_shares(classes, self.test)
        smaller = shares.sum(axis=2).min(axis=1)
        exists = smaller > 0
        scale = _SUBJECTS / np.where(exists, smaller, np.nan)[:, None, None]
        counts = without_negatives(np.nan_to_num(shares * scale))
        regression = fit_logistic(self._terms(logits), counts, UNPENALISED, self.start, _MOST_STEPS)
        curve = regression.coefficients[:, 0] @ self._terms(self.points)
        curve = curve.clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS)
        by_bin = self.bin_totals(logits, shares)
        bin_shares = by_bin.sum(axis=1)
        heights = np.hstack([curve, (by_bin[:, 1] / bin_shares).clip(0, 1)])
        return _Fitted(np.where(exists[:, None], heights, np.nan), bin_shares, regression, scale)

    def gradient(self, classes: DiscreteClasses, fitted: _Fitted, place: int) -> Array:
        """Return (batch, classes, levels): the derivative of one height h in w.

        At the point t of the curve it is x(t)ᵀ I⁻¹ x_l (k - μ_l), with the information I
        and the fitted probabilities μ. Within a bin it is (k - h) / (the bin's share).
        """
        k = np.arange(2)[:, None]
        if place >= CURVE_POINTS:
            own = place - CURVE_POINTS
            height = fitted.heights[:, place, None, None]
            inside = np.searchsorted(self.edges, _logits_and_shares(classes, self.test)[0]) == own
            return inside * (k - height) / fitted.bin_shares[:, own, None, None]
        regression = fitted.regression
        at_point = self._terms(self.points[[place]])[None]
        leverage = la.solve(regression.information, at_point).swapaxes(1, 2) @ regression.design
        return fitted.scale * leverage * (k - expit(regression.log_odds))

    def _terms(self, logits: Array) -> Array:
        return self.whitening @ spline_terms(logits, self.knots)


@dataclass(frozen=True, eq=False)
class CalibrationCurves:
    """The curves of several tests. Each is fitted once to a batch, for all of its points."""

    by_test: Mapping[int, CalibrationCurve]
    _fits: WeakKeyDictionary[Any, dict[int, _Fitted]] = field(default_factory=WeakKeyDictionary)

    def __reduce__(self) -> tuple[Any, ...]:
        return CalibrationCurves, (self.by_test,)  # a worker fits its own

    def fitted(self, classes: ClassDistributions) -> dict[int, _Fitted]:
        if classes not in self._fits:
            with np.errstate(all="ignore"):  # an empty class or bin is NaN, and is counted
                self._fits[classes] = {j: own.fit(classes) for j, own in self.by_test.items()}
        return self._fits[classes]

    def measures(self) -> list[Measure]:
        """Return the heights of the curves, and then those of the bins."""
        n_bins = max(curve.n_bins for curve in self.by_test.values())
        return [CalibrationHeight(self, place) for place in range(CURVE_POINTS + n_bins)]


@dataclass(frozen=True)
class CalibrationHeight(Measure):
    """The log odds of disease at one point of each curve, or the share of cases in one bin.

    A measure needs a value for every test. One that is not drawn repeats the first that is, and one
    with fewer bins repeats its last.
    """

    curves: CalibrationCurves = field(repr=False)
    place: int
    uses_prevalence = True
    comparable = False
    _n_classes = 2
    _why_undefined = "a bin of its predictions has no subjects."

    def name(self, n_classes: int) -> str:
        return "Observed risk"

    def bounds(self, n_classes: int) -> tuple[float, float]:
        return (-np.inf, np.inf) if self.place < CURVE_POINTS else (0.0, 1.0)

    def compute(self, classes: ClassDistributions) -> Array:
        heights = {
            j: own.heights[:, self._place(j)] for j, own in self.curves.fitted(classes).items()
        }
        first = next(iter(heights.values()))
        return np.column_stack([heights.get(j, first) for j in range(classes.n_tests)])

    def _share_gradient(self, classes: DiscreteClasses, test: int) -> Array:
        if test not in self.curves.by_test:
            return np.zeros(classes.masses[test].shape)
        fitted = self.curves.fitted(classes)[test]
        return self.curves.by_test[test].gradient(classes, fitted, self._place(test))

    def _few_subjects(self, fitted: ClassDistributions, sizes: Array) -> Array:
        """The plot itself widens a bin with few cases, so all the heights share one run."""
        return np.full(fitted.n_tests, np.inf)

    def _place(self, test: int) -> int:
        return min(self.place, CURVE_POINTS + self.curves.by_test[test].n_bins - 1)
