"""Hamiltonian Monte Carlo for a batch of chains that share one step size and one metric.

Positions have shape (chains, coordinates). Neal (2011), MCMC using Hamiltonian dynamics, in the
Handbook of Markov Chain Monte Carlo, describes the method.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from .._checks import Array
from .draws import accept

_WANTED_ACCEPTANCE = 0.8
_PATH_LENGTH = 1.8  # posterior SDs: at π/2 a normal target's next draw would be independent
_USUAL_STEP = 0.35  # for a mixture of some 20 parameters, under a fitted metric
MOST_STEPS = 24  # in one path
_WINDOWS = np.array(
    [0.1, 0.2, 0.35, 0.55, 0.85]
)  # shares of the warm-up that end with a new metric


class Density(Protocol):
    def log_density(self, positions: Array) -> Array:
        """Return (chains,), up to a constant."""

    def gradient(self, positions: Array) -> Array:
        """Return (chains, coordinates). An approximation costs speed, but not correctness."""


class Hamiltonian:
    """The metric is R Rᵀ, an estimate of the target's covariance."""

    def __init__(self, target: Density, positions: Array, rng: np.random.Generator) -> None:
        self.target, self.rng = target, rng
        self.move_to(positions)
        typical = np.sqrt(np.nanmean(self.gradients**2, axis=0))
        self.root = np.diag(1 / np.sqrt(1 + np.nan_to_num(typical)))  # R
        self.step, self.length = 0.2, _PATH_LENGTH

    @property
    def n_steps(self) -> int:
        return int(np.clip(np.ceil(self.length / self.step), 2, MOST_STEPS))

    def move_to(self, positions: Array) -> None:
        self.positions, self.gradients = positions, self.target.gradient(positions)
        self.log_densities = np.nan_to_num(self.target.log_density(positions), nan=-np.inf)

    def start_from_equilibrium(self) -> None:
        """Take the metric from the chains themselves, if another sampler has spread them out."""
        sound = self._restart_stuck()
        self.root = fit_metric(self.positions[sound], self.gradients[sound])
        self.step = _USUAL_STEP

    def advance(self, most_steps: int = MOST_STEPS) -> float:
        """Follow one leapfrog path in each chain, and return the mean chance of acceptance.

        With momentum p ~ N(0, I), a step of size h is p += h Rᵀ∇/2, x += h R p, p += h Rᵀ∇/2. The
        end is accepted with probability min(1, exp(change in log density - change in |p|²/2)).
        Each chain draws its own h, so that some steps are short enough for any narrow place.
        """
        rng, root = self.rng, self.root
        n_steps = min(self.n_steps, most_steps)
        step = self.step * rng.uniform(0.4, 1.4, (len(self.positions), 1))
        first = rng.standard_normal(self.positions.shape)
        positions, momenta = self.positions, first + step / 2 * (self.gradients @ root)
        for left in reversed(range(n_steps)):
            positions = positions + step * (momenta @ root.T)
            gradients = self.target.gradient(positions)
            momenta += (step if left else step / 2) * (gradients @ root)

        log_densities = self.target.log_density(positions)
        kinetic_change = (momenta**2 - first**2).sum(axis=1) / 2
        log_ratio = log_densities - self.log_densities - kinetic_change
        accepted = accept(log_ratio, rng)
        self.positions = np.where(accepted[:, None], positions, self.positions)
        self.gradients = np.where(accepted[:, None], gradients, self.gradients)
        self.log_densities = np.where(accepted, log_densities, self.log_densities)
        return float(np.nan_to_num(np.exp(np.minimum(log_ratio, 0))).mean())

    def retune(self, draws: list[Array], n_paths: int) -> None:
        """Fit the metric to these earlier positions, and then the step in so many paths."""
        gradients = np.concatenate([self.target.gradient(positions) for positions in draws])
        self.root = fit_metric(np.concatenate(draws), gradients)
        for _ in range(n_paths):
            self.step *= np.exp(self.advance() - _WANTED_ACCEPTANCE)

    def warm_up(self, n_paths: int) -> list[Array]:
        """Tune the step after every path, and the metric after each of some growing windows.

        Return the positions after each path.
        """
        ends = np.ceil(_WINDOWS * n_paths)
        positions, gradients, history = [], [], []
        for done in range(1, n_paths + 1):
            acceptance = self.advance(MOST_STEPS // 2)
            rate = 2.0 if done <= ends[-1] else 1.0
            self.step *= np.exp(rate * (acceptance - _WANTED_ACCEPTANCE))
            positions.append(self.positions)
            gradients.append(self.gradients)
            history.append(self.positions)
            if done in ends:
                sound = self._restart_stuck()
                seen = (np.array(each)[:, sound] for each in (positions, gradients))
                self.root = fit_metric(*(each.reshape(-1, each.shape[-1]) for each in seen))
                self.step = max(self.step, 0.1)
                positions, gradients = [], []
        return history

    def _restart_stuck(self) -> Array:
        """Move chains that are far behind to where others are. Return which were not.

        At equilibrium the log density has an SD of about √(coordinates / 2).
        """
        n_chains, size = self.positions.shape
        floor = np.sort(self.log_densities)[n_chains // 2] - 4 - 4 * np.sqrt(size / 2)
        sound = self.log_densities >= floor
        donors = self.rng.choice(np.flatnonzero(sound), n_chains)
        chains = np.where(sound, np.arange(n_chains), donors)
        self.positions, self.gradients = self.positions[chains], self.gradients[chains]
        self.log_densities = self.log_densities[chains]
        return sound


def fit_metric(positions: Array, gradients: Array) -> Array:
    """Return R, where Σ = R Rᵀ solves Σ Cov(gradients) Σ = Cov(positions).

    For a normal target that is its covariance, from any few draws, even before they have spread
    out. Both inputs have shape (draws, coordinates). With few draws, correlations are shrunk.
    """
    gradients = np.nan_to_num(gradients)
    scales = ((positions.var(axis=0) + 1e-12) / (gradients.var(axis=0) + 1e-12)) ** 0.25
    spread, curvature = np.cov((positions / scales).T), np.cov((gradients * scales).T)
    shrinkage = min(0.05 * positions.shape[1] / len(positions), 0.5) + 1e-8
    for matrix in (spread, curvature):
        matrix += shrinkage * np.diag(np.diag(matrix) + 1e-9)
    half, inverse_half = _power(curvature, 0.5), _power(curvature, -0.5)
    return scales[:, None] * (inverse_half @ _power(half @ spread @ half, 0.25))


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T
