"""The three covariance types. Matrices have shape (tests, tests, classes, batch)."""

from __future__ import annotations

import numpy as np

from .. import _linalg as la
from .._checks import Array


class Full:
    """Each class has its own matrix."""

    def merge(self, values: Array) -> Array:
        """Add up, on the class axis, the classes that share a matrix."""
        return values

    def restrict(self, matrices: Array, n_tests: int | None = None) -> Array:
        """Zero the entries that the type does not have."""
        return matrices

    def block_size(self, n_tests: int) -> int:
        """Return the number of tests that are modelled jointly."""
        return n_tests

    def n_matrices(self, n_classes: int) -> int:
        return len(self.merge(np.ones((n_classes, 1))))

    def n_parameters(self, n_classes: int, n_tests: int) -> int:
        return self.n_matrices(n_classes) * n_tests * (self.block_size(n_tests) + 1) // 2

    def compact(self, matrices: Array) -> Array:
        """Turn (classes, tests, tests) into scikit-learn's shape for the type."""
        return matrices

    def expand(self, compact: Array, n_classes: int) -> Array:
        return compact

    def wishart(self, rng: np.random.Generator, scale: Array, df: Array) -> Array:
        """Draw (L A)(L A)ᵀ ~ Wishart(df, scale), with L Lᵀ = scale and Bartlett's factor A."""
        root = la.cholesky(self.restrict(scale))
        return la.gram(la.product(root, self._bartlett(rng, len(scale), df)))

    def inverse_wishart(self, rng: np.random.Generator, scale: Array, df: Array) -> Array:
        """Draw W⁻¹ for W ~ Wishart(df, scale⁻¹)."""
        return la.invert(self.wishart(rng, la.invert(self.restrict(scale))[0], df))[0]

    def _bartlett(self, rng: np.random.Generator, n_tests: int, df: Array) -> Array:
        """Return A: N(0, 1) below the diagonal, and A_jj² ~ χ²(df - j) for test j of a block."""
        lost = np.arange(n_tests) % self.block_size(n_tests)
        df = df - lost.reshape(-1, *[1] * df.ndim)
        factor = np.zeros((n_tests, *df.shape))
        for j in range(1, self.block_size(n_tests)):
            factor[j, :j] = rng.standard_normal((j, *df.shape[1:]))
        la.diagonal(factor)[...] = np.sqrt(2 * rng.standard_gamma(np.maximum(df, 0) / 2))
        return factor * (df > 0)  # with fewer subjects than tests the draw is singular


class Tied(Full):
    """All classes share one matrix."""

    def merge(self, values: Array) -> Array:
        return values.sum(axis=-2, keepdims=True)

    def compact(self, matrices: Array) -> Array:
        return matrices[0]

    def expand(self, compact: Array, n_classes: int) -> Array:
        return np.stack([compact] * n_classes)


class Diagonal(Full):
    """Tests are independent given the class."""

    def restrict(self, matrices: Array, n_tests: int | None = None) -> Array:
        test = np.arange(len(matrices)) % (n_tests or len(matrices))
        return matrices * (test[:, None] == test).reshape(la.identity(matrices).shape)

    def block_size(self, n_tests: int) -> int:
        return 1

    def compact(self, matrices: Array) -> Array:
        return np.einsum("kii->ki", matrices).copy()

    def expand(self, compact: Array, n_classes: int) -> Array:
        return compact[:, :, None] * np.eye(compact.shape[1])


STRUCTURES = {"full": Full(), "tied": Tied(), "diag": Diagonal()}
