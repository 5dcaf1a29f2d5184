"""Proposals that jump between the modes of a posterior, learnt from earlier draws.

Chains seldom cross between modes that lie far apart, so each would get the share of the chains that
happened to start in it. A draw y from a proposal q that covers them all is accepted with
probability min(1, p(y) q(x) / (p(x) q(y))), which gives each mode its posterior mass instead.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.cluster.vq import kmeans, vq

from .._checks import Array
from .draws import accept
from .hamiltonian import MOST_STEPS, Density, Hamiltonian

_DF = 8.0  # the proposals' tails must be heavier than a mode's
_GROUPS = 6  # of draws, each with its own t: a curved ridge takes several
_JUMPS = 4  # after each path
_WORTHWHILE = 0.01  # share of accepted jumps. With many coordinates there are fewer.


class Proposal:
    """An equal mixture of multivariate t distributions. Points have shape (points, coordinates)."""

    def __init__(self, groups: Sequence[Array]) -> None:
        """Fit one t to each group of draws."""
        roots = []
        for draws in groups:
            covariance = np.cov(draws.T)
            size = len(covariance)
            shrinkage = size / (size + len(draws))  # toward the diagonal, if the draws are few
            diagonal = np.diag(np.diag(covariance) + 1e-12)
            roots.append(np.linalg.cholesky((1 - shrinkage) * covariance + shrinkage * diagonal))
        self.centres = np.array([draws.mean(axis=0) for draws in groups])
        self.roots = np.array(roots)
        self.inverse_roots = np.linalg.inv(self.roots)
        self.log_volumes = np.log(np.einsum("mii->mi", self.roots)).sum(axis=1)

    def draw(self, n_points: int, rng: np.random.Generator) -> Array:
        n_groups, size = self.centres.shape
        group = rng.integers(n_groups, size=n_points)
        t = rng.standard_normal((size, n_points)) / np.sqrt(rng.chisquare(_DF, n_points) / _DF)
        return self.centres[group] + (self.roots @ t)[group, :, np.arange(n_points)]

    def log_density(self, points: Array) -> Array:
        """Return log Σ_m |L_m|⁻¹ (1 + |L_m⁻¹ (x - c_m)|² / ν)^(-(ν + size) / 2)."""
        standardised = self.inverse_roots @ (points.T - self.centres[..., None])
        log_kernels = -(_DF + points.shape[1]) / 2 * np.log1p((standardised**2).sum(axis=1) / _DF)
        return np.logaddexp.reduce(log_kernels - self.log_volumes[:, None])


class JumpingChains(Hamiltonian):
    """Chains that follow each path by a few jumps, unless hardly any are accepted.

    The proposal is learnt in the warm-up, from k-means groups of the draws. `landmarks` turns
    (draws, coordinates) positions into the (draws, quantities) that tell the modes apart.
    """

    def __init__(
        self,
        target: Density,
        positions: Array,
        rng: np.random.Generator,
        landmarks: Callable[[Array], Array],
    ) -> None:
        super().__init__(target, positions, rng)
        self.landmarks = landmarks
        self.proposal: Proposal | None = None

    def advance(self, most_steps: int = MOST_STEPS) -> float:
        acceptance = super().advance(most_steps)
        if self.proposal:
            self._jump(self.proposal)
        return acceptance

    def warm_up(self, n_paths: int) -> list[Array]:
        history = super().warm_up(n_paths)[n_paths // 3 :]
        self._learn(history)
        for _ in range(n_paths // 3 if self.proposal else 0):  # the modes fill
            self.advance()
            history.append(self.positions)
        if self.proposal:
            self._learn(history)
        return history

    def retune(self, draws: list[Array], n_paths: int) -> None:
        self._learn(draws)
        super().retune(draws, n_paths)

    def _learn(self, history: list[Array]) -> None:
        self.proposal = None
        if len(history) * len(self.positions) < _GROUPS * self.positions.shape[1]:
            return
        draws = np.concatenate(history)
        landmarks = self.landmarks(draws)
        group = vq(landmarks, kmeans(landmarks, _GROUPS, iter=1, thresh=1e-3, seed=self.rng)[0])[0]
        proposal = Proposal([draws[group == g] for g in np.flatnonzero(np.bincount(group) > 2)])
        if self._jump(proposal) >= _WORTHWHILE:
            self.proposal = proposal

    def _jump(self, proposal: Proposal) -> float:
        """Try `_JUMPS` jumps in turn in each chain. Return the share that was accepted."""
        positions, n_accepted = self.positions, 0
        points = proposal.draw(_JUMPS * len(positions), self.rng)
        log_weights = self.target.log_density(points) - proposal.log_density(points)
        current = self.log_densities - proposal.log_density(positions)
        for point, new in zip(np.split(points, _JUMPS), np.split(log_weights, _JUMPS), strict=True):
            accepted = accept(new - current, self.rng)
            positions = np.where(accepted[:, None], point, positions)
            current = np.where(accepted, new, current)
            n_accepted += accepted.sum()
        self.move_to(positions)
        return n_accepted / len(points)
