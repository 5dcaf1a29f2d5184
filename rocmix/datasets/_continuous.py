"""Designs with continuous tests."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from .._checks import Array, as_floats, check_choice, check_definite
from .._designs.base import NormalDesign
from .._distributions import ClassDistributions, DiscreteClasses, Levels, NormalClasses, Scale

_WIDE_SHARE = 0.1  # of a contaminated class, with twice the variance of the rest
_NARROW, _WIDE = np.sqrt(np.array([1, 2]) / (1 + _WIDE_SHARE))


class ContinuousDesign(NormalDesign):
    """Studies of continuous tests with given class means and covariances.

    Parameters
    ----------
    means : array-like of shape (classes, tests)
    covariances : array-like of shape (classes, tests, tests) or (tests, tests)
    sizes : array-like of shape (classes,)
    distribution : {"normal", "contaminated", "lognormal", "exponential"}, default="normal"
        "contaminated" keeps the means and covariances, with a tenth of each class at twice the
        variance of the rest. "lognormal" is the exponential of "normal". "exponential" has the
        given means, joined by a normal copula with the correlations of `covariances`.
    **options
        The other settings of `Design`.

    Examples
    --------
    >>> from rocmix.datasets import ContinuousDesign
    >>> design = ContinuousDesign([[0, 0], [2, 1]], [[1, 0.5], [0.5, 1]], sizes=[70, 30])
    >>> design.true_value().round(3)
    array([0.921, 0.76 ])
    """

    def __init__(
        self,
        means: ArrayLike,
        covariances: ArrayLike,
        sizes: ArrayLike,
        distribution: Literal["normal", "contaminated", "lognormal", "exponential"] = "normal",
        **options: Any,
    ) -> None:
        check_choice(
            "distribution", distribution, ("normal", "contaminated", "lognormal", "exponential")
        )
        self.means = as_floats("means", means)
        self.distribution = distribution
        if self.means.ndim != 2:
            raise ValueError(f"means must have shape (classes, tests); got {self.means.shape}.")
        if distribution == "exponential" and self.means.min() <= 0:
            raise ValueError(f"The means of exponential tests must be positive; got {means!r}.")
        n_classes, n_tests = self.means.shape
        if np.ndim(covariances) == 2:
            covariances = np.stack([np.asarray(covariances)] * n_classes)
        self.covariances = as_floats("covariances", covariances, (n_classes, n_tests, n_tests))
        check_definite("covariances", self.covariances)
        super().__init__(sizes, (n_classes, n_tests), **options)

    @property
    def _sds(self) -> Array:
        return np.sqrt(np.einsum("kii->ki", self.covariances))

    def _from_noise(self, truth: Array, noise: Array, rng: np.random.Generator) -> Array:
        for k, root in enumerate(np.linalg.cholesky(self.covariances)):
            noise[truth == k] = noise[truth == k] @ root.T
        if self.distribution == "exponential":
            return -self.means[truth] * log_ndtr(-noise / self._sds[truth])
        if self.distribution == "contaminated":
            noise *= np.where(rng.random((len(truth), 1)) < _WIDE_SHARE, _WIDE, _NARROW)
        values = self.means[truth] + noise
        return np.exp(values) if self.distribution == "lognormal" else values

    def _classes(self) -> ClassDistributions:
        shares = self._shares[None]
        signs = self._signs
        if self.distribution in ("normal", "lognormal") and self.n_classes <= 3:
            scale = Scale.plain(signs, "log" if self.distribution == "lognormal" else None)
            means = (self.means * signs).T[None]
            sds = self._sds.T[None]
            return NormalClasses(means, sds, shares, scale, self._labels)
        levels, masses = zip(*map(self._fine_grid, range(self.n_tests)), strict=True)
        return DiscreteClasses(levels, masses, shares, self._labels)

    def _fine_grid(self, test: int) -> tuple[Levels, Array]:
        """Bin the exact distributions so finely that a VUS is good to seven digits."""
        means = self.means[:, test, None]
        sds = self._sds[:, test, None]
        steps = np.linspace(-9, 9, 12_001)
        if self.distribution == "exponential":
            edges = np.unique(-means * log_ndtr(-steps))
            below = -np.expm1(-edges / means)
        else:
            edges = np.unique((means + sds * steps).round(12))
            z = (edges - means) / sds
            below = ndtr(z)
            if self.distribution == "contaminated":
                below = (1 - _WIDE_SHARE) * ndtr(z / _NARROW) + _WIDE_SHARE * ndtr(z / _WIDE)
        middles = (edges[1:] + edges[:-1]) / 2
        middles = np.exp(middles) if self.distribution == "lognormal" else middles
        levels = Levels.of(middles, self._signs[test])
        return levels, levels.total(np.diff(below))[None]
