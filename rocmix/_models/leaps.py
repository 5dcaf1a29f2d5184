"""Metropolis moves along the directions in which Gibbs sampling crawls.

Gibbs sampling never moves the powers of a transform, and with many overlapping subjects it
hardly moves the classes. These moves integrate the allocations out, so they suffer from neither.
"""

from __future__ import annotations

import numpy as np

from .. import _linalg as la
from .._checks import Array
from .._distributions.scale import POWER_LIMIT
from .kernel import Parameters
from .prior import Prior

_WANTED_ACCEPTANCE = 0.35
_LEAPS = 2  # in one move


class Coordinates:
    """Parameters as unconstrained columns: log ratios, means, and log-Cholesky factors."""

    def __init__(self, prior: Prior, example: Parameters) -> None:
        self.example, d = example, len(example.means)
        self.entries = np.nonzero(
            prior.kernel.settings.structure.restrict(np.tril(np.ones((d, d))))
        )

    def flatten(self, parameters: Parameters) -> Array:
        factor = la.cholesky(parameters.covariances)
        la.diagonal(factor)[...] = np.log(la.diagonal(factor))
        parts = [_log_ratios(parameters.shares), parameters.means, factor[self.entries]]
        parts += [] if parameters.confusion is None else [_log_ratios(parameters.confusion)]
        parts += [] if parameters.powers is None else [parameters.powers]
        return np.concatenate([part.reshape(-1, part.shape[-1]) for part in parts])

    def restore(self, columns: Array) -> Parameters:
        d, n_classes, _ = self.example.means.shape
        n_matrices, used = self.example.covariances.shape[2], 0

        def take(*shape: int) -> Array:
            nonlocal used
            used += (size := int(np.prod(shape)))
            return columns[used - size : used].reshape(*shape, -1)

        shares, means = _shares(take(n_classes - 1)), take(d, n_classes)
        factor = np.zeros((d, d, n_matrices, columns.shape[1]))
        factor[self.entries] = take(len(self.entries[0]), n_matrices)
        la.diagonal(factor)[...] = np.exp(la.diagonal(factor))
        fallible = self.example.confusion is not None
        confusion = _shares(take(n_classes - 1, n_classes)) if fallible else None
        powers = None if self.example.powers is None else take(d)
        return Parameters(shares, means, la.gram(factor), confusion, powers)


def _log_ratios(shares: Array) -> Array:
    return np.log(shares[1:] / shares[0])


def _shares(log_ratios: Array) -> Array:
    odds = np.concatenate([np.ones_like(log_ratios[:1]), np.exp(log_ratios)])
    return odds / odds.sum(axis=0)


class Leaps:
    """A random walk along the slowest directions, learned in the warm-up and then left alone."""

    def __init__(self, prior: Prior, chains: Parameters) -> None:
        self.prior, self.coordinates = prior, Coordinates(prior, chains)
        self.directions: Array | None = None
        self.length = 1.5
        self.seen: list[tuple[Array, Array]] = []

    def watch(self, before: Parameters, after: Parameters) -> None:
        self.seen.append((self.coordinates.flatten(before), self.coordinates.flatten(after)))

    def learn(self) -> None:
        """Find where the Gibbs steps seen were shortest against the chains' whole spread."""
        before, after = (np.hstack(columns) for columns in zip(*self.seen, strict=True))
        usable = np.isfinite(before + after).all(axis=0)
        before, after, self.seen = before[:, usable], after[:, usable], []
        if usable.sum() < 2:
            return
        values, vectors = np.linalg.eigh(np.cov(after))
        kept = values > 1e-12 * values.max()
        whiten = vectors[:, kept] / np.sqrt(values[kept])
        speeds, slow = np.linalg.eigh(np.atleast_2d(np.cov(whiten.T @ (after - before))))
        n_slow = max(int((speeds < 0.1).sum()), 1)
        self.directions = whiten * values[kept] @ slow[:, :n_slow] / np.sqrt(n_slow)

    def move(
        self, chains: Parameters, weights: Array, rng: np.random.Generator, adapt: bool
    ) -> Parameters:
        if self.directions is None:
            return chains
        here, height = self.coordinates.flatten(chains), self._log_posterior(chains, weights)
        for _ in range(_LEAPS):
            steps = rng.standard_normal((self.directions.shape[1], len(weights)))
            steps *= self.length * np.exp(rng.normal(0, 0.5, len(weights)))
            there = here + self.directions @ steps
            reached = self._log_posterior(self.coordinates.restore(there), weights)
            accepted = reached + rng.standard_exponential(len(weights)) > height
            here, height = np.where(accepted, there, here), np.where(accepted, reached, height)
            if adapt:
                self.length *= np.exp(accepted.mean() - _WANTED_ACCEPTANCE)
        return self.coordinates.restore(here)

    def _log_posterior(self, chains: Parameters, weights: Array) -> Array:
        density = self.prior.kernel.expect(chains, weights)[1] + self.prior.log_density(chains)
        if chains.powers is None:
            return density
        return np.where((np.abs(chains.powers) <= POWER_LIMIT).all(axis=0), density, -np.inf)
