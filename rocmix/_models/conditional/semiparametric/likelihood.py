"""The likelihood of the labels given the tests, and its gradient.

With type probabilities p_i = softmax(0, β_1 · f_i, ...) and the matrix M = A C of `links`:

    P(label r | subject i) = Σ_k p_ik M_kr

A subject without a label has the factor 1. Coefficients have shape (batch, classes - 1, features).
"""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np

from ...._checks import Array
from ...._distributions.discrete import sum_by

_ROWS_PER_TILE = 1024
_UNDERFLOW = -40.0  # such odds are as good as 0, and smaller ones are slow in single precision


def type_odds(coefficients: Array, features: Array) -> Array:
    """Return (classes, batch, rows): the p_ik, up to a factor for each subject."""
    n_batch, n_boundaries, _ = coefficients.shape
    odds = np.empty((n_boundaries + 1, n_batch, features.shape[1]), features.dtype)
    np.matmul(coefficients.swapaxes(0, 1).astype(features.dtype), features, out=odds[1:])
    if n_boundaries == 1:
        np.exp(np.clip(odds[1], _UNDERFLOW, -_UNDERFLOW, out=odds[1]), out=odds[1])
        odds[0] = 1
        return odds
    odds[0] = 0
    odds -= odds.max(axis=0)
    return np.exp(np.maximum(odds, _UNDERFLOW, out=odds), out=odds)


def joint_odds(coefficients: Array, features: Array, atypical: Array) -> Array:
    """Return (classes, batch, rows): P(class | tests) = Σ_t p_it A_tk, up to the same factor."""
    odds = type_odds(coefficients, features)
    mixed = np.empty_like(odds)
    np.matmul(atypical.swapaxes(1, 2), odds.swapaxes(0, 1), out=mixed.swapaxes(0, 1))
    return mixed


class LabelLikelihood:
    """Takes features (features, rows), label indicators (labels, rows) and counts (rows,)."""

    def __init__(self, features: Array, indicators: Array, counts: Array) -> None:
        seen = indicators.any(axis=0)
        self.double = features[:, seen], indicators[:, seen].astype(float), counts[seen]
        self.single = tuple(array.astype(np.float32) for array in self.double)

    def by_cells(self, cells: Array) -> LabelLikelihood:
        """Return this likelihood, with the gradient of each cell's mean features in each label.

        `cells` numbers the rows that have a label.
        """
        features, indicators, counts = self.double
        keys = cells * len(indicators) + indicators.argmax(axis=0)
        _, first, index = np.unique(keys, return_index=True, return_inverse=True)
        subjects = np.bincount(index, counts)
        means = sum_by(index, len(first), features * counts) / subjects
        rough = copy.copy(self)
        rough.single = LabelLikelihood(means, indicators[:, first], subjects).single
        return rough

    def log_likelihood(self, coefficients: Array, matrix: Array) -> Array:
        """Return (batch,): Σ_i n_i log Σ_k p_ik M_k,label(i)."""
        total, by_class = np.zeros(len(matrix)), matrix.swapaxes(0, 1)
        for features, indicators, counts in tiles(self.double):
            odds = type_odds(coefficients, features)
            everyone = odds.sum(axis=0)
            odds *= by_class @ indicators
            total += np.log(odds.sum(axis=0) / everyone) @ counts
        return total

    def slopes(self, coefficients: Array, matrix: Array) -> tuple[Array, Array]:
        """Return the gradients in the coefficients and in M, in single precision for speed.

        With P_i the chance of subject i's own label r, they are

            in β_k:   Σ_i n_i (p_ik M_kr / P_i - p_ik) f_i
            in M_kr:  Σ_i n_i p_ik / P_i, over the subjects with the label r
        """
        in_coefficients, in_matrix = np.zeros(coefficients.shape), np.zeros(matrix.shape)
        by_class = matrix.swapaxes(0, 1).astype(np.float32)
        for features, indicators, counts in tiles(self.single):
            odds = type_odds(coefficients, features)
            joint = by_class @ indicators
            joint *= odds
            over_label = counts / joint.sum(axis=0)
            residuals = joint[1:] * over_label
            residuals -= odds[1:] * (counts / odds.sum(axis=0))
            in_coefficients += (residuals @ features.T).swapaxes(0, 1)
            odds *= over_label
            in_matrix += (odds @ indicators.T).swapaxes(0, 1)
        return in_coefficients, in_matrix


def tiles(arrays: tuple[Array, ...]) -> Iterator[list[Array]]:
    """Cut arrays whose last axis is the rows into blocks that fit the processor's cache."""
    for first in range(0, arrays[0].shape[-1], _ROWS_PER_TILE):
        yield [array[..., first : first + _ROWS_PER_TILE] for array in arrays]
