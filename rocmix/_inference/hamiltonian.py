"""Hamiltonian Monte Carlo for a batch of chains: the kernel, and its tuning. Neither holds state.

Neal (2011), MCMC using Hamiltonian dynamics, in the Handbook of Markov Chain Monte Carlo,
describes the method.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from .._checks import Array
from .._parallel import Runner
from .draws import accept

MOST_STEPS = 24  # in one path
_DIVERGENT = 1000.0  # an error in the energy, as in Stan


class Density(Protocol):
    """A posterior, at a batch of (chains, coordinates) positions."""

    def log_density(self, positions: Array) -> Array:
        """Return (chains,), up to a constant."""

    def gradient(self, positions: Array) -> Array:
        """Return (chains, coordinates). An approximation costs speed, but not correctness."""


def both(density: Density, positions: Array) -> tuple[Array, Array]:
    """Return the log density and the gradient, in one pass if the density has such a method."""
    if hasattr(density, "both"):
        return density.both(positions)
    gradients = density.gradient(positions)
    return density.log_density(positions), gradients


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
    acceptance: Array  # (chains,) the path's acceptance probability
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
    root = tuning.root
    n_chains = len(state.positions)
    step = tuning.step * rng.uniform(0.4, 1.4, (n_chains, 1))
    first_momenta = rng.standard_normal(state.positions.shape)

    positions = state.positions
    momenta = first_momenta + step / 2 * (state.gradients @ root)
    for steps_left in reversed(range(min(tuning.n_steps, most_steps))):
        positions = positions + step * (momenta @ root.T)
        if steps_left:
            gradients = density.gradient(positions)
        else:
            log_densities, gradients = both(density, positions)
        momenta += (step if steps_left else step / 2) * (gradients @ root)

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


# Tuning. No draw that is made here is kept.

_WANTED_ACCEPTANCE = 0.8
_WANTED_MOVE = 0.6  # one minus the autocorrelation of the slowest coordinate
_PATH_LENGTH = 1.8  # posterior SDs: at π/2 a normal target's next draw would be independent
_CAUTIOUS_STEP = 0.2
_USUAL_STEP = 0.35  # for a mixture of some 20 parameters, under a fitted metric

# The shares of the warm-up that end with a new metric.
_WINDOWS = np.array([0.1, 0.2, 0.35, 0.55, 0.85])


def tuning_from_gradients(state: State) -> Tuning:
    """Guess a diagonal metric, for chains that may start anywhere."""
    typical = np.nan_to_num(np.sqrt(np.nanmean(state.gradients**2, axis=0)))
    return Tuning(np.diag(1 / np.sqrt(1 + typical)), _CAUTIOUS_STEP, _PATH_LENGTH)


def tuning_from_spread(state: State, rng: np.random.Generator) -> tuple[State, Tuning]:
    """Fit the metric to chains that start about as far apart as the posterior's draws."""
    state, sound = restart_stuck(state, rng)
    root = fit_metric(state.positions[sound], state.gradients[sound])
    return state, Tuning(root, _USUAL_STEP, _PATH_LENGTH)


def warm_up(
    density: Density,
    state: State,
    tuning: Tuning,
    n_paths: int,
    rng: np.random.Generator,
    runner: Runner,
) -> tuple[State, Tuning, list[Array]]:
    """Tune the step after every path, and the metric after each of some growing windows.

    The list holds the (chains, coordinates) positions after each path.
    """
    window_ends = np.ceil(_WINDOWS * n_paths)
    window: list[State] = []
    history = []
    for done in runner.progress(range(1, n_paths + 1), "warm-up steps"):
        state, info = follow_path(density, state, tuning, rng, MOST_STEPS // 2)
        rate = 2.0 if done <= window_ends[-1] else 1.0
        tuning = _with_better_step(tuning, info.acceptance, rate)
        window.append(state)
        history.append(state.positions)
        if done in window_ends:
            state, sound = restart_stuck(state, rng)
            positions = np.concatenate([each.positions[sound] for each in window])
            gradients = np.concatenate([each.gradients[sound] for each in window])
            tuning = Tuning(fit_metric(positions, gradients), max(tuning.step, 0.1), tuning.length)
            window = []
    return state, tuning, history


def settle(
    density: Density, state: State, tuning: Tuning, n_paths: int, rng: np.random.Generator
) -> tuple[State, Tuning, list[Array]]:
    """Warm up with a metric that is already known. The list holds the later paths' positions."""
    history = []
    for done in range(1, n_paths + 1):
        state, info = follow_path(density, state, tuning, rng, MOST_STEPS // 2)
        tuning = _with_better_step(tuning, info.acceptance, 1.0)
        if done == n_paths // 3:
            state = restart_stuck(state, rng)[0]
        history.append(state.positions)
    return state, tuning, history[n_paths // 3 :]


def retune(
    density: Density,
    state: State,
    tuning: Tuning,
    draws: list[Array],
    n_paths: int,
    rng: np.random.Generator,
    runner: Runner,
) -> tuple[State, Tuning]:
    """Fit the metric to earlier (chains, coordinates) draws, and then the step in so many paths."""
    gradients = np.concatenate([density.gradient(positions) for positions in draws])
    tuning = tuning._replace(root=fit_metric(np.concatenate(draws), gradients))
    for _ in runner.progress(range(n_paths), "tuning steps"):
        state, info = follow_path(density, state, tuning, rng)
        tuning = _with_better_step(tuning, info.acceptance, 1.0)
    return state, tuning


def lengthened(tuning: Tuning, draws: Array) -> Tuning:
    """Lengthen the paths, up to four times, if successive (draws, chains, coordinates) are close.

    Along a ridge the chains diffuse, so the squared distance moved grows with the length squared.
    """
    squared_moves = (np.diff(draws, axis=0) ** 2).mean(axis=(0, 1))
    slowest = (squared_moves / (2 * draws.var(axis=(0, 1)))).min()
    if not slowest > 0:  # chains that have not moved at all gain nothing from longer paths
        return tuning
    factor = float(np.clip(np.sqrt(_WANTED_MOVE / slowest), 1, 4))
    return tuning._replace(length=factor * tuning.length)


def restart_stuck(state: State, rng: np.random.Generator) -> tuple[State, Array]:
    """Move chains that are far behind to where others are. Also return (chains,): which were not.

    At equilibrium the log density has an SD of about √(coordinates / 2).
    """
    n_chains, size = state.positions.shape
    median = np.sort(state.log_densities)[n_chains // 2]
    sound = state.log_densities >= median - 4 - 4 * np.sqrt(size / 2)
    donors = rng.choice(np.flatnonzero(sound), n_chains)
    chains = np.where(sound, np.arange(n_chains), donors)
    return State(*(values[chains] for values in state)), sound


def _with_better_step(tuning: Tuning, acceptance: Array, rate: float) -> Tuning:
    surplus = acceptance.mean() - _WANTED_ACCEPTANCE
    return tuning._replace(step=tuning.step * float(np.exp(rate * surplus)))


def fit_metric(positions: Array, gradients: Array) -> Array:
    """Return R, where Σ = R Rᵀ solves Σ Cov(gradients) Σ = Cov(positions).

    For a normal target that is its covariance, from any few draws, even before they have spread
    out. Both inputs have shape (draws, coordinates). With few draws, correlations are shrunk.
    """
    gradients = np.nan_to_num(gradients)
    scales = ((positions.var(axis=0) + 1e-12) / (gradients.var(axis=0) + 1e-12)) ** 0.25
    spread = np.atleast_2d(np.cov((positions / scales).T))
    curvature = np.atleast_2d(np.cov((gradients * scales).T))
    shrinkage = min(0.05 * positions.shape[1] / len(positions), 0.5) + 1e-8
    for matrix in (spread, curvature):
        matrix += shrinkage * np.diag(np.diag(matrix) + 1e-9)
    half = _power(curvature, 0.5)
    inverse_half = _power(curvature, -0.5)
    return scales[:, None] * (inverse_half @ _power(half @ spread @ half, 0.25))


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T
