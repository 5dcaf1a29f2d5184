"""Priors that are mixtures over a grid, with their gradients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from .._checks import Array


def mix(log_terms: Array) -> tuple[Array, Array]:
    """Return the log of the sum (batch, 1) of (batch, terms), and each term's share of it."""
    largest = log_terms.max(axis=1, keepdims=True)
    shares = np.exp(np.maximum(log_terms - largest, -200))
    total = shares.sum(axis=1, keepdims=True)
    return np.log(total) + largest, shares / total


@dataclass(frozen=True, eq=False)
class SharedLevel:
    """Values that are N(level, sd²), around one level from a grid with the given weights."""

    levels: Array
    weights: Array
    sd: float

    def log_prior(self, values: Array) -> tuple[Array, Array]:
        """Return the log density (batch,) of (batch, values), and its gradient."""
        n_values = values.shape[1]
        precision = self.sd**-2
        log_terms = self.levels * (values.sum(axis=1, keepdims=True) - n_values * self.levels / 2)
        log_mixture, shares = mix(np.log(self.weights) + precision * log_terms)
        density = log_mixture[:, 0] - precision * np.einsum("bk,bk->b", values, values) / 2
        return density, precision * (shares @ self.levels[:, None] - values)

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        level = rng.choice(self.levels, (shape[0], 1), p=self.weights / self.weights.sum())
        return rng.normal(level, self.sd, shape)

    def central_range(self) -> Array:
        """Return one value's 2.5% and 97.5% points."""

        def excess(x: float, share: float) -> float:
            return np.average(ndtr((x - self.levels) / self.sd), weights=self.weights) - share

        return np.array([brentq(excess, -30, 30, (share,)) for share in (0.025, 0.975)])


def exchangeable(values: Array, level_sd: float, log_sd: float) -> tuple[Array, Array]:
    """Return the (batch,) log density of (batch, values) around an unknown level, and its gradient.

    They are N(m, σ²), with m ~ N(0, level_sd²) and log σ ~ N(0, log_sd²) on a grid. Given σ, their
    mean has the variance level_sd² + σ² / n, and their deviations from it are apart from that.
    """
    n_values = values.shape[1]
    scores = np.linspace(-2, 2, 13)
    variances = np.exp(2 * log_sd * scores)
    of_mean = level_sd**2 + variances / n_values
    mean = values.mean(axis=1, keepdims=True)
    deviations = values - mean
    terms = scores**2 + (n_values - 1) * np.log(variances) + np.log(of_mean)
    terms = terms + (deviations**2).sum(axis=1, keepdims=True) / variances + mean**2 / of_mean
    density, shares = mix(-terms / 2)
    within = shares @ (1 / variances[:, None])
    between = shares @ (1 / of_mean[:, None])
    return density[:, 0], -deviations * within - mean * between / n_values
