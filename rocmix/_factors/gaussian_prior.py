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
from .._inference.factor import FactorPrior
from .._inference.parameters import Parameters
from .covariance_types import Full
from .covariances_prior import CovariancesPrior
from .default_priors import FAR_APART, POWER_MEAN, POWER_SD, REPULSION
from .means_prior import MeansPrior
from .moments import separation, squared_separation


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
            normal = -(((powers - POWER_MEAN) / POWER_SD) ** 2) / 2
            density += np.where(np.abs(powers) <= POWER_LIMIT, normal, -np.inf).sum(axis=0)
        return density

    def gradient(self, parameters: Parameters) -> Parameters:
        partials = self.covariances.gradient(parameters) | self.means.gradient(parameters)
        if self.unlabelled:
            self._add_repulsion(parameters, partials)
        if "powers" in parameters:
            partials["powers"] = (POWER_MEAN - parameters["powers"]) / POWER_SD**2
        return partials

    def _add_repulsion(self, parameters: Parameters, partials: Parameters) -> None:
        """With u = Σ⁻¹ δ, D² has the derivative 2 u in the step δ, and -u uᵀ in the pair's Σ."""
        squares, u = separation(parameters["means"], parameters["covariances"])
        in_squares = REPULSION / 2 * FAR_APART**2 / (squares * (squares + FAR_APART**2))
        differences = self.means.differences
        partials["means"] += differences.T @ (2 * in_squares * u)
        by_class = np.abs(differences.T) @ (la.outer(u) * (in_squares / 2))
        partials["covariances"] -= self.covariances.structure.merge(by_class)

    def log_repulsion(self, parameters: Parameters) -> Array:
        """Return the log of Π (D² / (D² + 8²))^(1.5 / 2), over neighbouring classes' distances."""
        squares = squared_separation(parameters["means"], parameters["covariances"])
        return -REPULSION / 2 * np.log1p(FAR_APART**2 / squares).sum(axis=0)

    def log_in_order(self, parameters: Parameters) -> Array:
        """Return 0 if the sum of the standardised means rises from class to class, or else -∞."""
        sums = (parameters["means"] / self.means.total_sds).sum(axis=0)
        return np.where((sums[1:] > sums[:-1]).all(axis=0), 0.0, -np.inf)
