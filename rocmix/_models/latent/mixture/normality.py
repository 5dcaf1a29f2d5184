"""The Shapiro-Wilk test of multivariate normality, within each class."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import stats

from ...._checks import Array

_FEWEST, _MOST = 12, 5000  # subjects, for Royston's approximation

# In log n: the mean of log(1 - W), and the log of its SD (Royston 1992).
_MEAN = (-1.5861, -0.31082, -0.083751, 0.0038915)
_LOG_SD = (-0.4803, -0.082676, 0.0030302)


def shapiro_wilk(scores: Array) -> float:
    """Return the p-value for (subjects, tests) scores, or NaN if there can be none.

    W* is the mean of W over the d whitened tests (Villaseñor Alva and González Estrada 2009). If
    each log(1 - W) is N(μ, σ²), then log(1 - W*) is about N(μ + (σ² - s²) / 2, s²), with
    s² = log((d - 1 + exp σ²) / d). The tests are standardised first, so units do not matter.
    """
    scores = scores[:: 1 + len(scores) // _MOST]
    n_subjects, n_tests = scores.shape
    if n_subjects < max(_FEWEST, 2 * n_tests) or not np.ptp(scores, axis=0).all():
        return np.nan
    standard = stats.zscore(scores)
    values, vectors = np.linalg.eigh(standard.T @ standard / n_subjects)
    if not values[0] > 1e-10:
        return np.nan
    whitened = standard @ (vectors / np.sqrt(values)) @ vectors.T
    statistic = np.mean([stats.shapiro(column).statistic for column in whitened.T])

    mean = polyval(np.log(n_subjects), _MEAN)
    variance = np.exp(2 * polyval(np.log(n_subjects), _LOG_SD))
    pooled = np.log((n_tests - 1 + np.exp(variance)) / n_tests)
    return float(stats.norm.sf(np.log1p(-statistic), mean + (variance - pooled) / 2, pooled**0.5))
