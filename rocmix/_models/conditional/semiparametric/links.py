"""The two random matrices between the logistic model and the labels, with their priors.

    logistic type --A--> true class --C--> label

A allows for atypical subjects, such as cases who never make antibodies. Without it, a floor or a
ceiling in the chance of disease could only be read as the reference's error. Each matrix has shape
(batch, rows, columns), and its rows sum to 1.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit, logit

from ...._beliefs import Belief
from ...._checks import Array
from .default_priors import ATYPICAL, ERRORS, FAR, NEAR


class Link(Protocol):
    """A matrix with `size` unconstrained coordinates, of shape (batch, size)."""

    size: int

    def matrix(self, coordinates: Array) -> Array: ...

    def log_prior(self, coordinates: Array, slopes: Array) -> tuple[Array, Array]:
        """Return the log prior, and the log posterior's gradient given the likelihood's slopes."""

    def start(self, n_chains: int, rng: np.random.Generator) -> Array: ...


def _destination_counts(n_classes: int) -> Array:
    distances = np.abs(np.arange(n_classes) - np.arange(n_classes)[:, None])
    return np.select([distances == 1, distances > 1], [NEAR, FAR])


class Atypical:
    """A: a share λ_k of type k belongs to other classes. The coordinates are logit λ."""

    def __init__(self, n_classes: int) -> None:
        counts = _destination_counts(n_classes)
        self.size, self.identity = n_classes, np.eye(n_classes)
        self.change = counts / counts.sum(axis=1, keepdims=True) - self.identity

    def matrix(self, coordinates: Array) -> Array:
        return self.identity + expit(coordinates)[..., None] * self.change

    def log_prior(self, coordinates: Array, slopes: Array) -> tuple[Array, Array]:
        density, gradient = ATYPICAL.log_prior(coordinates)
        rates = expit(coordinates)
        return density, gradient + np.einsum("bkl,kl->bk", slopes, self.change) * rates * (
            1 - rates
        )

    def start(self, n_chains: int, rng: np.random.Generator) -> Array:
        return np.minimum(ATYPICAL.draw((n_chains, self.size), rng), -3)


class ExactLabels:
    """C is the identity."""

    size = 0

    def __init__(self, n_classes: int) -> None:
        self.identity = np.eye(n_classes)[None]

    def matrix(self, coordinates: Array) -> Array:
        return self.identity.repeat(len(coordinates), axis=0)

    def log_prior(self, coordinates: Array, slopes: Array) -> tuple[Array, Array]:
        return np.zeros(len(coordinates)), coordinates

    def start(self, n_chains: int, rng: np.random.Generator) -> Array:
        return np.empty((n_chains, 0))


class FallibleLabels:
    """C_kk = 1 - e_k, and the errors go to the other labels in proportion to Gamma variables.

    The coordinates are the logit of each e_k that is not known exactly and then, with more than two
    classes, the logs of those variables. The reference must beat chance: Σ_k C_kk > 1.
    """

    def __init__(self, n_classes: int, beliefs: Mapping[int, Belief]) -> None:
        self.n_classes, self.identity = n_classes, np.eye(n_classes)
        self.known = {k: 1 - b.exact for k, b in beliefs.items() if b.exact is not None}
        stated = [k for k in sorted(beliefs) if k not in self.known]
        self.n_default = n_classes - len(beliefs)
        self.free = [k for k in range(n_classes) if k not in beliefs] + stated
        self.right, self.wrong = (np.array([getattr(beliefs[k], s) for k in stated]) for s in "ab")
        counts = _destination_counts(n_classes)
        self.others = np.nonzero(counts * (n_classes > 2))
        self.counts = counts[self.others]
        self.size = len(self.free) + len(self.counts)

    def _parts(self, coordinates: Array) -> tuple[Array, Array]:
        """Return the error rates (batch, classes), and where errors go (batch, classes, labels)."""
        errors = np.empty((len(coordinates), self.n_classes))
        errors[:, self.free] = expit(coordinates[:, : len(self.free)])
        for k, known in self.known.items():
            errors[:, k] = known
        if self.n_classes == 2:
            return errors, 1 - self.identity
        gammas = np.zeros((*errors.shape, self.n_classes))
        gammas[:, self.others[0], self.others[1]] = np.exp(coordinates[:, len(self.free) :])
        return errors, gammas / gammas.sum(axis=2, keepdims=True)

    def matrix(self, coordinates: Array) -> Array:
        errors, destinations = self._parts(coordinates)
        return self.identity + errors[..., None] * (destinations - self.identity)

    def log_prior(self, coordinates: Array, slopes: Array) -> tuple[Array, Array]:
        errors, destinations = self._parts(coordinates)
        rates, stated = errors[:, self.free], slice(self.n_default, len(self.free))
        elsewhere = (slopes * destinations).sum(axis=2)
        in_errors = elsewhere - np.einsum("bkk->bk", slopes)
        gradient = np.empty_like(coordinates)
        gradient[:, : len(self.free)] = in_errors[:, self.free] * rates * (1 - rates)
        density = np.where(errors.sum(axis=1) < self.n_classes - 1, 0, -np.inf)

        if self.n_default:
            own, own_gradient = ERRORS.log_prior(coordinates[:, : self.n_default])
            density += own
            gradient[:, : self.n_default] += own_gradient
        if len(self.right):  # Beta(a, b) on 1 - e is (1 - e)^a e^b on logit e
            logits, total = coordinates[:, stated], self.right + self.wrong
            density += (self.wrong * logits - total * np.logaddexp(0, logits)).sum(axis=1)
            gradient[:, stated] += self.wrong - total * rates[:, stated]
        if len(self.counts):  # Gamma(c) on g is g^c exp(-g) on log g
            logs = coordinates[:, len(self.free) :]
            density += (self.counts * logs - np.exp(logs)).sum(axis=1)
            in_logs = errors[..., None] * destinations * (slopes - elsewhere[..., None])
            in_logs = in_logs[:, self.others[0], self.others[1]]
            gradient[:, len(self.free) :] = in_logs + self.counts - np.exp(logs)
        return density, gradient

    def start(self, n_chains: int, rng: np.random.Generator) -> Array:
        default = np.clip(ERRORS.draw((n_chains, self.n_default), rng), -6, -1.5)
        stated = rng.beta(self.wrong, self.right, (n_chains, len(self.right)))
        gammas = rng.standard_gamma(self.counts + 1, (n_chains, len(self.counts)))
        coordinates = np.hstack([default, logit(np.clip(stated, 1e-6, 0.99)), np.log(gammas)])
        for _ in range(20):  # move any chain that is no better than chance
            worse = self._parts(coordinates)[0].sum(axis=1) > self.n_classes - 1.1
            coordinates[worse, : len(self.free)] -= 0.5
        return coordinates


class PanelLabels:
    """A subject of class k is in its panel with chance c_k, and otherwise in the survey.

    The survey is the last label. With m_k subjects in a panel and n in the survey, the odds of c_k
    are m_k / (n w_k), so that w_k is about the class's share of the survey. The coordinates are
    log w_k, for the classes that have a panel.
    """

    def __init__(self, panel_sizes: Array, survey_size: float, shape: float) -> None:
        self.shape = shape  # of the gamma prior of each w_k
        self.n_classes, self.panels = len(panel_sizes), np.flatnonzero(panel_sizes)
        self.size, self.log_ratios = (
            len(self.panels),
            np.log(panel_sizes[self.panels] / survey_size),
        )

    def matrix(self, coordinates: Array) -> Array:
        matrix = np.zeros((len(coordinates), self.n_classes, self.n_classes + 1))
        matrix[:, self.panels, self.panels] = expit(self.log_ratios - coordinates)
        matrix[..., -1] = 1 - matrix.sum(axis=2)
        return matrix

    def log_prior(self, coordinates: Array, slopes: Array) -> tuple[Array, Array]:
        chances = expit(self.log_ratios - coordinates)
        in_chances = slopes[:, self.panels, self.panels] - slopes[:, self.panels, -1]
        scaled = self.n_classes * np.exp(coordinates)
        density = self.shape * (coordinates - scaled).sum(axis=1)
        return density, self.shape * (1 - scaled) - in_chances * chances * (1 - chances)

    def start(self, n_chains: int, rng: np.random.Generator) -> Array:
        return np.log(rng.uniform(0.4, 1.6, (n_chains, self.size)) / self.n_classes)


@dataclass(frozen=True, eq=False)
class Ridge:
    """Straighter coordinates for x = logit λ_k and y = logit e_k, at the given positions.

    The data fix little more than λ_k + e_k, which is an L-shaped ridge in (x, y). The sampler uses
    d = x - y in the place of x, and u = log(exp x + exp y) in the place of y. The Jacobian is 1.
    """

    atypical: Array
    errors: Array

    def logits(self, positions: Array) -> Array:
        """y = u - log(1 + exp d), and x = y + d."""
        logits, d = positions.copy(), positions[:, self.atypical]
        logits[:, self.errors] = y = positions[:, self.errors] - np.logaddexp(0, d)
        logits[:, self.atypical] = y + d
        return logits

    def positions(self, logits: Array) -> Array:
        positions, x, y = logits.copy(), logits[:, self.atypical], logits[:, self.errors]
        positions[:, self.atypical], positions[:, self.errors] = x - y, np.logaddexp(x, y)
        return positions

    def pull_back(self, positions: Array, gradient: Array) -> Array:
        """Turn a gradient in the logits into one in the positions, in place."""
        in_u = gradient[:, self.atypical] + gradient[:, self.errors]
        gradient[:, self.atypical] -= in_u * expit(positions[:, self.atypical])
        gradient[:, self.errors] = in_u
        return gradient
