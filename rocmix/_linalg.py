"""Linear algebra on many small matrices at once.

Matrices are the first two axes and the batch the rest, so that every step is one long
contiguous operation. A matrix that is not positive definite gives NaN, never an exception:
one bad resample must not stop the others.
"""

from __future__ import annotations

import numpy as np

from ._checks import Array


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


def cholesky(matrices: Array) -> Array:
    rest = np.array(matrices, dtype=float)
    factor = np.zeros_like(rest)
    for j in range(len(rest)):
        factor[j:, j] = rest[j:, j] / np.sqrt(rest[j, j])
        rest[j + 1 :, j + 1 :] -= outer(factor[j + 1 :, j])
    return factor


def solve(matrices: Array, right: Array) -> Array:
    """Solve general systems with the batch first; a singular one gives NaN."""
    usable = np.isfinite(matrices).all(axis=(-2, -1))
    unit = np.eye(matrices.shape[-1])
    safe = np.where(usable[..., None, None], matrices, unit)
    try:
        solution = np.linalg.solve(safe, right)
    except np.linalg.LinAlgError:
        usable &= np.linalg.slogdet(safe)[0] != 0
        solution = np.linalg.solve(np.where(usable[..., None, None], safe, unit), right)
    return np.where(usable[..., None, None], solution, np.nan)
