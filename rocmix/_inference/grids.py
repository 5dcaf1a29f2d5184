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
        n_values, precision = values.shape[1], self.sd**-2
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
