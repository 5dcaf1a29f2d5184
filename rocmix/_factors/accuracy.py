"""The user's priors for the tests' AUC or VUS."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .. import _linalg as la
from .._beliefs import Belief
from .._checks import Array
from .._inference.factor import EMFactor, FactorPrior
from .._inference.parameters import Parameters, Statistics
from .._inference.tiles import Tile
from .gaussian import GaussianTests
from .shares_prior import log_beta, log_beta_slope

_STEP = 1e-7


class AccuracyBeliefs(EMFactor):
    """A factor with no data, which multiplies the prior by Π_j Beta(accuracy of test j).

    It has no M-step, so in EM it only helps to choose among the optima.
    """

    n_features = 0
    has_beliefs = True

    def __init__(self, tests: GaussianTests, beliefs: Mapping[int, Belief]) -> None:
        self.tests = tests
        self.beliefs = beliefs

    def features(self, parameters: Parameters | None, tile: Tile) -> Array:
        return tile.of(np.empty((0, len(self.tests.counts))))

    def coefficients(self, parameters: Parameters) -> tuple[float, float]:
        return 0.0, 0.0

    def gradient(self, parameters: Parameters, statistics: Statistics) -> Parameters:
        return {}

    def m_step(self, statistics: Statistics, shrinkage: float) -> Parameters:
        return {}

    def volumes(self, parameters: Parameters) -> Array:
        """Return the (tests, batch) accuracies."""
        return self.tests.classes(parameters, ()).volume().T

    def log_belief(self, parameters: Parameters) -> Array:
        volumes = self.volumes(parameters)
        return np.sum([log_beta(each, volumes[j]) for j, each in self.beliefs.items()], axis=0)

    def penalty(self, parameters: Parameters, shrinkage: float) -> Array:
        """The classes may not be in order yet."""
        order = np.argsort(parameters["means"].sum(axis=0), axis=0)
        ordered = {"means": np.take_along_axis(parameters["means"], order[None], axis=1)}
        if parameters["covariances"].shape[2] > 1:
            ordered["covariances"] = np.take_along_axis(
                parameters["covariances"], order[None, None], 2
            )
        return -self.log_belief(parameters | ordered)

    def prior(self, fit: Statistics) -> FactorPrior:
        return _AccuracyPrior(self)


class _AccuracyPrior(FactorPrior):
    def __init__(self, factor: AccuracyBeliefs) -> None:
        self.factor = factor

    def log_density(self, parameters: Parameters) -> Array:
        return self.factor.log_belief(parameters)

    def gradient(self, parameters: Parameters) -> Parameters:
        """By forward differences. An accuracy depends on its test's means and variances alone."""
        here = self.factor.volumes(parameters)
        in_volumes = np.zeros_like(here)
        for test, belief in self.factor.beliefs.items():
            in_volumes[test] = log_beta_slope(belief, here[test])
        partials = {}
        for name, own in (("means", np.asarray), ("covariances", la.diagonal)):
            partials[name] = np.zeros(parameters[name].shape)
            for k in range(parameters[name].shape[-2]):
                moved = parameters[name].copy()
                own(moved)[:, k] += _STEP
                change = self.factor.volumes(parameters | {name: moved}) - here
                own(partials[name])[:, k] = in_volumes * change / _STEP
        return partials
