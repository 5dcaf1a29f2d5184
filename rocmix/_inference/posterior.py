"""The posterior of any list of factors, as a `Density` of unconstrained coordinates.

The subjects' classes are summed out, so the likelihood may be raised to any power.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._checks import Array
from .coordinates import Coordinates
from .factor import FactorPrior
from .likelihood import Likelihood
from .parameters import Parameters, add_partials

_STEP = 1e-6  # of a forward difference


class FactorPosterior:
    """`counts` holds the (rows,) subjects, times any power. `example` gives the shapes."""

    def __init__(
        self,
        likelihood: Likelihood,
        priors: Sequence[FactorPrior],
        counts: Array,
        example: Parameters,
    ) -> None:
        self.likelihood = likelihood
        self.priors = priors
        self.counts = counts
        transforms = {name: own for prior in priors for name, own in prior.coordinates.items()}
        self.coordinates = Coordinates(transforms, example)
        self.in_features = self.coordinates.places("powers")

    def positions(self, parameters: Parameters) -> Array:
        """Return (chains, coordinates)."""
        return self.coordinates.flatten(parameters).T

    def parameters(self, positions: Array) -> Parameters:
        return self.coordinates.restore(positions.T)

    def log_density(self, positions: Array) -> Array:
        """Return (chains,): log-likelihood + log prior + log Jacobian of the coordinates."""
        parameters = self.parameters(positions)
        log_likelihood = self.likelihood.log_likelihood(parameters, self._weights(positions))
        log_prior = sum(prior.log_density(parameters) for prior in self.priors)
        return log_likelihood + log_prior + self.coordinates.log_jacobian(parameters)

    def gradient(self, positions: Array) -> Array:
        """Return (chains, coordinates).

        Only a power, which changes the features themselves, needs another pass over the subjects.
        """
        parameters = self.parameters(positions)
        likelihood = self.likelihood
        if self.in_features:
            sums, log_likelihood = likelihood.e_step(parameters, self._weights(positions))
        else:
            sums = likelihood.rough_sums(parameters, self.counts)
        partials = likelihood.gradient(parameters, sums)
        for prior in self.priors:
            add_partials(partials, prior.gradient(parameters))
        gradient = self.coordinates.pull_back(parameters, partials)
        for j in self.in_features:
            moved = self.parameters(positions + _STEP * (np.arange(len(gradient)) == j))
            there = likelihood.log_likelihood(moved, self._weights(positions))
            gradient[j] += (there - log_likelihood) / _STEP
        return gradient.T

    def _weights(self, positions: Array) -> Array:
        return np.broadcast_to(self.counts, (len(positions), len(self.counts)))
