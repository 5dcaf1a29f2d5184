"""The prior of the class model's coefficients, and the coordinates in which they are sampled.

Each boundary between neighbouring classes has log odds θ_k · features. The prior is

    θ = s (μ + L ε),   ε ~ N(0, I)

The common *steepness* s leaves the boundaries where they are, and says how sharp they are.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ...._checks import Array
from ...._inference.grids import mix
from ..features import Features
from .default_priors import (
    COVARIATE_SD,
    INTERCEPT_SD,
    OWN_SHARE,
    SECOND_ORDER_SD,
    SLOPE_MEAN,
    SLOPE_SD,
    STEEPNESS_SDS,
)

_LOG_STEEPNESS = np.arange(-1.8, 5.01, 0.1)

_LOG_NORM_SD = 0.2  # see `Coefficients`


class Coefficients:
    """The sampler works on (r, u), with L⁻¹θ = v = exp(r) u / |u|.

    Where the classes lie apart, the data fix the direction of θ but hardly its length. That is a
    cone in θ, which is hard to sample, and a cylinder in (r, u). The length of u affects nothing,
    and gets the prior log |u| ~ N(0, 0.2²).
    """

    def __init__(self, features: Features, n_classes: int) -> None:
        d, n_pairs, n_boundaries = features.n_tests, len(features.pairs), n_classes - 1
        n_others = features.size - 1 - d - n_pairs
        sds = np.concatenate(
            [
                [INTERCEPT_SD],
                np.full(d, SLOPE_SD * np.sqrt(2 / d)),
                np.full(n_pairs, SECOND_ORDER_SD * np.sqrt(3 / max(n_pairs, 3))),
                np.full(n_others, COVARIATE_SD),
            ]
        )
        means = np.zeros((n_boundaries, features.size))
        means[:, 1 : 1 + d] = SLOPE_MEAN * 2 / d
        means[:, 0] = -2 * SLOPE_MEAN * ndtri(np.arange(1, n_classes) / n_classes)  # equal classes
        own = np.append(1.0, np.full(features.size - 1, OWN_SHARE))
        covariance = np.kron(np.eye(n_boundaries), np.diag(own * sds**2))
        covariance += np.kron(np.ones((n_boundaries,) * 2), np.diag((1 - own) * sds**2))

        self.shape, self.size = means.shape, means.size + 1
        self.root = np.linalg.cholesky(covariance)  # L
        self.centre = np.linalg.solve(self.root, means.ravel())  # m = L⁻¹μ
        # Class k's log odds against class 0 are the sum over the boundaries below it.
        self.to_log_odds = np.kron(np.tri(n_boundaries), np.eye(features.size)) @ self.root
        z = _LOG_STEEPNESS / np.where(_LOG_STEEPNESS < 0, *STEEPNESS_SDS)
        self.log_weights = -(z**2) / 2

    def values(self, coordinates: Array) -> Array:
        """Return (batch, classes - 1, features): each class's coefficients against class 0."""
        u = coordinates[:, 1:]
        v = u * (np.exp(coordinates[:, :1]) / _norms(u))
        return (v @ self.to_log_odds.T).reshape(-1, *self.shape)

    def coordinates(self, values: Array, rng: np.random.Generator) -> Array:
        """Undo `values`, with a length of u from its prior."""
        v = np.linalg.solve(self.to_log_odds, values.reshape(len(values), -1).T).T
        lengths = np.exp(rng.normal(0, _LOG_NORM_SD, (len(v), 1)))
        return np.hstack([np.log(_norms(v)), v * lengths / _norms(v)])

    def log_prior(self, coordinates: Array, slopes: Array) -> tuple[Array, Array]:
        """Return the log prior (batch,), and the gradient of the log posterior.

        `slopes` is the log-likelihood's gradient in `values`. For P coefficients, with
        t = exp(r) / s, the density of (r, u) is proportional to

            Σ_s weight(s) t^P exp(-t² / 2 + t m·u/|u|)  N(log |u|; 0, 0.2²) |u|^(-P)
        """
        r, u = coordinates[:, :1], coordinates[:, 1:]
        size, norm = u.shape[1], _norms(u)
        direction, log_norm = u / norm, np.log(norm)
        alignment = direction @ self.centre[:, None]
        log_t = r - _LOG_STEEPNESS
        t = np.exp(log_t)
        log_mixture, shares = mix(self.log_weights + size * log_t + t * (alignment - t / 2))
        density = log_mixture - log_norm**2 / (2 * _LOG_NORM_SD**2) - size * log_norm

        in_direction = slopes.reshape(len(u), -1) @ self.to_log_odds * np.exp(r)
        shares *= t
        in_direction += shares.sum(axis=1, keepdims=True) * self.centre
        radial = (in_direction * direction).sum(axis=1, keepdims=True)
        in_r = radial + size - (shares * t).sum(axis=1, keepdims=True)
        in_u = (in_direction - direction * (radial + size + log_norm / _LOG_NORM_SD**2)) / norm
        return density[:, 0], np.concatenate([in_r, in_u], axis=1)


def _norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("bp,bp->b", rows, rows))[:, None]
