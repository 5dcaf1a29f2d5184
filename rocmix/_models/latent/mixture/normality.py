"""How normal the fitted classes are: their ties, their moments and the Shapiro-Wilk test."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import stats

from ...._checks import Array
from ...._study import Study
from .model import MixtureModel

# The subjects in a class for which Royston's approximation holds.
_FEWEST = 12
_MOST = 5000
_MOST_REPEATED = 20_000  # subjects; bounds the memory taken when counts are written out as rows

# In log n: the mean of log(1 - W), and the log of its SD (Royston 1992).
_MEAN = (-1.5861, -0.31082, -0.083751, 0.0038915)
_LOG_SD = (-0.4803, -0.082676, 0.0030302)


class ClassShapes(NamedTuple):
    sizes: Array  # (classes,)
    tied_share: Array  # (classes, tests): the largest share on one repeated value
    skewness: Array  # (classes, tests)
    excess_kurtosis: Array  # (classes, tests)


def class_scores(model: MixtureModel) -> tuple[Study, Array, Array]:
    """Return a study of bounded size, its (tests, rows) scores and (classes, rows) subjects."""
    study = model.sample
    scores = model.fitted.scale.forward(study.tests.T).reshape(study.n_tests, -1)
    subjects = model.thinned.responsibilities(model.parameters)[:, 0] * study.counts
    return study, scores, subjects


def class_shapes(model: MixtureModel) -> ClassShapes:
    """Describe each class's measured results, with subjects weighted by their probability of it.

    A detection limit cuts off a tail, so such a test's skewness and kurtosis are set to 0.
    """
    study, scores, subjects = class_scores(model)
    shares = subjects[:, None] * study.measured.T  # (classes, tests, rows)
    shares /= shares.sum(axis=2, keepdims=True) + 1e-300

    scores = np.nan_to_num(scores)
    deviations = scores - (shares * scores).sum(axis=2, keepdims=True)
    variance = (deviations**2 * shares).sum(axis=2) + 1e-30
    skewness = (deviations**3 * shares).sum(axis=2) / variance**1.5 * study.signs
    kurtosis = (deviations**4 * shares).sum(axis=2) / variance**2 - 3
    if study.sides is not None:
        uncensored = ~study.sides.any(axis=0)
        skewness *= uncensored
        kurtosis *= uncensored

    tied = np.zeros_like(variance)
    for test, values in enumerate(study.tests.T):
        _, level = np.unique(values, return_inverse=True)
        repeated = np.bincount(level, study.counts * study.measured[:, test]) > 1
        tied[:, test] = [(np.bincount(level, own) * repeated).max() for own in shares[:, test]]
    return ClassShapes(subjects.sum(axis=1) + 1e-300, tied, skewness, kurtosis)


def normality_pvalues(model: MixtureModel) -> Array:
    """Return (classes,) p-values, with each subject in its likeliest class. Limits allow none."""
    study, scores, subjects = class_scores(model)
    if study.sides is not None:
        return np.full(study.n_classes, np.nan)
    repeats = np.rint(study.subjects).astype(int) * study.measured.all(axis=1)
    repeats = np.ceil(repeats / (1 + repeats.sum() // _MOST_REPEATED)).astype(int)
    likeliest = subjects.argmax(axis=0)
    members = (scores.T.repeat(repeats * (likeliest == k), axis=0) for k in range(study.n_classes))
    return np.array([shapiro_wilk(class_members) for class_members in members])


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
