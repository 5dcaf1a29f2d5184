"""The random-effects model y ~ N(μ, V + τ² I), for k estimates y whose errors have covariance V.

V need not be diagonal. An error that all the estimates share is no part of their contrasts, so it
neither hides τ nor averages away in μ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtri, stdtrit

from ..._checks import Array

_GRID = np.append(0, np.geomspace(1e-10, 1, 120))  # shares of the greatest τ² that could fit best
_MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """The fit by restricted maximum likelihood (REML).

    The k - 1 orthonormal `contrasts` u are independent, with the variances λ + τ².
    """

    values: Array  # y, (k,)
    covariance: Array  # V, (k, k)
    basis: Array  # (k - 1, k), which gives u from y
    errors: Array  # λ, (k - 1,)
    between: float  # τ²

    @classmethod
    def fit(cls, values: Array, covariance: Array) -> RandomEffects:
        basis = helmert(len(values))
        errors, rotation = np.linalg.eigh(basis @ covariance @ basis.T)
        errors = errors.clip(1e-12 * np.trace(covariance))
        basis = rotation.T @ basis
        return cls(values, covariance, basis, errors, _reml((basis @ values) ** 2, errors))

    @property
    def contrasts(self) -> Array:
        return self.basis @ self.values

    @property
    def typical_error(self) -> float:
        """s², the harmonic mean of λ. For a diagonal V it is Higgins and Thompson's (2002)."""
        return float(1 / np.mean(1 / self.errors))

    @property
    def i_squared(self) -> float:
        return self.between / (self.between + self.typical_error)

    @property
    def weights(self) -> Array:
        """w ∝ 1 / (diag V + τ²). Those from the inverse of V could cancel a shared error."""
        precisions = 1 / (np.diag(self.covariance) + self.between)
        return np.asarray(precisions / precisions.sum())

    @property
    def mean(self) -> float:
        mean = self.weights @ self.values
        return float(mean.clip(self.values.min(), self.values.max()))  # against rounding

    @property
    def shrunken(self) -> Array:
        """The (k,) best linear predictions of the true values."""
        standardized = self.contrasts / (self.errors + self.between)
        return np.asarray(self.mean + self.between * standardized @ self.basis)

    def variance_of_mean(self, between: float) -> float:
        """Return wᵀ (V + τ² I) w, at this τ²."""
        weights = self.weights
        return float(weights @ self.covariance @ weights + between * weights @ weights)

    def standard_error(self, level: float) -> float:
        """Return Hartung and Knapp's standard error of the mean, for t on k - 1.

        Estimates that agree by chance would take it to 0, and any shared error with it. So the
        limits are never narrower than the normal ones (Jackson et al. 2017).
        """
        upper = (1 + level) / 2
        factor = np.mean(self.contrasts**2 / (self.errors + self.between))
        least = (ndtri(upper) / stdtrit(len(self.errors), upper)) ** 2
        return float(np.sqrt(max(factor, least) * self.variance_of_mean(self.between)))

    def prediction_margin(self, level: float, of_posterior: bool) -> float:
        """Return the distance from the mean to the limits for a new true value.

        It is t √(τ² + SE²), on k - 2 degrees of freedom (Riley et al. 2011). That is too short when
        τ² is estimated near 0. So it is at least the normal margin at τ² = s² √(2 / (k - 1)), the
        standard error of that estimate.

        A prior draws estimates together. For those of a posterior, τ² in the normal margin is also
        at least the posterior mean of the variance among the k true values, mean(u² + λ).
        """
        upper = (1 + level) / 2
        df = len(self.errors)
        usual = stdtrit(df - 1, upper) * np.sqrt(self.between + self.standard_error(level) ** 2)
        unseen = self.typical_error * np.sqrt(2 / df)
        if of_posterior:
            unseen = max(unseen, np.mean(self.contrasts**2 + self.errors))
        return float(max(usual, ndtri(upper) * np.sqrt(unseen + self.variance_of_mean(unseen))))


def fit_shares(shares: Array, sizes: Array, correlation: Array) -> RandomEffects:
    """Fit the logits of (k,) shares with the variances p (1 - p) / n, for effective `sizes` n.

    With few errors a share's own logit and variance move together, and at 0 or 1 it has neither. So
    each is linearized at its shrunken value p, until those settle: y = logit p + (share - p) /
    (p (1 - p)). That is penalized quasi-likelihood (Breslow and Clayton 1993). Half a subject of
    each kind is added to the whole study, so that the mean is finite.
    """
    shares = (shares * sizes.sum() + 0.5) / (sizes.sum() + 1)
    logits = logit((shares * sizes + 0.5) / (sizes + 1))
    for _ in range(_MOST_STEPS):
        slopes = expit(logits) * expit(-logits)
        errors = 1 / np.sqrt(sizes * slopes)
        working = logits + (shares - expit(logits)) / slopes
        fit = RandomEffects.fit(working, correlation * np.outer(errors, errors))
        step = fit.shrunken - logits
        if np.abs(step).max() < 1e-6:
            break
        logits = logits + 0.7 * step.clip(-1, 1)  # a full step can swing to and fro
    return fit


def _reml(squares: Array, errors: Array) -> float:
    """Return the τ² ≥ 0 that minimizes Σ log(λ + τ²) + u² / (λ + τ²). There may be several dips."""
    grid = _GRID * squares.max()
    totals = errors + grid[:, None]
    best = int((np.log(totals) + squares / totals).sum(axis=1).argmin())

    def slope(between: float) -> float:
        return float(np.sum((errors + between - squares) / (errors + between) ** 2))

    low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    if not slope(low) < 0 < slope(high):
        return float(grid[best])
    return float(brentq(slope, low, high, xtol=1e-12 * high))
