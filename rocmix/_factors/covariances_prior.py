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
from .._inference.draws import draw_category
from .._inference.parameters import Parameters, Statistics
from .covariance_types import Full
from .moments import product_sums

# Equally likely. With 2 the classes are all but unrelated, and with 64 all but proportional.
_PSEUDO_SUBJECTS = np.array([2.0, 4, 8, 16, 32, 64])

# The mean is 1, and 95% of multiples lie between 0.12 and 2.8: a diseased class is often several
# times as variable as a healthy one.
_MULTIPLE_SHAPE = 2.0

# The mean of Ψ as a share of T: half of the variance lies within classes, and half between them.
_WITHIN_SHARE = 0.5


class CovariancesPrior:
    """Hyperparameters: "multiples" (matrices, batch), and those of each class's inverse Wishart,
    "prior_df" (1, batch) and "prior_scale" (tests, tests, matrices, batch).
    """

    def __init__(self, total: Array, n_classes: int, structure: Full, reg_covar: float) -> None:
        self.structure, self.reg_covar, self.n_tests = structure, reg_covar, len(total)
        self.n_matrices = structure.n_matrices(n_classes)
        self.block = block = structure.block_size(self.n_tests)
        self.dfs = dfs = _PSEUDO_SUBJECTS[:, None] + block - 1  # ν: (choices, 1)
        self.shared_dfs = self.n_matrices * dfs + block  # of Ψ, given the covariances
        total = structure.restrict(total[..., None, None])
        total = total * (1 + 1e-8 * la.identity(total))
        self.shared_precision = la.invert(total)[0] * block / _WITHIN_SHARE
        # The parts of each ν's weight that depend on ν alone.
        log_gammas = multigammaln(self.shared_dfs / 2, block)
        log_gammas -= self.n_matrices * multigammaln(dfs / 2, block)
        n_blocks = self.n_tests // block
        log_scales = self.n_matrices * self.n_tests * dfs / 2 * np.log(dfs)
        self.log_constants = n_blocks * log_gammas + log_scales

    def starting_hyperparameters(self, n_chains: int) -> Parameters:
        return {"multiples": np.ones((self.n_matrices, n_chains))}

    def draw_hyperparameters(self, parameters: Parameters, rng: np.random.Generator) -> Parameters:
        """Draw ν with Ψ integrated out, then Ψ, and then the multiples.

        m_k ~ Gamma(2 + ν d / 2, rate 2 + ν tr(Ψ Σ_k⁻¹) / 2), for d tests.
        """
        log_weights, scales, precisions = self._df_log_weights(parameters)
        choice = draw_category(log_weights, rng)
        df = self.dfs[choice].T
        scale = scales[:, :, choice, np.arange(len(choice))][:, :, None]
        shared = self.structure.wishart(rng, scale, self.shared_dfs[choice].T)
        shape = _MULTIPLE_SHAPE + df * self.n_tests / 2
        rate = _MULTIPLE_SHAPE + df * (shared * precisions).sum(axis=(0, 1)) / 2
        multiples = rng.standard_gamma(shape, rate.shape) / rate
        return {"multiples": multiples, "prior_df": df, "prior_scale": df * multiples * shared}

    def draw(
        self, parameters: Parameters, statistics: Statistics, rng: np.random.Generator
    ) -> Parameters:
        """Σ_k ~ inverse Wishart(ν + n_k, ν m_k Ψ + Σ_i (x_i - μ_k)(x_i - μ_k)ᵀ)."""
        structure, sizes = self.structure, statistics.sizes
        scatter = self._scatter(parameters["means"], statistics)
        la.diagonal(scatter)[...] += sizes * self.reg_covar
        scale = structure.merge(scatter) + parameters["prior_scale"]
        df = structure.merge(sizes) + parameters["prior_df"]
        return {"covariances": structure.inverse_wishart(rng, scale, df)}

    def log_density(self, parameters: Parameters) -> Array:
        """Return log p(covariances, multiples), with ν and Ψ integrated out."""
        multiples = parameters["multiples"]
        gamma = (_MULTIPLE_SHAPE - 1) * np.log(multiples) - _MULTIPLE_SHAPE * multiples
        return np.logaddexp.reduce(self._df_log_weights(parameters)[0]) + gamma.sum(axis=0)

    def gradient(self, parameters: Parameters, statistics: Statistics) -> tuple[Parameters, Array]:
        """Return the slopes of `log_density` plus the normal log-likelihood, and each P = Σ⁻¹.

        With ν and ν Ψ at their conditional means, the slope in Σ_k is that of its inverse Wishart:
        (P (ν m_k Ψ + scatter) P - (ν + n_k + b + 1) P) / 2.
        """
        log_weights, scales, precisions = self._df_log_weights(parameters)
        chances = np.exp(log_weights - log_weights.max(axis=0))
        chances /= chances.sum(axis=0)
        df, multiples = self.dfs.T @ chances, parameters["multiples"]
        shared = np.einsum("ijcb,cb->ijb", scales, chances * (self.shared_dfs * self.dfs))[
            :, :, None
        ]
        scatter = self.structure.merge(self._scatter(parameters["means"], statistics))
        spread = la.product(la.product(precisions, scatter + multiples * shared), precisions)
        counts = df + self.structure.merge(statistics.sizes) + (self.block + 1)
        shape = _MULTIPLE_SHAPE - 1 + df * (self.n_tests / 2)
        rate = _MULTIPLE_SHAPE + (shared * precisions).sum(axis=(0, 1)) / 2
        slopes = {
            "covariances": (spread - counts * precisions) / 2,
            "multiples": shape / multiples - rate,
        }
        return slopes, precisions

    def _scatter(self, means: Array, statistics: Statistics) -> Array:
        """Return Σ_i (x_i - μ_k)(x_i - μ_k)ᵀ for each class."""
        d, sums = self.n_tests, statistics.sums
        cross = (sums[:d] - statistics.sizes * means / 2)[:, None] * means[None]
        return product_sums(sums, d) - cross - cross.swapaxes(0, 1)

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
