"""Linear algebra on many small matrices at once.

Matrices are the first two axes and the batch the rest, so that every step is one long
contiguous operation. A matrix that is not positive definite gives NaN, never an exception:
one bad resample must not stop the others.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ._checks import Array

_LARGE = 32  # rows; from here LAPACK, on one matrix at a time, is several times faster


def identity(like: Array) -> Array:
    size = len(like)
    return np.eye(size).reshape(size, size, *[1] * (like.ndim - 2))


def diagonal(matrices: Array) -> Array:
    return np.einsum("ii...->i...", matrices)


def product(left: Array, right: Array) -> Array:
    return np.einsum("ij...,jk...->ik...", left, right)


def gram(factor: Array) -> Array:
    return np.einsum("ij...,kj...->ik...", factor, factor)


def apply(matrices: Array, vectors: Array) -> Array:
    return np.einsum("ij...,j...->i...", matrices, vectors)


def outer(vectors: Array) -> Array:
    return vectors[:, None] * vectors[None]


def invert(matrices: Array) -> tuple[Array, Array]:
    """Return the inverses and log determinants of symmetric matrices, by the sweep operator."""
    if len(matrices) == 2:
        return _invert_pair(matrices)
    if len(matrices) >= _LARGE:
        return _invert_each(matrices)
    swept = np.array(matrices, dtype=float)
    log_determinant = np.zeros(swept.shape[2:])
    for j in range(len(swept)):
        pivot = swept[j, j].copy()
        log_determinant += np.log(pivot)
        column = swept[j] / pivot
        swept -= swept[j][:, None] * column[None]
        swept[j] = swept[:, j] = column
        swept[j, j] = -1 / pivot
    return np.negative(swept, out=swept), log_determinant


def _invert_pair(matrices: Array) -> tuple[Array, Array]:
    """Two tests are the usual case, and the last members of a batch are bound by call overhead."""
    first = matrices[0, 0]
    shared = matrices[0, 1]
    determinant = first * matrices[1, 1] - shared * shared
    inverse = matrices[::-1, ::-1] / determinant
    inverse[0, 1] = inverse[1, 0] = -inverse[0, 1]
    return inverse, np.log(np.where(first > 0, determinant, np.nan))


def _invert_each(matrices: Array) -> tuple[Array, Array]:
    """Invert through the Cholesky factor L, for which the log determinant is 2 Σ log L_jj."""
    stacked = np.moveaxis(matrices, (0, 1), (-2, -1))
    inverses = np.full(stacked.shape, np.nan)
    log_determinant = np.full(stacked.shape[:-2], np.nan)
    for member in np.ndindex(log_determinant.shape):
        factor, failed = lapack.dpotrf(stacked[member], lower=True)
        if not failed:
            log_determinant[member] = 2 * np.log(np.diag(factor)).sum()
            lower = lapack.dpotri(factor, lower=True)[0]
            inverses[member] = lower + np.tril(lower, -1).T
    return np.ascontiguousarray(np.moveaxis(inverses, (-2, -1), (0, 1))), log_determinant


def cholesky(matrices: Array) -> Array:
    factor = np.zeros(matrices.shape)
    for j in range(len(matrices)):
        column = matrices[j:, j]
        if j:
            column = column - apply(factor[j:, :j], factor[j, :j])
        np.divide(column, np.sqrt(column[0]), out=factor[j:, j])
    return factor


def solve(matrices: Array, right: Array) -> Array:
    """Solve general systems with the batch first; a singular one gives NaN."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        usable = np.isfinite(np.linalg.slogdet(matrices)[1])[..., None, None]
        solution = np.linalg.solve(np.where(usable, matrices, np.eye(matrices.shape[-1])), right)
        return np.where(usable, solution, np.nan)
