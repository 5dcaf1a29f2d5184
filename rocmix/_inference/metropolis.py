"""Adaptive Metropolis moves along the directions in which Gibbs sampling crawls.

Gibbs sampling never moves the powers of a transform, and with many overlapping subjects it
hardly moves the classes. These moves sum over the subjects' classes, so they suffer from neither.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._checks import Array
from .coordinates import Coordinates, Transform
from .draws import accept
from .likelihood import Likelihood
from .parameters import Parameters, join
from .prior import FactorPrior

_WANTED_ACCEPTANCE = 0.35  # about the best for a random walk in two or three dimensions
_PROPOSALS = 2  # in one move
_SLOW = 0.1  # a sweep's variance as a share of the posterior's, below which a direction is slow
_LOG_LENGTH_SD = 0.5  # varied lengths suit a posterior whose width varies from place to place


class FactorPosterior:
    """The posterior density in unconstrained coordinates.

    With `hyper` the coordinates include the hyperparameters. Otherwise those are held fixed.
    The likelihood is raised to `power`.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        priors: Sequence[FactorPrior],
        chains: Parameters,
        hyper: bool,
        power: float = 1.0,
    ) -> None:
        self.likelihood, self.priors = likelihood, priors
        self.counts = power * likelihood.study.counts
        transforms: dict[str, Transform] = {}
        for prior in priors:
            transforms |= prior.coordinates or {}
            transforms |= (prior.hyper_coordinates or {}) if hyper else {}
        self.coordinates = Coordinates(transforms, chains)

    def log_density(self, parameters: Parameters) -> Array:
        """Return (batch,): log-likelihood + log prior + log Jacobian of the coordinates."""
        return self.log_likelihood(parameters) + self.log_prior(parameters)

    def weights(self, parameters: Parameters) -> Array:
        return np.broadcast_to(self.counts, (parameters["proportions"].shape[-1], len(self.counts)))

    def log_likelihood(self, parameters: Parameters) -> Array:
        return self.likelihood.log_likelihood(parameters, self.weights(parameters))

    def log_prior(self, parameters: Parameters) -> Array:
        """Return (batch,): the prior as a density of the coordinates."""
        density = sum(prior.log_density(parameters) for prior in self.priors)
        return np.asarray(density + self.coordinates.log_jacobian(parameters))


class RandomWalk:
    """A random walk along the slowest directions, learned in the warm-up and then left alone."""

    def __init__(self, target: FactorPosterior, rng: np.random.Generator) -> None:
        self.target, self.rng = target, rng
        self.directions: Array | None = None  # (coordinates, slow directions)
        self.length = 1.5  # of a step, in posterior SDs

    def learn(self, before: list[Parameters], after: list[Parameters]) -> None:
        """Find the directions in which these Gibbs sweeps were short against the chains' spread.

        They are the eigenvectors with the least eigenvalues of Cov(after - before), in coordinates
        where Cov(after) is the identity.
        """
        starts = self.target.coordinates.flatten(join(before))
        ends = self.target.coordinates.flatten(join(after))
        usable = np.isfinite(starts + ends).all(axis=0)
        if usable.sum() < 2:
            return
        starts, ends = starts[:, usable], ends[:, usable]
        variances, axes = np.linalg.eigh(np.cov(ends))
        kept = variances > 1e-12 * variances.max()
        sds, axes = np.sqrt(variances[kept]), axes[:, kept]
        sweeps = (axes / sds).T @ (ends - starts)
        speeds, directions = np.linalg.eigh(np.atleast_2d(np.cov(sweeps)))
        n_slow = max(int((speeds < _SLOW).sum()), 1)
        self.directions = (axes * sds) @ directions[:, :n_slow] / np.sqrt(n_slow)

    def move(self, chains: Parameters, adapt: bool) -> Parameters:
        """Propose symmetric steps, and accept each with probability min(1, density ratio)."""
        if self.directions is None:
            return chains
        coordinates, rng = self.target.coordinates, self.rng
        current, log_current = coordinates.flatten(chains), self.target.log_density(chains)
        n_chains = current.shape[1]
        for _ in range(_PROPOSALS):
            steps = rng.standard_normal((self.directions.shape[1], n_chains))
            steps *= self.length * np.exp(rng.normal(0, _LOG_LENGTH_SD, n_chains))
            proposed = current + self.directions @ steps
            log_proposed = self.target.log_density(chains | coordinates.restore(proposed))
            accepted = accept(log_proposed - log_current, rng)
            current = np.where(accepted, proposed, current)
            log_current = np.where(accepted, log_proposed, log_current)
            if adapt:
                self.length *= np.exp(accepted.mean() - _WANTED_ACCEPTANCE)
        return chains | coordinates.restore(current)
