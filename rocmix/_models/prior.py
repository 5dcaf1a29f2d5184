"""The prior of the posterior sampler, and its conditional draws.

Every scale in it comes from the study's own total covariance, so it does not depend on units.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, multigammaln

from .. import _linalg as la
from .._checks import Array
from .kernel import Kernel, Parameters, moments, pairs

SHARE_COUNT = 2.0  # Dirichlet count of each class
GAP_MEAN, GAP_SD = 0.8, 0.8  # between neighbouring class means, in total SDs
LEVEL_SD = 2.0  # of the average of the class means
LIKENESS = np.array([2.0, 4, 8, 16, 32])  # subjects' worth of pull toward the shared covariance
SHARED_DF, SHARED_SIZE = 1.0, 0.5  # the shared covariance: spare degrees of freedom, mean share
AGREE, DISAGREE = 4.0, 1.0  # Dirichlet counts of a fallible reference
POWER_MEAN, POWER_SD = 0.5, 1.0


class Prior:
    def __init__(self, kernel: Kernel, fit: Parameters) -> None:
        self.kernel, self.structure = kernel, kernel.settings.structure
        d, n_classes = kernel.n_tests, kernel.n_classes
        sums = kernel.expect(fit, kernel.study.counts[None])[0].sum(axis=1, keepdims=True)
        size, centre, scatter = moments(sums, d)
        total = scatter / size
        self.sds = np.sqrt(la.diagonal(total))[:, 0, 0]
        self.ordered = kernel.settings.reference == "none"

        gaps = np.diff(np.eye(n_classes), axis=0)
        between = gaps.T @ gaps / GAP_SD**2 + 1 / (n_classes * LEVEL_SD) ** 2
        ladder = GAP_MEAN * (np.arange(n_classes) - (n_classes - 1) / 2)
        self.mean = (centre[:, 0] + self.sds[:, None] * ladder).ravel()  # by test, then class
        self.precision = np.kron(np.diag(self.sds**-2), between)

        self.block = block = self.structure.block_size(d)
        self.n_matrices = len(self.structure.merge(np.ones((n_classes, 1))))
        self.dfs = LIKENESS + block - 1
        self.shared_df = SHARED_DF + block - 1
        total = self.structure.restrict(total) * (1 + 1e-8 * la.identity(total))
        self.shared_precision = la.invert(total)[0] * self.shared_df / SHARED_SIZE
        dfs, joint = self.dfs, self.n_matrices * self.dfs + self.shared_df
        gammas = multigammaln(joint / 2, block) - self.n_matrices * multigammaln(dfs / 2, block)
        self.df_constants = d // block * gammas + self.n_matrices * dfs * d / 2 * np.log(dfs)
        self.agreement = (DISAGREE + (AGREE - DISAGREE) * np.eye(n_classes))[..., None]

    def update(self, current: Parameters, sums: Array, rng: np.random.Generator) -> Parameters:
        """Draw all but the powers from their conditionals, given the sums of allocated classes."""
        covariances = self._draw_covariances(current, sums, rng)
        confusion = None
        if current.confusion is not None:
            confusion = _dirichlet(rng, sums[-self.kernel.n_classes :] + self.agreement)
        drawn = replace(
            current,
            shares=_dirichlet(rng, sums[0] + SHARE_COUNT),
            covariances=covariances,
            confusion=confusion,
        )
        proposed = replace(drawn, means=self._draw_means(covariances, sums, rng))
        return replace(drawn, means=np.where(self.allows(proposed), proposed.means, current.means))

    def allows(self, parameters: Parameters) -> Array:
        """Without labels, classes are numbered along the sum of the standardised tests."""
        sums = np.tensordot(1 / self.sds, parameters.means, 1)
        return (np.diff(sums, axis=0) > 0).all(axis=0) | (not self.ordered)

    def log_density(self, parameters: Parameters) -> Array:
        """Return the log prior, up to a constant, in the coordinates of `Coordinates`."""
        away = parameters.means.reshape(len(self.mean), -1) - self.mean[:, None]
        density = SHARE_COUNT * np.log(parameters.shares).sum(axis=0)
        density -= (away * (self.precision @ away)).sum(axis=0) / 2
        density += logsumexp(self._df_weights(parameters.covariances)[0], axis=0)
        exponents = self.block + 1 - np.arange(self.kernel.n_tests) % self.block
        pivots = la.diagonal(la.cholesky(parameters.covariances))
        density += np.tensordot(exponents, np.log(pivots), 1).sum(axis=0)
        if parameters.confusion is not None:
            density += (self.agreement * np.log(parameters.confusion)).sum(axis=(0, 1))
        if parameters.powers is not None:
            density -= (((parameters.powers - POWER_MEAN) / POWER_SD) ** 2).sum(axis=0) / 2
        return np.where(self.allows(parameters), density, -np.inf)

    def _df_weights(self, covariances: Array) -> tuple[Array, Array]:
        """Integrate out the shared covariance, for each likeness.

        Return the (likeness, chains) log weights and the shared covariance's Wishart scales.
        """
        precisions, log_determinant = la.invert(covariances)
        dfs = self.dfs[:, None]
        scales, joint = la.invert(dfs * precisions.sum(axis=2, keepdims=True) + self.shared_precision)
        weights = self.df_constants[:, None] - (self.n_matrices * dfs + self.shared_df) / 2 * joint
        return weights - (dfs + self.block + 1) / 2 * log_determinant.sum(axis=0), scales

    def _draw_covariances(self, current: Parameters, sums: Array, rng: np.random.Generator) -> Array:
        d, structure = self.kernel.n_tests, self.structure
        weights, scales = self._df_weights(current.covariances)
        chosen = (weights + rng.gumbel(size=weights.shape)).argmax(axis=0)
        df = self.dfs[chosen][None]
        scale = scales[:, :, chosen, np.arange(len(chosen))][:, :, None]
        shared = structure.wishart(rng, scale, self.n_matrices * df + self.shared_df)
        sizes, means = sums[0], current.means
        cross = (sums[1 : d + 1] - sizes * means / 2)[:, None] * means[None]
        scatter = sums[d + 1 + pairs(d)[2]] - cross - cross.swapaxes(0, 1)
        la.diagonal(scatter)[...] += sizes * self.kernel.settings.reg_covar
        scale = structure.merge(scatter) + df * shared
        return structure.inverse_wishart(rng, scale, structure.merge(sizes) + df)

    def _draw_means(self, covariances: Array, sums: Array, rng: np.random.Generator) -> Array:
        d, n_classes, n_chains = sums[1 : self.kernel.n_tests + 1].shape
        precisions = la.invert(covariances)[0]
        joint = np.zeros((d, n_classes, d, n_classes, n_chains))
        np.einsum("ikjkc->ijkc", joint)[...] = precisions * sums[0]
        joint = joint.reshape(d * n_classes, d * n_classes, -1) + self.precision[..., None]
        pull = la.apply(precisions, sums[1 : d + 1]).reshape(d * n_classes, -1)
        pull += (self.precision @ self.mean)[:, None]
        pull += la.apply(la.cholesky(joint), rng.standard_normal(pull.shape))
        return la.apply(la.invert(joint)[0], pull).reshape(d, n_classes, n_chains)


def _dirichlet(rng: np.random.Generator, counts: Array) -> Array:
    draws = rng.standard_gamma(counts)
    return draws / draws.sum(axis=0)
