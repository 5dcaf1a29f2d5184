"""The arithmetic of the E-step, on blocks small enough for the processor's cache.

A class's log joint density is linear in a subject's features, so the E-step is two matrix
products: coefficients times features, then responsibilities times features. Features have shape
(features, rows) when the batch shares them, and (batch, features, rows) when it does not.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._checks import Array

_TILE = 1 << 14  # members times rows in one block
_UNDERFLOW = -600.0  # exp is slow below this, and its value is as good as 0
_SINGLE_UNDERFLOW = -50.0


class Tile(NamedTuple):
    """Some members of the batch, and some rows of the study."""

    members: slice = slice(None)
    rows: slice = slice(None)
    studies: Array | None = None  # where each member has its own simulated study: which

    def of(self, data: Array) -> Array:
        """Cut the tile from data of shape (columns, rows) or (studies, columns, rows)."""
        if data.ndim == 2:
            return data[:, self.rows]
        return data[self.members if self.studies is None else self.studies, :, self.rows]


def make_tiles(
    n_members: int, n_rows: int, studies: Array | None = None, n_nodes: int = 1
) -> Iterator[Tile]:
    """Cover the batch and the study with tiles. With many nodes, each is smaller."""
    size = _TILE // max(n_nodes // 4, 1)
    width = min(n_rows, size // min(n_members, 8))
    height = size // width
    for first in range(0, n_members, height):
        members = slice(first, first + height)
        own = None if studies is None else studies[members]
        for row in range(0, n_rows, width):
            yield Tile(members, slice(row, row + width), own)


def stack_features(blocks: list[Array]) -> Array:
    """Return a row of ones and then the blocks."""
    return join_features([np.ones((1, blocks[0].shape[-1])), *blocks])


def join_features(blocks: list[Array]) -> Array:
    """Return the blocks as one, shared by the batch only if all of them are."""
    if len(blocks) == 1:
        return blocks[0]
    batch = max((block.shape[:-2] for block in blocks), key=len)
    n_features = sum(block.shape[-2] for block in blocks)
    features = np.empty((*batch, n_features, blocks[0].shape[-1]))
    first = 0
    for block in blocks:
        last = first + block.shape[-2]
        features[..., first:last, :] = block
        first = last
    return features


def combine(coefficients: Array, features: Array) -> Array:
    """Return (classes, batch, rows): Σ_f c_kf f_i, for coefficients (classes, batch, features)."""
    if features.ndim == 2:
        flat = coefficients.reshape(-1, len(features)) @ features
        return flat.reshape(*coefficients.shape[:2], -1)
    return np.ascontiguousarray((coefficients.swapaxes(0, 1) @ features).swapaxes(0, 1))


def sum_features(subjects: Array, features: Array) -> Array:
    """Return (classes, batch, features): Σ_i w_i r_ik f_i, given w r (classes, batch, rows)."""
    if features.ndim == 2:
        flat = subjects.reshape(-1, subjects.shape[-1]) @ features.T
        return flat.reshape(*subjects.shape[:2], -1)
    return (subjects.swapaxes(0, 1) @ features.swapaxes(1, 2)).swapaxes(0, 1)


def expected_subjects(
    coefficients: Array, features: Array, weights: Array, offsets: Array | None = None
) -> tuple[Array, Array]:
    """Return w_i r_ik (classes, batch, rows), and the log-likelihood (batch,).

    With log joint density l_ik, r_ik = exp(l_ik) / Σ_k exp(l_ik), and the log-likelihood is
    Σ_i w_i log Σ_k exp(l_ik). Each row's largest l is taken out first, so nothing overflows.
    `offsets` are any part of l that is not linear in the features.
    """
    subjects = combine(coefficients, features)
    if offsets is not None:
        subjects += offsets
    total, log_likelihoods = exponentiate(subjects)
    subjects *= weights / total
    return subjects, np.einsum("br,br->b", weights, log_likelihoods)


def exponentiate(log_joint: Array) -> tuple[Array, Array]:
    """Turn (classes, batch, rows) l into exp(l - the row's largest l), in place.

    Return the (batch, rows) sums of those, and log Σ_k exp(l_ik).
    """
    largest = log_joint.max(axis=0)
    log_joint -= largest
    floor = _UNDERFLOW if log_joint.dtype == float else _SINGLE_UNDERFLOW
    np.exp(np.maximum(log_joint, floor, out=log_joint), out=log_joint)
    total = log_joint.sum(axis=0).astype(float, copy=False)
    return total, np.log(total) + largest


def expected_subjects_by_odds(
    coefficients: Array, features: Array, weights: Array
) -> tuple[Array, Array]:
    """Return the same from the odds o_ik = exp(l_ik - l_i0), which saves an exp and a maximum.

    Then r_ik = o_ik / Σ_k o_ik, and the log-likelihood is Σ_i w_i (l_i0 + log Σ_k o_ik). The
    features must be shared. A member whose odds overflow is done again the safe way.
    """
    subjects = np.empty((len(coefficients), *weights.shape))
    total = subjects[0]
    odds = subjects[1:]
    np.matmul(coefficients[1:] - coefficients[0], features, out=odds)
    np.exp(odds, out=odds)
    np.add(odds[0] if len(odds) else 0, 1, out=total)
    for other in odds[1:]:
        total += other
    log_likelihood = np.einsum("br,br->b", weights, np.log(total))
    log_likelihood += np.einsum("bf,bf->b", weights @ features.T, coefficients[0])
    np.divide(weights, total, out=total)
    odds *= total

    if not np.isfinite(log_likelihood.sum()):
        redo = ~np.isfinite(log_likelihood) & np.isfinite(coefficients.sum(axis=(0, 2)))
        if redo.any():
            subjects[:, redo], log_likelihood[redo] = expected_subjects(
                coefficients[:, redo], features, weights[redo]
            )
    return subjects, log_likelihood


def single_precision_sums(coefficients: Array, features: Array, counts: Array) -> Array:
    """Return the (features, classes, batch) sums Σ_i w_i r_ik f_i, about three times as fast."""
    n_classes, n_batch, n_features = coefficients.shape
    flat = coefficients.reshape(-1, n_features).astype(np.float32)
    sums = np.zeros(flat.shape)
    width = max(4 * _TILE // (n_batch * max(n_classes // 4, 1)) + 1, 32)
    for first in range(0, len(counts), width):
        block = features[:, first : first + width].astype(np.float32)
        probabilities = (flat @ block).reshape(n_classes, n_batch, -1)
        probabilities -= probabilities.max(axis=0)
        np.exp(np.maximum(probabilities, _SINGLE_UNDERFLOW, out=probabilities), out=probabilities)
        probabilities /= probabilities.sum(axis=0)
        block *= counts[first : first + width].astype(np.float32)
        sums += probabilities.reshape(len(flat), -1) @ block.T
    return sums.reshape(coefficients.shape).transpose(2, 0, 1)
