"""What a draw says of the label itself: how often it errs, and whether that follows a test."""

from __future__ import annotations

import numpy as np

from ...._checks import Array
from .regressors import Subjects


def label_columns(subjects: Subjects, labels: Array) -> Array:
    """Return (rows, columns): each [R = r], then each test's z, z² and R z. No label gives 0."""
    scores, indicators = subjects.scores, labels == np.arange(subjects.n_classes)[:, None]
    return (np.vstack([indicators, scores, scores**2, labels * scores]) * (labels >= 0)).T


def label_quantities(sums: Array, rng: np.random.Generator) -> Array:
    """Turn the (classes, batch, columns) sums of those into (batch, classes² + tests).

    First comes the confusion matrix, row by row, with half a prior subject labelled rightly and
    half wrongly. Then comes each test's correlation with the label within a true class,

        Σ_k n_k Cov_k(R, z) / √(Σ_k n_k Var_k(R) Σ_k n_k Var_k(z)),

    which is 0 if the errors are independent of the test.
    """
    n_classes, n_batch, _ = sums.shape
    table = sums[..., :n_classes].clip(0)
    scores, squares, products = np.split(sums[..., n_classes:], 3, axis=-1)
    shapes = np.where(np.eye(n_classes), 0.5, 0.5 / (n_classes - 1))[:, None]
    padded = table + rng.standard_gamma(shapes, table.shape)
    confusion = (padded / padded.sum(axis=-1, keepdims=True)).swapaxes(0, 1)

    ranks = np.arange(n_classes)[:, None]
    sizes, labels = table.sum(axis=-1, keepdims=True) + 1e-9, table @ ranks
    covariance = (products - labels * scores / sizes).sum(axis=0)
    in_label = (table @ ranks**2 - labels**2 / sizes).sum(axis=0)
    in_scores = (squares - scores**2 / sizes).sum(axis=0)
    correlations = covariance / np.sqrt(np.maximum(in_label * in_scores, 1e-6))
    return np.hstack([confusion.reshape(n_batch, -1), correlations.clip(-1, 1)])
