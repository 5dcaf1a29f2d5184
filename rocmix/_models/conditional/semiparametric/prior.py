"""The semiparametric model's parameters, their default priors, and the sampler's coordinates.

    tests --logistic regression--> type --A--> true class --C--> label

Each boundary between neighbouring types has the log odds θ_k · features. The prior is

    θ = s (μ + L ε),   ε ~ N(0, I)

The common *steepness* s leaves the boundaries where they are, and says how sharp they are.

A allows for atypical subjects, such as cases who never make antibodies. Without it, a floor or a
ceiling in the probability of disease could only be read as the reference's error. C is the
confusion matrix. Each has the shape (batch, rows, columns), and its rows sum to 1.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit, logit, ndtri

from ...._beliefs import Belief
from ...._checks import Array
from ...._inference.grids import SharedLevel, mix
from ..features import Features

# The coefficients

# These are for two tests. With d tests the slopes' mean is scaled by 2/d and their SD by √(2/d), so
# that many tests do not add up to certainty. A slope of 1 is an AUC of about 0.75. The SD leaves a
# probability of 0.2 that a test adds nothing or runs backward, given the others.
SLOPE_MEAN = 1.0
SLOPE_SD = 1.3
INTERCEPT_SD = 1.5  # puts a boundary anywhere from the middle of the study to its last few percent
SECOND_ORDER_SD = 0.3  # of each of three terms: curved boundaries are allowed, but not expected
COVARIATE_SD = 0.7  # odds ratios of up to 4 for one SD, or for one group against the average
OWN_SHARE = 0.1  # of a slope's variance belongs to one boundary, and the rest to all of them

# log s is on a grid, with weights from a split normal around 0. Its long right tail admits classes
# that hardly overlap, whose slopes run to 100. With an SD of 1.2 there, a VUS of 0.998 was covered
# in only 3 studies of 4.
STEEPNESS_SDS = (0.5, 2.0)

# From a subject's type to its label

# Both priors are of logits.
# The reference errs in some 5% to 25% of subjects, or, 3 times in 10, hardly at all. Two classes'
# rates usually differ by a factor of under 4, but 2% beside 30% is not ruled out.
ERRORS = SharedLevel(np.array([-6.0, -5, -4, -3, -2]), np.array([0.1, 0.1, 0.1, 0.15, 0.55]), 0.9)

# Atypical subjects are absent from most studies, and a few percent of a class in some.
ATYPICAL = SharedLevel(np.array([-9.0, -8, -7, -6, -5, -4]), np.array([2.0, 2, 1, 1, 1, 1]), 1.2)

# Dirichlet counts for where a wrong label goes: mostly to a neighbouring class.
NEAR = 2.0
FAR = 0.8

# The survey holds n w subjects of a panel's class, with w ~ Gamma(shape, mean 1 / classes). That is
# about as vague as a flat prior on the survey's prevalence.
SURVEY_SHAPE = 2.0

# Prior subjects in each panel of yes/no tests: one of each result makes one test's rates flat.
PRIOR_PANEL = 2.0

# Prior subjects of each class with each result, where one yes/no test meets a reference of stated
# accuracy: Jeffreys's half. See `benchmarks/coverage/known_reference.py`.
PRIOR_CELL = 0.5

# Yes/no tests cannot rule out a prevalence of 0, so there the shape must not either. With these
# two, one test gets nearly the posterior of flat priors.
COARSE_SURVEY_SHAPE = 0.5


LOG_STEEPNESS = np.arange(-1.8, 5.01, 0.1)

_LOG_NORM_SD = 0.2  # see `Coefficients`
_LOG_NORM_SD_IF_LARGE = 0.12  # the directions then fill a narrow cone, whose width goes with |u|


class Coefficients:
    """The sampler works on (r, u), with L⁻¹θ = v = W exp(r) u / |u| for a diagonal W.

    Where the classes lie apart, the data fix the direction of θ but hardly its length. That is a
    cone in θ, which is hard to sample, and a cylinder in (r, u). The length of u affects nothing,
    and gets the prior log |u| ~ N(0, σ²). Until `standardise` is called, W = I and σ = 0.2.
    """

    def __init__(self, features: Features, n_classes: int) -> None:
        d = features.n_tests
        n_pairs = len(features.pairs)
        n_boundaries = n_classes - 1
        n_others = features.size - 1 - d - n_pairs
        sds = np.concatenate(
            [
                [INTERCEPT_SD],
                np.full(d, SLOPE_SD * np.sqrt(2 / d)),
                np.full(n_pairs, SECOND_ORDER_SD * np.sqrt(3 / max(n_pairs, 3))),
                np.full(n_others, COVARIATE_SD),
            ]
        )
        means = np.zeros((n_boundaries, features.size))
        means[:, 1 : 1 + d] = SLOPE_MEAN * 2 / d
        means[:, 0] = -2 * SLOPE_MEAN * ndtri(np.arange(1, n_classes) / n_classes)  # equal classes
        own = np.append(1.0, np.full(features.size - 1, OWN_SHARE))
        covariance = np.kron(np.eye(n_boundaries), np.diag(own * sds**2))
        covariance += np.kron(np.ones((n_boundaries,) * 2), np.diag((1 - own) * sds**2))

        self.shape = means.shape
        self.size = means.size + 1
        self.root = np.linalg.cholesky(covariance)  # L
        self.centre = np.linalg.solve(self.root, means.ravel())  # m = L⁻¹μ
        # Class k's log odds against class 0 are the sum over the boundaries below it.
        self.to_log_odds = np.kron(np.tri(n_boundaries), np.eye(features.size)) @ self.root
        self.excess = np.zeros(means.size)  # W² - 1
        self.log_norm_sd = _LOG_NORM_SD
        z = LOG_STEEPNESS / np.where(LOG_STEEPNESS < 0, *STEEPNESS_SDS)
        self.log_weights = -(z**2) / 2

    def standardise(self, information: Array) -> None:
        """Measure v in standard errors, given a fit's information on `values`. θ keeps its prior.

        A large study fixes some combinations of v tightly, and leaves others to the prior, so the
        posterior is a thin, flat disc. With W = I that disc is bent in (r, u), by more of its own
        thickness the larger the study is. No one step size then suits all of it: chains stick at
        its rim, and the run is doubled up to three times. In standard errors it is nearly a ball.
        """
        precisions, axes = np.linalg.eigh(self.to_log_odds.T @ information @ self.to_log_odds)
        errors = 1 / np.sqrt(1 + precisions)  # W, once L is turned to these axes
        self.centre = self.centre @ axes * errors  # W m
        self.to_log_odds = self.to_log_odds @ axes * errors
        self.excess = errors**2 - 1
        self.log_norm_sd = _LOG_NORM_SD_IF_LARGE

    def values(self, coordinates: Array) -> Array:
        """Return (batch, classes - 1, features): each class's coefficients against class 0."""
        u = coordinates[:, 1:]
        v = u * (np.exp(coordinates[:, :1]) / _norms(u))
        return (v @ self.to_log_odds.T).reshape(-1, *self.shape)

    def coordinates(self, values: Array, rng: np.random.Generator) -> Array:
        """Undo `values`, with a length of u from its prior."""
        v = np.linalg.solve(self.to_log_odds, values.reshape(len(values), -1).T).T
        lengths = np.exp(rng.normal(0, self.log_norm_sd, (len(v), 1)))
        return np.hstack([np.log(_norms(v)), v * lengths / _norms(v)])

    def log_prior(self, coordinates: Array, slopes: Array) -> tuple[Array, Array]:
        """Return the log prior (batch,), and the gradient of the log posterior.

        `slopes` is the log-likelihood's gradient in `values`. For P coefficients, with
        t = exp(r) / s and a = W u / |u|, the density of (r, u) is proportional to

            Σ_s weight(s) t^P exp(-t² |a|² / 2 + t m·a)  N(log |u|; 0, σ²) |u|^(-P)
        """
        r = coordinates[:, :1]
        u = coordinates[:, 1:]
        size = u.shape[1]
        norm = _norms(u)
        direction = u / norm
        log_norm = np.log(norm)
        alignment = direction @ self.centre[:, None]
        log_t = r - LOG_STEEPNESS
        t = np.exp(log_t)
        stretched = direction * self.excess
        square = 1 + (stretched * direction).sum(axis=1, keepdims=True)  # |a|²
        exponent = t * (alignment - t * square / 2)
        log_mixture, shares = mix(self.log_weights + size * log_t + exponent)
        density = log_mixture - log_norm**2 / (2 * self.log_norm_sd**2) - size * log_norm

        in_direction = slopes.reshape(len(u), -1) @ self.to_log_odds * np.exp(r)
        shares *= t
        in_direction += shares.sum(axis=1, keepdims=True) * self.centre
        shrinkage = (shares * t).sum(axis=1, keepdims=True)
        in_direction -= shrinkage * stretched
        radial = (in_direction * direction).sum(axis=1, keepdims=True)
        in_r = radial + size - shrinkage
        in_u = (in_direction - direction * (radial + size + log_norm / self.log_norm_sd**2)) / norm
        return density[:, 0], np.concatenate([in_r, in_u], axis=1)


def _norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("bp,bp->b", rows, rows))[:, None]


class Link(Protocol):
    """A matrix with `size` unconstrained coordinates, of shape (batch, size)."""

    size: int

    def matrix(self, coordinates: Array) -> Array: ...

    def log_prior(self, coordinates: Array, slopes: Array) -> tuple[Array, Array]:
        """Return the log prior, and the log posterior's gradient given the likelihood's slopes."""

    def start(self, n_chains: int, rng: np.random.Generator) -> Array: ...


def _destination_counts(n_classes: int) -> Array:
    """Return (classes, classes) Dirichlet counts for where an error goes, with 0 for no error."""
    distances = np.abs(np.arange(n_classes) - np.arange(n_classes)[:, None])
    return np.select([distances == 1, distances > 1], [NEAR, FAR])


class Atypical:
    """A: a share λ_k of type k belongs to other classes. The coordinates are logit λ."""

    def __init__(self, n_classes: int) -> None:
        counts = _destination_counts(n_classes)
        self.size = n_classes
        self.identity = np.eye(n_classes)
        self.change = counts / counts.sum(axis=1, keepdims=True) - self.identity

    def matrix(self, coordinates: Array) -> Array:
        return self.identity + expit(coordinates)[..., None] * self.change

    def log_prior(self, coordinates: Array, slopes: Array) -> tuple[Array, Array]:
        density, gradient = ATYPICAL.log_prior(coordinates)
        rates = expit(coordinates)
        in_rates = np.einsum("bkl,kl->bk", slopes, self.change)
        return density, gradient + in_rates * rates * (1 - rates)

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
        self.n_classes = n_classes
        self.identity = np.eye(n_classes)
        self.known = {k: 1 - b.exact for k, b in beliefs.items() if b.exact is not None}
        stated = [k for k in sorted(beliefs) if k not in self.known]
        self.n_default = n_classes - len(beliefs)
        self.free = [k for k in range(n_classes) if k not in beliefs] + stated
        self.right = np.array([beliefs[k].a for k in stated])
        self.wrong = np.array([beliefs[k].b for k in stated])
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
        rates = errors[:, self.free]
        stated = slice(self.n_default, len(self.free))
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
            logits = coordinates[:, stated]
            total = self.right + self.wrong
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
    """A subject of class k is in its panel with probability c_k, and otherwise in the survey.

    The survey is the last label. With m_k subjects in a panel and n in the survey, the odds of c_k
    are m_k / (n w_k), so that w_k is about the class's share of the survey. The coordinates are
    log w_k, for the classes that have a panel.
    """

    def __init__(self, panel_sizes: Array, survey_size: float, shape: float) -> None:
        self.shape = shape  # of the gamma prior of each w_k
        self.n_classes = len(panel_sizes)
        self.panels = np.flatnonzero(panel_sizes)
        self.size = len(self.panels)
        self.log_ratios = np.log(panel_sizes[self.panels] / survey_size)

    def matrix(self, coordinates: Array) -> Array:
        matrix = np.zeros((len(coordinates), self.n_classes, self.n_classes + 1))
        matrix[:, self.panels, self.panels] = expit(self.log_ratios - coordinates)
        matrix[..., -1] = 1 - matrix.sum(axis=2)
        return matrix

    def log_prior(self, coordinates: Array, slopes: Array) -> tuple[Array, Array]:
        c = expit(self.log_ratios - coordinates)
        in_c = slopes[:, self.panels, self.panels] - slopes[:, self.panels, -1]
        scaled = self.n_classes * np.exp(coordinates)
        density = self.shape * (coordinates - scaled).sum(axis=1)
        return density, self.shape * (1 - scaled) - in_c * c * (1 - c)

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
        d = positions[:, self.atypical]
        y = positions[:, self.errors] - np.logaddexp(0, d)
        logits = positions.copy()
        logits[:, self.errors] = y
        logits[:, self.atypical] = y + d
        return logits

    def positions(self, logits: Array) -> Array:
        """Undo `logits`."""
        x = logits[:, self.atypical]
        y = logits[:, self.errors]
        positions = logits.copy()
        positions[:, self.atypical] = x - y
        positions[:, self.errors] = np.logaddexp(x, y)
        return positions

    def pull_back(self, positions: Array, gradient: Array) -> Array:
        """Turn a gradient in the logits into one in the positions, in place."""
        in_u = gradient[:, self.atypical] + gradient[:, self.errors]
        gradient[:, self.atypical] -= in_u * expit(positions[:, self.atypical])
        gradient[:, self.errors] = in_u
        return gradient
