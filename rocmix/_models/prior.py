"""The prior of the posterior sampler, and its conditional draws.

Every scale in it comes from the study's own total covariance, so it does not depend on units.
Each part keeps its own hyperparameters, one set per chain, and `log_density` is given those.
"""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp, multigammaln

from .. import _linalg as la
from .._checks import Array
from .kernel import Kernel, Parameters, moments, pairs, squared_separation

# A gap is the step in a test's mean from one class to the next, in total SDs of the test. A test
# is typical, with gaps near a level that all typical tests share, or useless, or anything.
COMMON_GAP, COMMON_GAP_SD = 1.0, 0.35
KIND_CHANCES = np.array([0.92, 0.05, 0.03])
KIND_SDS = np.array([0.35, 0.15, 1.5])
LEVEL_SD = 2.0  # of the average of the class means

LIKENESS = np.array([2.0, 4, 8, 16, 32, 64])  # subjects' worth of pull toward the shared shape
SPREAD_SHAPE = 2.0  # of the gamma prior, with mean 1, on each class's multiple of that shape
SHARED_SIZE = 0.5  # its prior mean, as a share of the total covariance

SHARE_COUNT = 0.5  # Dirichlet count of each class
HANDFUL = 12.0  # a class of m subjects has the factor exp(-HANDFUL / m)
APARTNESS, FAR_APART = 1.5, 8.0  # a factor that grows as separation**1.5, and levels off at 8 SDs
AGREE, DISAGREE = 4.0, 1.0  # Dirichlet counts of a fallible reference
POWER_MEAN, POWER_SD = 0.5, 1.0


class MeanPrior:
    def __init__(self, centre: Array, sds: Array, n_classes: int, n_chains: int) -> None:
        self.centre, self.sds = centre[:, None, None], sds[:, None, None]
        self.steps = np.diff(np.eye(n_classes), axis=0)
        self.between = (self.steps.T @ self.steps)[..., None]
        self.number = np.arange(n_classes) / np.arange(n_classes).std()
        self.per_level = 1 / (self.sds * LEVEL_SD * n_classes)
        self.common = np.full((n_classes - 1, n_chains), COMMON_GAP)

    def refresh(self, current: Parameters, rng: np.random.Generator) -> None:
        """Draw each test's kind and the common gaps."""
        weights, gaps = self._kind_weights(current.means, current.shares)
        kind = (weights + rng.gumbel(size=weights.shape)).argmax(axis=0)[:, None]
        typical = kind == 0  # (tests, 1, chains)
        sharpness = typical.sum(axis=0) / KIND_SDS[0] ** 2 + COMMON_GAP_SD**-2
        pull = (gaps * typical).sum(axis=0) / KIND_SDS[0] ** 2 + COMMON_GAP / COMMON_GAP_SD**2
        self.common = (pull + rng.standard_normal(pull.shape) * np.sqrt(sharpness)) / sharpness
        # The prior now acts as noisy readings of the gaps, here in units of their noise.
        self.readings = typical * self.common / KIND_SDS[0]
        self.per_gap = 1 / (self.sds * KIND_SDS[kind])

    def log_density(self, means: Array, shares: Array) -> Array:
        level = (means - self.centre).sum(axis=1) * self.per_level[:, 0]
        kinds = np.logaddexp.reduce(self._kind_weights(means, shares)[0])
        return (kinds - level**2 / 2).sum(axis=0)

    def share_gain(self, means: Array, before: Array, after: Array) -> Array:
        """Return the change in the means' log density, given the kinds, when the shares change."""
        gaps = (self.steps @ means * self.per_gap).reshape(-1, means.shape[-1])
        old, new = self._stretch(before), self._stretch(after)
        slopes = (gaps * (self.readings.reshape(gaps.shape) - gaps * ((old + new) / 2))).sum(axis=0)
        return (new - old) * slopes + len(gaps) * np.log(new / old)

    def draw(
        self, shares: Array, precisions: Array, sums: Array, rng: np.random.Generator
    ) -> Array:
        """Perturb the prior's readings and the data, each by its own noise, and solve."""
        d, (n_classes, n_chains) = len(precisions), shares.shape
        noise = rng.standard_normal((2, d, n_classes, n_chains))
        per_gap, per_level = self.per_gap * self._stretch(shares), self.per_level
        pull = self.steps.T @ (per_gap * (self.readings + noise[0, :, 1:]))
        pull += per_level * (self.centre * per_level * n_classes + noise[0, :, :1])
        pull += la.apply(precisions, sums[1 : d + 1])
        pull += la.apply(la.cholesky(precisions), noise[1]) * np.sqrt(sums[0])
        joint: Array = np.zeros((n_chains, d, n_classes, d, n_classes))
        np.einsum("cikjk->ijkc", joint)[...] = precisions * sums[0]
        np.einsum("cikil->iklc", joint)[...] += (
            self.between * per_gap[:, None] ** 2 + per_level[:, None] ** 2
        )
        joint = joint.reshape(n_chains, d * n_classes, -1)
        return la.solve(joint, pull.reshape(-1, n_chains).T[..., None]).T.reshape(pull.shape)

    def _stretch(self, shares: Array) -> Array:
        """Uneven classes explain less of the total variance, so the same gap counts for less."""
        return np.sqrt(self.number**2 @ shares - (self.number @ shares) ** 2)

    def _kind_weights(self, means: Array, shares: Array) -> tuple[Array, Array]:
        stretch, sds = self._stretch(shares), KIND_SDS[:, None, None]
        gaps = self.steps @ means * stretch / self.sds
        squares = (np.array([gaps - self.common, gaps, gaps]) ** 2).sum(axis=2)
        constant = np.log(KIND_CHANCES)[:, None, None] + len(self.steps) * np.log(stretch / sds)
        return constant - squares / (2 * sds**2), gaps


class CovariancePrior:
    """Each class is inverse Wishart around its own multiple of a shared, estimated matrix."""

    def __init__(self, kernel: Kernel, total: Array, n_chains: int) -> None:
        self.kernel, self.structure, d = kernel, kernel.settings.structure, kernel.n_tests
        self.block = block = self.structure.block_size(d)
        self.spreads = np.ones(
            (len(self.structure.merge(np.ones((kernel.n_classes, 1)))), n_chains)
        )
        self.dfs = dfs = LIKENESS[:, None] + block - 1
        self.joint_dfs = len(self.spreads) * dfs + block
        total = self.structure.restrict(total) * (1 + 1e-8 * la.identity(total))
        self.shared_precision = la.invert(total)[0] * block / SHARED_SIZE
        gammas = multigammaln(self.joint_dfs / 2, block) - len(self.spreads) * multigammaln(
            dfs / 2, block
        )
        self.constants = d // block * gammas + len(self.spreads) * dfs * d / 2 * np.log(dfs)

    def log_density(self, covariances: Array) -> Array:
        exponents = self.block + 1 - np.arange(self.kernel.n_tests) % self.block
        jacobian = np.tensordot(exponents, np.log(la.diagonal(la.cholesky(covariances))), 1)
        return logsumexp(self._likeness_weights(*la.invert(covariances))[0], axis=0) + jacobian.sum(
            axis=0
        )

    def refresh(self, current: Parameters, rng: np.random.Generator) -> None:
        """Draw the likeness, the shared matrix and each class's multiple of it."""
        d, structure = self.kernel.n_tests, self.structure
        precisions, log_determinant = la.invert(current.covariances)
        weights, scales = self._likeness_weights(precisions, log_determinant)
        chosen = (weights + rng.gumbel(size=weights.shape)).argmax(axis=0)
        df, scale = self.dfs[chosen].T, scales[:, :, chosen, np.arange(len(chosen))][:, :, None]
        shared = df * structure.wishart(rng, scale, self.joint_dfs[chosen].T)
        rate = SPREAD_SHAPE + (shared * precisions).sum(axis=(0, 1)) / 2
        self.spreads = rng.standard_gamma(SPREAD_SHAPE + df * d / 2, rate.shape) / rate
        self.df, self.scale = df, self.spreads * shared

    def draw(self, means: Array, sums: Array, rng: np.random.Generator) -> Array:
        d, structure, sizes = self.kernel.n_tests, self.structure, sums[0]
        cross = (sums[1 : d + 1] - sizes * means / 2)[:, None] * means[None]
        scatter = sums[d + 1 + pairs(d)[2]] - cross - cross.swapaxes(0, 1)
        la.diagonal(scatter)[...] += sizes * self.kernel.settings.reg_covar
        scale = structure.merge(scatter) + self.scale
        return structure.inverse_wishart(rng, scale, structure.merge(sizes) + self.df)

    def _likeness_weights(self, precisions: Array, log_determinant: Array) -> tuple[Array, Array]:
        """Integrate out the shared matrix, for each likeness.

        Return the (likeness, chains) log weights and the shared matrix's Wishart scales.
        """
        summed = (precisions * self.spreads).sum(axis=2, keepdims=True)
        scales, joint = la.invert(self.dfs * summed + self.shared_precision)
        weights = self.constants - self.joint_dfs / 2 * joint
        weights += self.dfs * self.kernel.n_tests / 2 * np.log(self.spreads).sum(axis=0)
        return weights - (self.dfs + self.block + 1) / 2 * log_determinant.sum(axis=0), scales


class Prior:
    def __init__(self, kernel: Kernel, fit: Parameters, n_chains: int) -> None:
        self.kernel, reference = kernel, kernel.settings.reference
        sums = kernel.expect(fit, kernel.study.counts[None])[0].sum(axis=1, keepdims=True)
        size, centre, scatter = moments(sums, kernel.n_tests)
        sds = np.sqrt(la.diagonal(scatter / size)).ravel()
        self.means = MeanPrior(centre.ravel(), sds, kernel.n_classes, n_chains)
        self.covariances = CovariancePrior(kernel, scatter / size, n_chains)
        self.unlabelled = reference == "none"
        self.handful = 0.0 if reference == "gold" else HANDFUL / kernel.study.n_subjects
        self.agreement = (DISAGREE + (AGREE - DISAGREE) * np.eye(kernel.n_classes))[..., None]

    def follow(self, chains: Array) -> None:
        """Give each chain the hyperparameters of the one that it has been replaced by."""
        self.means.common = self.means.common[:, chains]
        self.covariances.spreads = self.covariances.spreads[:, chains]

    def refresh(self, current: Parameters, rng: np.random.Generator) -> None:
        """Draw the hyperparameters. Do so after anything but `update` has moved the chains."""
        self.means.refresh(current, rng)
        self.covariances.refresh(current, rng)
        self.apart = self._apartness(current.means, current.covariances)

    def update(self, current: Parameters, sums: Array, rng: np.random.Generator) -> Parameters:
        """Update all but the powers, given the sums of the allocated classes.

        Draws come from the conjugate part of the prior, and Metropolis steps add the rest.
        """
        slack = rng.standard_exponential((3, sums.shape[-1]))
        means, shares, confusion = current.means, current.shares, current.confusion
        if confusion is not None:
            confusion = _dirichlet(rng, sums[-self.kernel.n_classes :] + self.agreement)

        drawn = _dirichlet(rng, sums[0] + SHARE_COUNT)
        gain = (
            self.means.share_gain(means, shares, drawn)
            + self._fullness(drawn)
            - self._fullness(shares)
        )
        shares = np.where(gain + slack[0] > 0, drawn, shares)

        drawn = self.covariances.draw(means, sums, rng)
        apart = self._apartness(means, drawn)
        accepted = apart + slack[1] > self.apart
        self.apart = np.where(accepted, apart, self.apart)
        covariances = np.where(accepted, drawn, current.covariances)

        drawn = self.means.draw(shares, la.invert(covariances)[0], sums, rng)
        apart = self._apartness(drawn, covariances)
        accepted = (apart + slack[2] > self.apart) & self._in_order(drawn)
        self.apart, means = np.where(accepted, apart, self.apart), np.where(accepted, drawn, means)
        return Parameters(shares, means, covariances, confusion, current.powers)

    def log_density(self, parameters: Parameters) -> Array:
        """Return the log prior, up to a constant, in the coordinates of `Coordinates`."""
        shares, means, covariances = parameters.shares, parameters.means, parameters.covariances
        density = SHARE_COUNT * np.log(shares).sum(axis=0) + self._fullness(shares)
        density += self.means.log_density(means, shares) + self._apartness(means, covariances)
        density += self.covariances.log_density(covariances)
        if parameters.confusion is not None:
            density += (self.agreement * np.log(parameters.confusion)).sum(axis=(0, 1))
        if parameters.powers is not None:
            density -= (((parameters.powers - POWER_MEAN) / POWER_SD) ** 2).sum(axis=0) / 2
        return np.where(self._in_order(means), density, -np.inf)

    def _fullness(self, shares: Array) -> Array:
        """An all but empty class would report the prior's accuracy as if it were the data's."""
        return -self.handful * (1 / shares).sum(axis=0)

    def _apartness(self, means: Array, covariances: Array) -> Array:
        """There are far more ways to overlap than to lie apart, which would bias accuracy low."""
        if not self.unlabelled:
            return np.zeros(means.shape[-1])
        squares = squared_separation(means, covariances)
        return -APARTNESS / 2 * np.log1p(FAR_APART**2 / squares).sum(axis=0)

    def _in_order(self, means: Array) -> Array:
        """Without labels, classes are numbered along the sum of the standardised tests."""
        sums = (means / self.means.sds).sum(axis=0)
        return (sums[1:] > sums[:-1]).all(axis=0) | (not self.unlabelled)


def _dirichlet(rng: np.random.Generator, counts: Array) -> Array:
    draws = rng.standard_gamma(counts)
    return draws / draws.sum(axis=0)
