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
from .._inference.parameters import Parameters, Statistics
from .._inference.prior import FactorPrior, PriorTerm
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

    has_gradient = True

    def __init__(
        self,
        centre: Array,
        total: Array,
        n_classes: int,
        structure: Full,
        reg_covar: float,
        unlabelled: bool,
    ) -> None:
        self.means = MeansPrior(centre, np.sqrt(np.diag(total)), n_classes)
        self.covariances = CovariancesPrior(total, n_classes, structure, reg_covar)
        super().__init__([self.covariances.draw, self.means.draw])
        cholesky = LogCholesky(len(total), structure.block_size(len(total)))
        self.coordinates = {"means": Transform(), "covariances": cholesky}
        self.hyper_coordinates = {"common_step": Transform(), "multiples": Log()}

        means = frozenset({"means"})
        self.identifying_terms = []
        if unlabelled:
            self.identifying_terms = [
                PriorTerm(self.log_repulsion, means | {"covariances"}),
                PriorTerm(self.log_in_order, means),
            ]
        steps = PriorTerm(self.means.log_density_given_kinds, means | {"proportions"}, means)
        self.terms = [steps, *self.identifying_terms]

    def with_powers(self) -> GaussianPrior:
        """Return this prior with normal "powers" added. Only Metropolis moves change them."""
        prior = copy.copy(self)
        prior.coordinates = {**(self.coordinates or {}), "powers": Transform()}
        prior.needs_metropolis = True
        return prior

    def starting_hyperparameters(self, n_chains: int) -> Parameters:
        means = self.means.starting_hyperparameters(n_chains)
        return means | self.covariances.starting_hyperparameters(n_chains)

    def draw_hyperparameters(self, parameters: Parameters, rng: np.random.Generator) -> Parameters:
        means = self.means.draw_hyperparameters(parameters, rng)
        return means | self.covariances.draw_hyperparameters(parameters, rng)

    def log_density(self, parameters: Parameters) -> Array:
        density = self.means.log_density(parameters) + self.covariances.log_density(parameters)
        for term in self.identifying_terms:
            density += term.log_density(parameters)
        if "powers" in parameters:
            powers = parameters["powers"]
            normal = -(((powers - _POWER_MEAN) / _POWER_SD) ** 2) / 2
            density += np.where(np.abs(powers) <= POWER_LIMIT, normal, -np.inf).sum(axis=0)
        return density

    def gradient(self, parameters: Parameters, statistics: Statistics) -> Parameters:
        """The likelihood's slope in μ_k is P_k (Σ x - n_k μ_k). That in the powers is left out."""
        means = parameters["means"]
        slopes, precisions = self.covariances.gradient(parameters, statistics)
        slopes |= self.means.gradient(parameters)
        slopes["means"] += la.apply(
            precisions, statistics.sums[: len(means)] - statistics.sizes * means
        )
        if self.identifying_terms:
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
