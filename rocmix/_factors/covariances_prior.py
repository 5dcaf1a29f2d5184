"""The prior of the class covariances.

Classes tend to share a shape, and the data say how closely. For a block of b tests:

    Σ_k ~ inverse Wishart(ν, ν m_k Ψ)       with ν = (pseudo-subjects) + b - 1
    m_k ~ Gamma(2, rate 2)                  each class's multiple of the shared matrix
    Ψ   ~ Wishart(b, T / (2 b))             for the study's total covariance T
"""

from __future__ import annotations

import numpy as np
from scipy.special import multigammaln

from .. import _linalg as la
from .._checks import Array
from .._inference.parameters import Parameters
from .covariance_types import Full
from .default_priors import MULTIPLE_SHAPE, PSEUDO_SUBJECTS, WITHIN_SHARE


class CovariancesPrior:
    """Its hyperparameter is "multiples" (matrices, batch). ν and Ψ are integrated out."""

    def __init__(self, total: Array, n_classes: int, structure: Full) -> None:
        self.structure = structure
        self.n_tests = len(total)
        self.n_matrices = structure.n_matrices(n_classes)
        self.block = block = structure.block_size(self.n_tests)
        self.dfs = dfs = PSEUDO_SUBJECTS[:, None] + block - 1  # ν: (choices, 1)
        self.shared_dfs = self.n_matrices * dfs + block  # of Ψ, given the covariances
        total = structure.restrict(total[..., None, None])
        total = total * (1 + 1e-8 * la.identity(total))
        self.shared_precision = la.invert(total)[0] * block / WITHIN_SHARE
        # The parts of each ν's weight that depend on ν alone.
        log_gammas = multigammaln(self.shared_dfs / 2, block)
        log_gammas -= self.n_matrices * multigammaln(dfs / 2, block)
        n_blocks = self.n_tests // block
        log_scales = self.n_matrices * self.n_tests * dfs / 2 * np.log(dfs)
        self.log_constants = n_blocks * log_gammas + log_scales

    def starting_multiples(self, start: Parameters, rng: np.random.Generator) -> Array:
        """Return (matrices, batch): each one's size against the others', with lognormal noise."""
        log_sizes = la.invert(start["covariances"])[1] / self.n_tests
        log_sizes -= log_sizes.mean(axis=0)
        shared_noise = rng.normal(0, 0.4, log_sizes.shape[1])
        return np.exp(0.7 * log_sizes + shared_noise + rng.normal(0, 0.3, log_sizes.shape))

    def log_density(self, parameters: Parameters) -> Array:
        """Return log p(covariances, multiples), with ν and Ψ integrated out."""
        multiples = parameters["multiples"]
        gamma = (MULTIPLE_SHAPE - 1) * np.log(multiples) - MULTIPLE_SHAPE * multiples
        return np.logaddexp.reduce(self._df_log_weights(parameters)[0]) + gamma.sum(axis=0)

    def gradient(self, parameters: Parameters) -> Parameters:
        """Return the derivatives of `log_density`.

        With P = Σ⁻¹, and ν and ν Ψ at their conditional means, the derivative in Σ_k is that of its
        inverse Wishart: (P ν m_k Ψ P - (ν + b + 1) P) / 2.
        """
        log_weights, scales, precisions = self._df_log_weights(parameters)
        weights = np.exp(log_weights - log_weights.max(axis=0))
        weights /= weights.sum(axis=0)
        df = self.dfs.T @ weights
        multiples = parameters["multiples"]
        shared = np.einsum("ijcb,cb->ijb", scales, weights * (self.shared_dfs * self.dfs))
        shared = shared[:, :, None]
        sandwich = la.product(la.product(precisions, multiples * shared), precisions)
        shape = MULTIPLE_SHAPE - 1 + df * (self.n_tests / 2)
        rate = MULTIPLE_SHAPE + (shared * precisions).sum(axis=(0, 1)) / 2
        return {
            "covariances": (sandwich - (df + self.block + 1) * precisions) / 2,
            "multiples": shape / multiples - rate,
        }

    def _df_log_weights(self, parameters: Parameters) -> tuple[Array, Array, Array]:
        """Return log p(covariances | ν, multiples) (choices, batch), Ψ's scales, and each Σ_k⁻¹.

        Given the covariances, Ψ is Wishart(M ν + b, V) for M matrices, with
        V⁻¹ = ν Σ_k m_k Σ_k⁻¹ + 2 b T⁻¹. Integrating it out leaves

            constant(ν)  |V|^((M ν + b) / 2)  Π_k m_k^(ν d / 2) |Σ_k|^(-(ν + b + 1) / 2)
        """
        multiples = parameters["multiples"]
        precisions, log_determinants = la.invert(parameters["covariances"])
        summed = (precisions * multiples).sum(axis=2, keepdims=True)
        scales, log_inverse_determinant = la.invert(self.dfs * summed + self.shared_precision)
        log_weights = self.log_constants - self.shared_dfs / 2 * log_inverse_determinant
        log_weights += self.dfs * self.n_tests / 2 * np.log(multiples).sum(axis=0)
        log_weights -= (self.dfs + self.block + 1) / 2 * log_determinants.sum(axis=0)
        return log_weights, scales, precisions
