"""Tests that are jointly normal after a power transform, whose powers are estimated."""

from __future__ import annotations

import numpy as np

from .. import _linalg as la
from .._checks import Array
from .._distributions import Scale
from .._distributions.scale import POWER_LIMIT
from .._inference.factor import MovesFeatures
from .._inference.parameters import Parameters, Statistics
from .._inference.tiles import Tile
from .._study.study import measured
from .gaussian import GaussianOptions, GaussianTests
from .gaussian_prior import GaussianPrior
from .moments import means_and_scatter, moment_features, moment_sums, n_moments

_DIFFERENCE = 1e-3  # the step in a power for its numerical derivatives
_LONGEST_STEP = 0.25  # of a power in one M-step, within which the Taylor series below holds


class PowerGaussianTests(GaussianTests, MovesFeatures):
    """The scores x(λ) depend on "powers" λ, of shape (tests, batch).

    The M-step takes one Newton step on the profile likelihood of λ. That needs the class moments
    of x, and of its first two derivatives in λ, x' and x''. EM's state holds n λ for n subjects,
    which puts the powers on the scale of the sums. A result at a limit is the limit's score plus
    an excess that does not depend on λ, so it has no Jacobian.
    """

    def __init__(
        self,
        values: Array,
        counts: Array,
        scale: Scale,
        options: GaussianOptions,
        sides: Array | None = None,
    ) -> None:
        super().__init__(values, counts, scale, options, sides)
        assert scale.powers is not None and scale.pivot is not None
        self.n_subjects = float(counts.sum())
        self.starting_powers = scale.powers[:, None]
        self.starting_shared = self.starting_powers * self.n_subjects
        self.logs = scale.logs(values)
        self.jacobian_slopes = self.logs - scale.pivot[:, None]  # d log Jacobian / dλ
        if not self.complete:
            self.jacobian_slopes[~measured(values, sides)] = 0

    def features(self, parameters: Parameters | None, tile: Tile) -> Array:
        if parameters is None:
            return super().features(None, tile)
        return moment_features(self._scores(parameters["powers"], tile))

    def m_step(self, statistics: Statistics, shrinkage: float) -> Parameters:
        powers = np.clip(statistics.shared / self.n_subjects, -POWER_LIMIT, POWER_LIMIT)
        return super().m_step(statistics, shrinkage) | {"powers": powers}

    def prior(self, fit: Statistics) -> GaussianPrior:
        return super().prior(fit).with_powers()

    def log_jacobian(self, parameters: Parameters, weights: Array, tile: Tile) -> Array:
        """Return Σ_i w_i log |dx/d value|, less its value at the starting powers."""
        slopes = np.einsum("...tr,...r->t...", tile.of(self.jacobian_slopes), weights)
        return ((parameters["powers"] - self.starting_powers) * slopes).sum(axis=0)

    @property
    def n_working_features(self) -> int:
        return n_moments(3 * self.n_tests) + self.n_tests

    def n_scores(self, working: bool) -> int:
        return 3 * self.n_tests if working else self.n_tests

    def working_features(self, features: Array, parameters: Parameters, tile: Tile) -> Array:
        """Return the moment features of (x, x', x''), and then the Jacobian's slopes."""
        scores = features[:, : self.n_tests]
        powers = parameters["powers"]
        down = self._scores(powers - _DIFFERENCE, tile)
        up = self._scores(powers + _DIFFERENCE, tile)
        slopes = (up - down) / (2 * _DIFFERENCE)
        curvatures = (up + down - 2 * scores) / _DIFFERENCE**2
        working = moment_features(np.concatenate([scores, slopes, curvatures], 1), self.n_tests)
        working[:, -self.n_tests :] = tile.of(self.jacobian_slopes)
        return working

    def improve(self, working: Statistics, parameters: Parameters, shrinkage: float) -> Statistics:
        """Step by δ = information⁻¹ gradient, and take x(λ + δ) = x + δ x' + δ² x'' / 2."""
        d = self.n_tests
        sizes = working.sizes
        gradient, information = self.profile(working, shrinkage)
        inverse, log_determinant = la.invert(information)
        newton = la.apply(inverse, gradient)
        cautious = gradient / np.maximum(np.abs(la.diagonal(information)), 1e-8) / 2
        step = np.where(np.isfinite(log_determinant), newton, cautious)
        step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        powers = np.clip(parameters["powers"] + step, -POWER_LIMIT, POWER_LIMIT)

        step = (powers - parameters["powers"])[:, None]
        taylor = np.stack([np.ones_like(step), step, step**2 / 2])
        means, scatter = means_and_scatter(sizes, working.sums, 3 * d)
        means = (taylor * means.reshape(3, d, *sizes.shape)).sum(axis=0)
        scatter = scatter.reshape(3, d, 3, d, *sizes.shape)
        scatter = np.einsum("ai...,aibj...,bj...->ij...", taylor, scatter, taylor)
        sums = moment_sums(sizes, means, scatter / sizes)
        return Statistics(sizes, sums, powers * self.n_subjects)

    def profile(self, working: Statistics, shrinkage: float) -> tuple[Array, Array]:
        """Return the gradient (tests, batch) and information (tests, tests, batch) of the powers.

        With the responsibilities fixed, the profile log-likelihood is log Jacobian(λ) less
        Σ_k n_k log |Σ_k(λ)| / 2. In one class, let P = Cov(x)⁻¹, B = Cov(x', x) P and
        R = Cov(x') - B Cov(x, x'). With ∘ for the elementwise product:

            gradient    = d log Jacobian / dλ - Σ_k n_k diag(B)
            information = Σ_k n_k (P ∘ R - B ∘ Bᵀ + Diag(Cov(x'', x) P))
        """
        d = self.n_tests
        _, scatter = means_and_scatter(working.sizes, working.sums, 3 * d)
        blocks = self.covariances(scatter, working.sizes, shrinkage)
        sizes = self.options.structure.merge(working.sizes)
        precision = la.invert(blocks[:d, :d])[0]
        cross = blocks[d : 2 * d, :d]
        regression = la.product(cross, precision)
        residual = blocks[d : 2 * d, d : 2 * d] - la.product(regression, cross.swapaxes(0, 1))
        information = precision * residual - regression * regression.swapaxes(0, 1)
        la.diagonal(information)[...] += la.diagonal(la.product(blocks[2 * d :, :d], precision))
        jacobian = working.sums[-d:].sum(axis=1)
        gradient = jacobian - (sizes * la.diagonal(regression)).sum(axis=1)
        return gradient, (sizes * information).sum(axis=2)

    def _scores(self, powers: Array, tile: Tile) -> Array:
        """Return x(λ), of shape (members, tests, rows)."""
        scale = self.scale.with_powers(powers.T[tile.members])
        return self.filled(scale.from_logs(tile.of(self.logs)))
