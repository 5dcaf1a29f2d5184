"""The prior of normal tests.

Its units come from the study's own mean and total covariance, so it does not depend on the user's.
"""

from __future__ import annotations

import copy

import numpy as np

from .. import _linalg as la
from .._checks import Array
from .._distributions.scale import POWER_LIMIT
from .._inference.coordinates import Log, LogCholesky, Transform
from .._inference.parameters import Parameters
from .._inference.prior import FactorPrior
from .covariance_types import Full
from .covariances_prior import CovariancesPrior
from .means_prior import MeansPrior
from .moments import separation, squared_separation

# Without labels there are far more ways for classes to overlap than to lie apart, which biases the
# accuracy low. The repulsion offsets that: it grows as distance**1.5, a power chosen in pilot
# simulations, and levels off at 8 SDs, where classes no longer overlap at all.
_REPULSION, _FAR_APART = 1.5, 8.0

# Midway between the log and no transform, with both well within one SD.
_POWER_MEAN, _POWER_SD = 0.5, 1.0


class GaussianPrior(FactorPrior):
    """The priors of the means and of the covariances, and the terms that join them."""

    def __init__(
        self, centre: Array, total: Array, n_classes: int, structure: Full, unlabelled: bool
    ) -> None:
        """Take the study's (tests,) mean and its (tests, tests) total covariance."""
        self.means = MeansPrior(centre, np.sqrt(np.diag(total)), n_classes)
        self.covariances = CovariancesPrior(total, n_classes, structure)
        self.unlabelled = unlabelled
        self.coordinates = {
            "means": Transform(),
            "covariances": LogCholesky(len(total), structure.block_size(len(total))),
            "common_step": Transform(),
            "multiples": Log(),
        }

    def with_powers(self) -> GaussianPrior:
        """Return this prior with normal "powers" added."""
        prior = copy.copy(self)
        prior.coordinates = {**self.coordinates, "powers": Transform()}
        return prior

    def starting_hyperparameters(self, start: Parameters, rng: np.random.Generator) -> Parameters:
        return {
            "common_step": self.means.starting_step(start, rng),
            "multiples": self.covariances.starting_multiples(start, rng),
        }

    def log_density(self, parameters: Parameters) -> Array:
        density = self.means.log_density(parameters) + self.covariances.log_density(parameters)
        if self.unlabelled:
            density += self.log_repulsion(parameters) + self.log_in_order(parameters)
        if "powers" in parameters:
            powers = parameters["powers"]
            normal = -(((powers - _POWER_MEAN) / _POWER_SD) ** 2) / 2
            density += np.where(np.abs(powers) <= POWER_LIMIT, normal, -np.inf).sum(axis=0)
        return density

    def gradient(self, parameters: Parameters) -> Parameters:
        slopes = self.covariances.gradient(parameters) | self.means.gradient(parameters)
        if self.unlabelled:
            self._add_repulsion(parameters, slopes)
        if "powers" in parameters:
            slopes["powers"] = (_POWER_MEAN - parameters["powers"]) / _POWER_SD**2
        return slopes

    def _add_repulsion(self, parameters: Parameters, slopes: Parameters) -> None:
        """With u = Σ⁻¹ δ, the slopes of D² are 2 u in the step δ, and -u uᵀ in the pair's Σ."""
        squares, u = separation(parameters["means"], parameters["covariances"])
        in_squares = _REPULSION / 2 * _FAR_APART**2 / (squares * (squares + _FAR_APART**2))
        differences = self.means.differences
        slopes["means"] += differences.T @ (2 * in_squares * u)
        by_class = np.abs(differences.T) @ (la.outer(u) * (in_squares / 2))
        slopes["covariances"] -= self.covariances.structure.merge(by_class)

    def log_repulsion(self, parameters: Parameters) -> Array:
        """Return the log of Π (D² / (D² + 8²))^(1.5 / 2), over neighbouring classes' distances."""
        squares = squared_separation(parameters["means"], parameters["covariances"])
        return -_REPULSION / 2 * np.log1p(_FAR_APART**2 / squares).sum(axis=0)

    def log_in_order(self, parameters: Parameters) -> Array:
        """Return 0 if the sum of the standardised means rises from class to class, or else -∞."""
        sums = (parameters["means"] / self.means.total_sds).sum(axis=0)
        return np.where((sums[1:] > sums[:-1]).all(axis=0), 0.0, -np.inf)
