"""Proposals that jump between the modes of a posterior, learnt from earlier draws.

Chains seldom cross between modes that lie far apart, so each would get the share of the chains that
happened to start in it. A draw y from a proposal q that covers them all is accepted with
probability min(1, p(y) q(x) / (p(x) q(y))), which gives each mode its posterior mass instead.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.sparse.csgraph import connected_components

from .._checks import Array
from .convergence import r_hat
from .draws import accept
from .hamiltonian import Density, State

GROUPS = 6  # of draws, each with its own t: a curved ridge takes several
_DF = 8.0  # the proposals' tails must be heavier than a mode's
_JUMPS = 4  # after each path
_APART = 5.0  # SDs within a chain: chains further apart in any coordinate may be in two modes
_MINGLED = 1.3  # R-hat: half a chain then holds three effective draws or so
_NO_MATTER = 0.005  # a difference in an accuracy or a share

# Turns (draws, coordinates) into each draw's group number.
Grouping = Callable[[Array], Array]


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


def jump(
    density: Density, state: State, proposal: Proposal, rng: np.random.Generator
) -> tuple[State, float]:
    """Try a few jumps in turn in each chain. Return the new state, and the share accepted."""
    positions = state.positions
    n_accepted = 0
    points = proposal.draw(_JUMPS * len(positions), rng)
    log_weights = density.log_density(points) - proposal.log_density(points)
    current = state.log_densities - proposal.log_density(positions)
    for point, new in zip(np.split(points, _JUMPS), np.split(log_weights, _JUMPS), strict=True):
        accepted = accept(new - current, rng)
        positions = np.where(accepted[:, None], point, positions)
        current = np.where(accepted, new, current)
        n_accepted += accepted.sum()
    log_densities = current + proposal.log_density(positions)
    return State(positions, density.gradient(positions), log_densities), n_accepted / len(points)


def fit_proposal(draws: Array, grouping: Grouping) -> Proposal:
    """Fit a t to each group of the (draws, coordinates) that has more than two."""
    group = grouping(draws)
    return Proposal([draws[group == each] for each in np.flatnonzero(np.bincount(group) > 2)])


def by_landmarks(landmarks: Callable[[Array], Array], rng: np.random.Generator) -> Grouping:
    """Group draws by k-means, for modes that run into each other.

    `landmarks` turns (draws, coordinates) into the (draws, quantities) that tell the modes apart.
    """

    def grouping(draws: Array) -> Array:
        marks = landmarks(draws)
        return vq(marks, kmeans(marks, GROUPS, iter=1, thresh=1e-3, seed=rng)[0])[0]

    return grouping


def has_strays(draws: Array, reported: Callable[[Array], Array]) -> bool:
    """Whether some of the (draws, chains, coordinates) keep far from the rest, in what is reported.

    `reported` turns (draws, coordinates) into (draws, quantities), such as the accuracies. Two
    chains of 50 that began in a mode of no mass would move a 95% limit all the way there.
    """
    values = reported(np.concatenate(draws)).reshape(*draws.shape[:2], -1)
    within = np.sqrt(np.median(values.var(axis=0, ddof=1), axis=0))
    means = values.mean(axis=0)
    return bool((np.abs(means - np.median(means, axis=0)) > _APART * within + _NO_MATTER).any())


def mingle(draws: Array, landmarks: Callable[[Array], Array]) -> bool:
    """Whether each chain of the (draws, chains, coordinates) goes where the others do."""
    marks = landmarks(np.concatenate(draws)).reshape(*draws.shape[:2], -1)
    return len(draws) >= 8 and r_hat(marks).max() < _MINGLED and not has_strays(draws, landmarks)


def by_chains(draws: Array) -> Grouping | None:
    """Group draws by the modes in which these (draws, chains, coordinates) sit, if in several.

    Chains are in one mode if a series of chains with nearby means joins them (single linkage).
    """
    draws = np.nan_to_num(draws, posinf=0, neginf=0)
    within = np.maximum(np.sqrt(np.median(draws.var(axis=0, ddof=1), axis=0)), 1e-12)
    means = draws.mean(axis=0) / within
    near = np.abs(means[:, None] - means).max(axis=2) < _APART
    if near.all(axis=0).any():
        return None
    n_modes, mode = connected_components(near, directed=False)
    if n_modes == 1:
        return None
    largest = np.argsort(-np.bincount(mode), kind="stable")[:GROUPS]
    centres = np.array([means[mode == each].mean(axis=0) for each in largest])
    return lambda points: vq(points / within, centres, check_finite=False)[0]
