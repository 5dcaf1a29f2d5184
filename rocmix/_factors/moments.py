"""Means and covariances from the sums of x and of its products, and the other way."""

from __future__ import annotations

from functools import cache

import numpy as np

from .. import _linalg as la
from .._checks import Array


@cache
def pairs(size: int) -> tuple[Array, Array, Array]:
    """Return the upper triangle's rows and columns, and each entry's place in that list."""
    rows, columns = np.triu_indices(size)
    place = np.empty((size, size), dtype=int)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return rows, columns, place


def n_moments(size: int) -> int:
    """Return the number of values x_i and products x_i x_j, i ≤ j."""
    return size + size * (size + 1) // 2


def moment_features(scores: Array, n_spare: int = 0) -> Array:
    """Turn scores (..., tests, rows) into (..., moments, rows): each x_i, then each x_i x_j.

    `n_spare` more features are left at the end for the caller to fill.
    """
    *batch, size, n_rows = scores.shape
    features = np.empty((*batch, n_moments(size) + n_spare, n_rows))
    features[..., :size, :] = scores
    first = size
    for j in range(size):
        last = first + size - j
        np.multiply(scores[..., j, None, :], scores[..., j:, :], out=features[..., first:last, :])
        first = last
    return features


def product_sums(sums: Array, size: int) -> Array:
    """Return Σ x xᵀ, of shape (tests, tests, ...), from sums of `moment_features`."""
    return sums[size + pairs(size)[2]]


def means_and_scatter(sizes: Array, sums: Array, size: int) -> tuple[Array, Array]:
    """Return m = Σ x / n (tests, ...), and S = Σ x xᵀ - n m mᵀ (tests, tests, ...)."""
    totals = sums[:size]
    means = totals / sizes
    return means, product_sums(sums, size) - totals[:, None] * means[None]


def moment_sums(sizes: Array, means: Array, covariances: Array) -> Array:
    """Return the sums n m and n (Σ + m mᵀ) of classes with these sizes, means and covariances."""
    rows, columns, _ = pairs(len(means))
    second = (covariances + la.outer(means))[rows, columns]
    return np.concatenate([sizes * means, sizes * second])


def squared_separation(means: Array, covariances: Array) -> Array:
    """Return (classes - 1, batch) squared Mahalanobis distances between neighbouring classes."""
    return separation(means, covariances)[0]


def separation(means: Array, covariances: Array) -> tuple[Array, Array]:
    """Return D² = δᵀ u, and u = ((Σ_k + Σ_k+1) / 2)⁻¹ δ, for the steps δ = μ_k+1 - μ_k."""
    if covariances.shape[2] > 1:
        covariances = (covariances[:, :, 1:] + covariances[:, :, :-1]) / 2
    steps = means[:, 1:] - means[:, :-1]
    directions = la.apply(la.invert(covariances)[0], steps)
    return (steps * directions).sum(axis=0), directions


def mean_and_sd(values: Array, counts: Array) -> tuple[Array, Array]:
    """Return the weighted mean and SD, with the divisor n, of values (..., rows) but for NaN."""
    if np.isnan(values.sum()):
        own = [(row, ~np.isnan(row)) for row in values.reshape(-1, len(counts))]
        if all(kept.any() and np.isfinite(row[kept]).all() for row, kept in own):
            both = np.transpose([mean_and_sd(row[kept], counts[kept]) for row, kept in own])
            return both[0].reshape(values.shape[:-1]), both[1].reshape(values.shape[:-1])
    mean = values @ counts / counts.sum()
    deviations = values - mean[..., None]
    unit = np.maximum(np.abs(deviations).max(axis=-1), 1e-300)  # no underflow in tiny units
    deviations /= unit[..., None]
    return mean, unit * np.sqrt(np.square(deviations, out=deviations) @ counts / counts.sum())
