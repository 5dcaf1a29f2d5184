"""Many populations' prevalences, taken out of a likelihood one at a time.

Given the tests' parameters, pattern p has the probabilities f_0p and f_1p in two classes, and
population g, with n_gp subjects of it, has the likelihood

    L_g(π) = Π_p ((1 - π) f_0p + π f_1p)^n_gp

So the cost is linear in the populations. `Hierarchy` sums each π out, and `best_prevalences`
maximises it out. They take f as (2, batch, patterns) `probabilities`. `likeliest_shares` is for
any number of classes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr

from .._checks import Array
from .._distributions.discrete import sum_by
from .._inference.tiles import combine, exponentiate, sum_features
from .default_priors import FREE_SHARE, SPREAD_LOG_SD

_FEWEST_CELLS = 32  # of the grid, by convention
_TINY = 1e-100  # keeps a log or a ratio finite
_LEAST_SHARE = 1e-30  # the same for a probability that may be in single precision
_NEWTON_STEPS = 40  # at most; by bisection alone that many reach 1e-12
_INTERIOR_STEPS = 80  # at most


class Integrated(NamedTuple):
    value: Array  # (batch,)
    in_probabilities: Array  # (2, batch, patterns)
    in_hyper: Array  # (batch, 3)


class Hierarchy:
    """A share ω of the populations is free of disease, and the others' logits are N(μ, σ²).

    Each prevalence is summed over 0 and a grid of cells, even in arcsin √π and about one standard
    error of the largest population wide. `hyper` holds (batch, 3): μ, log σ and logit ω.
    """

    def __init__(self, table: Array) -> None:
        """`table` holds the (populations, patterns) subjects."""
        self.table = table
        n_cells = max(_FEWEST_CELLS, int(3 * np.sqrt(table.sum(axis=1).max())))
        self.spacing = np.pi / 2 / n_cells
        self.edges = logit(np.sin(self.spacing * np.arange(n_cells + 1)) ** 2).clip(-1e100, 1e100)
        self.nodes = np.append(0, np.sin(self.spacing * (np.arange(n_cells) + 0.5)) ** 2)
        self.mixing = np.array([1 - self.nodes, self.nodes])

    def log_likelihood(self, probabilities: Array, hyper: Array) -> Array:
        return self._posterior(probabilities, self._weights(hyper)[0])[0]

    def integrate(self, probabilities: Array, hyper: Array) -> Integrated:
        """The sums over the grid are in the precision of `probabilities`."""
        weights, in_weights = self._weights(hyper)
        value, posterior, at_nodes = self._posterior(probabilities, weights)
        table, mixing = (each.astype(posterior.dtype) for each in (self.table, self.mixing))
        in_nodes = combine(posterior, table).reshape(len(at_nodes), -1)
        in_nodes /= at_nodes.reshape(in_nodes.shape)
        in_probabilities = (mixing @ in_nodes).reshape(probabilities.shape)
        in_hyper = (posterior.sum(axis=2).T / weights * in_weights).sum(axis=2).T
        return Integrated(value, in_probabilities, in_hyper)

    def draw(self, probabilities: Array, hyper: Array, rng: np.random.Generator) -> Array:
        """Return (batch, populations) prevalences: a cell for each, and a place within it."""
        posterior = self._posterior(probabilities, self._weights(hyper)[0])[1]
        below = posterior.cumsum(axis=0)
        cells = (below < below[-1] * rng.random(below.shape[1:])).sum(axis=0)
        return np.where(cells, np.sin(self.spacing * (cells - rng.random(cells.shape))) ** 2, 0)

    @staticmethod
    def log_prior(hyper: Array) -> tuple[Array, Array]:
        """Return the log density of log σ and logit ω, and its gradient. μ has its own."""
        _, log_sd, free = hyper.T
        a, b = FREE_SHARE
        share = expit(free)
        value = a * free - (a + b) * np.logaddexp(0, free) - (log_sd / SPREAD_LOG_SD) ** 2 / 2
        parts = [np.zeros(len(hyper)), -log_sd / SPREAD_LOG_SD**2, a - (a + b) * share]
        return value, np.column_stack(parts)

    def _weights(self, hyper: Array) -> tuple[Array, Array]:
        """Return the (batch, nodes) prior weights, and their (3, batch, nodes) derivatives."""
        mean, log_sd, free = hyper.T[..., None]
        z = (self.edges - mean) * np.exp(-log_sd)
        share = expit(free)
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        cells = np.diff(ndtr(z)) + 1e-12
        in_mean = -np.diff(density) * np.exp(-log_sd)
        in_log_sd = -np.diff(z * density)

        derivatives = np.zeros((3, len(hyper), len(self.nodes)))
        derivatives[:, :, 1:] = (1 - share) * np.array([in_mean, in_log_sd, -share * cells])
        derivatives[2, :, :1] = share * (1 - share)
        return np.hstack([share, (1 - share) * cells]) + _TINY, derivatives

    def _posterior(self, probabilities: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Return the (batch,) log-likelihood, and two arrays by node.

        They are the (nodes, batch, populations) posterior, and P(pattern | prevalence) as
        (nodes, batch, patterns).
        """
        table, mixing = (each.astype(probabilities.dtype) for each in (self.table, self.mixing))
        at_nodes = mixing.T @ (probabilities.reshape(2, -1) + _LEAST_SHARE)
        at_nodes = at_nodes.reshape(-1, *probabilities.shape[1:])
        posterior = sum_features(np.log(at_nodes), table)
        posterior += np.log(weights.T[..., None]).astype(table.dtype)
        total, log_likelihoods = exponentiate(posterior)
        posterior /= total.astype(table.dtype)
        return log_likelihoods.sum(axis=1), posterior, at_nodes


def best_prevalences(probabilities: Array, table: Array) -> tuple[Array, Array, Array]:
    """Maximise each L_g, for the (populations, patterns) subjects in `table`.

    Return the (batch,) log-likelihood, its (2, batch, patterns) derivatives in f, and the (batch,
    populations) prevalences. Log L_g is concave, so Newton's method is kept within a bracket of the
    root of its derivative.
    """
    population, pattern = np.nonzero(table)
    counts = table[population, pattern]
    n_populations = len(table)
    healthy = probabilities[0][:, pattern]
    excess = probabilities[1][:, pattern] - healthy

    def derivatives(prevalence: Array) -> Array:
        """Return the slope, and minus the second derivative."""
        ratios = excess / (healthy + prevalence[:, population] * excess + _TINY)
        return sum_by(population, n_populations, counts * np.array([ratios, ratios**2]))

    shape = len(healthy), n_populations
    # The bracket is closed from the start where the maximum is at 0 or 1.
    low = np.where(derivatives(np.ones(shape))[0] > 0, 1.0, 0.0)
    high = np.where(derivatives(np.zeros(shape))[0] > 0, 1.0, 0.0)
    prevalence = (low + high) / 2
    for _ in range(_NEWTON_STEPS):
        slope, curvature = derivatives(prevalence)
        low = np.where(slope > 0, prevalence, low)
        high = np.where(slope > 0, high, prevalence)
        newton = prevalence + slope / (curvature + _TINY)
        moved = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        change = np.abs(moved - prevalence).max()
        prevalence = moved
        if not change > 1e-9:
            break

    own = prevalence[:, population]
    mixed = healthy + own * excess + _TINY
    in_probabilities = sum_by(pattern, table.shape[1], np.array([1 - own, own]) * counts / mixed)
    return np.log(mixed) @ counts, in_probabilities, prevalence


def likeliest_shares(probabilities: Array, table: Array, group: Array, prior: Array) -> Array:
    """Return each group's (batch, groups, classes) shares π of any number of classes.

    `probabilities` f are (classes, batch, cells), the subjects n in `table` are (batch, cells),
    `group` is (cells,), and the `prior` subjects a > 0 are (batch, groups, classes). With N = Σ n +
    Σ a,

        Σ_cells n log(f · π) + Σ_k a_k log π_k - N Σ_k π_k

    is concave, and has its maximum where Σ π = 1. The steps are Newton's in π and in z = a / π,
    which stay positive (the primal-dual method; Boyd and Vandenberghe 2004, section 11.7).
    """
    n_groups, n_classes = prior.shape[1:]
    total = (sum_by(group, n_groups, table) + prior.sum(axis=2))[..., None]
    table = table / total[:, group, 0]
    prior = prior / total  # so that N is 1
    shares = np.full((max(len(table), probabilities.shape[1]), n_groups, n_classes), 1 / n_classes)
    slack = np.ones_like(shares)
    for _ in range(_INTERIOR_STEPS):
        ratios = probabilities / (np.einsum("kbc,bck->bc", probabilities, shares[:, group]) + _TINY)
        slope = sum_by(group, n_groups, table * ratios).transpose(1, 2, 0) - 1
        curvature = sum_by(group, n_groups, table * ratios * ratios[:, None]).transpose(2, 3, 0, 1)
        curvature = curvature + (slack / shares + 1e-12)[..., None] * np.eye(n_classes)
        aim = np.maximum(prior, 0.1 * (shares * slack).mean(axis=2, keepdims=True) * (prior < 1e-6))
        move = np.linalg.solve(curvature, (slope + aim / shares)[..., None])[..., 0]
        slack = _stay_positive(slack, (aim - slack * move) / shares - slack)
        shares = _stay_positive(shares, move)
        if not (np.abs(move) > 1e-7 * shares).any():
            break
    return shares / shares.sum(axis=2, keepdims=True)


def _stay_positive(values: Array, move: Array) -> Array:
    """Take as much of the move as leaves each of the last axis a tenth of its value."""
    return values + move / np.maximum((-move / values).max(axis=-1, keepdims=True) / 0.9, 1)
