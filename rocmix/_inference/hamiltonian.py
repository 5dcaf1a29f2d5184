"""The Markov kernel: one Hamiltonian path in each of a batch of chains. It holds no state.

Neal (2011), MCMC using Hamiltonian dynamics, in the Handbook of Markov Chain Monte Carlo,
describes the method. `adaptation` finds the tuning.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from .._checks import Array
from .draws import accept

MOST_STEPS = 24  # in one path
_DIVERGENT = 1000.0  # an error in the energy, as in Stan


class Density(Protocol):
    """A posterior, at a batch of (chains, coordinates) positions."""

    def log_density(self, positions: Array) -> Array:
        """Return (chains,), up to a constant."""

    def gradient(self, positions: Array) -> Array:
        """Return (chains, coordinates). An approximation costs speed, but not correctness."""


class State(NamedTuple):
    positions: Array  # (chains, coordinates)
    gradients: Array  # (chains, coordinates)
    log_densities: Array  # (chains,)

    @classmethod
    def at(cls, density: Density, positions: Array) -> State:
        gradients = density.gradient(positions)
        log_densities = np.nan_to_num(density.log_density(positions), nan=-np.inf)
        return cls(positions, gradients, log_densities)


class Tuning(NamedTuple):
    """What all chains share."""

    root: Array  # R (coordinates, coordinates), where R Rᵀ estimates the posterior's covariance
    step: float  # in posterior SDs
    length: float  # of a path, likewise

    @property
    def n_steps(self) -> int:
        return int(np.clip(np.ceil(self.length / self.step), 2, MOST_STEPS))


class PathInfo(NamedTuple):
    acceptance: Array  # (chains,) the chance that the path had of being accepted
    diverged: Array  # (chains,) whether the leapfrog steps broke down


def follow_path(
    density: Density,
    state: State,
    tuning: Tuning,
    rng: np.random.Generator,
    most_steps: int = MOST_STEPS,
) -> tuple[State, PathInfo]:
    """Return the next state of each chain, and what happened.

    With momentum p ~ N(0, I), a step of size h is p += h Rᵀ∇/2, x += h R p, p += h Rᵀ∇/2. The end
    is accepted with probability min(1, exp(change in log density - change in |p|²/2)). Each chain
    draws its own h, so that some steps are short enough for any narrow place.
    """
    root, n_chains = tuning.root, len(state.positions)
    step = tuning.step * rng.uniform(0.4, 1.4, (n_chains, 1))
    first_momenta = rng.standard_normal(state.positions.shape)

    positions = state.positions
    momenta = first_momenta + step / 2 * (state.gradients @ root)
    for steps_left in reversed(range(min(tuning.n_steps, most_steps))):
        positions = positions + step * (momenta @ root.T)
        gradients = density.gradient(positions)
        momenta += (step if steps_left else step / 2) * (gradients @ root)

    log_densities = density.log_density(positions)
    kinetic_change = (momenta**2 - first_momenta**2).sum(axis=1) / 2
    log_ratio = log_densities - state.log_densities - kinetic_change
    accepted = accept(log_ratio, rng)
    moved = State(
        np.where(accepted[:, None], positions, state.positions),
        np.where(accepted[:, None], gradients, state.gradients),
        np.where(accepted, log_densities, state.log_densities),
    )

    # A smooth path that ends with the classes out of order is refused, but has not diverged.
    out_of_bounds = np.isneginf(log_densities) & (kinetic_change < _DIVERGENT)
    diverged = ~(log_ratio > -_DIVERGENT) & ~out_of_bounds
    return moved, PathInfo(np.nan_to_num(np.exp(np.minimum(log_ratio, 0))), diverged)
