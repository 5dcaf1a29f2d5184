"""The posterior as a density with a gradient, for Hamiltonian Monte Carlo.

The subjects' classes are summed out, so the likelihood may be raised to any power. A power below 1
gives the coarsened posterior (Miller and Dunson 2019). The gradient only steers the proposals: the
density alone decides which are accepted.
"""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .metropolis import FactorPosterior
from .parameters import Parameters

_STEP = 1e-6  # of a forward difference


class SmoothPosterior:
    """A `Density` of (chains, coordinates) positions, which include the hyperparameters."""

    def __init__(self, target: FactorPosterior) -> None:
        self.target, self.likelihood = target, target.likelihood
        self.in_features = target.coordinates.places("powers")

    def parameters(self, positions: Array) -> Parameters:
        return self.target.coordinates.restore(positions.T)

    def log_density(self, positions: Array) -> Array:
        return self.target.log_density(self.parameters(positions))

    def gradient(self, positions: Array) -> Array:
        """By Fisher's identity, the slope is that of a study whose sums are the E-step's.

        Only a power, which changes the features themselves, needs another pass over the subjects.
        """
        here, likelihood = self.parameters(positions), self.likelihood
        if self.in_features:
            sums, log_likelihood = likelihood.e_step(here, self.target.weights(here))
        else:
            sums = likelihood.rough_sums(here, self.target.counts)
        slopes: Parameters = {}
        for prior, own in zip(self.target.priors, likelihood.statistics(sums), strict=True):
            for name, slope in prior.gradient(here, own).items():
                slopes[name] = slopes[name] + slope if name in slopes else slope
        gradient = self.target.coordinates.pull_back(here, slopes)
        for j in self.in_features:
            moved = self.parameters(positions + _STEP * (np.arange(len(gradient)) == j))
            gradient[j] += (self.target.log_likelihood(moved) - log_likelihood) / _STEP
        return gradient.T
