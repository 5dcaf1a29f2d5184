"""Normal scores that are missing, or known only to lie beyond a detection limit.

Such a score is *filled* with its limit, or with 0 if it is missing, so that the row has features
like any other. Its true value is the filled one plus an excess δ. Given the measured scores and
the class, with precision P and the unseen tests U,

    δ ~ N(m, S)    with S = (P_UU)⁻¹ and m = -S (P (filled - μ))_U

and a limit tells the sign of its δ. The row's density is then the filled row's, times
P(signs) / N(0; m, S). P(signs) comes from conditioning on one test after another (Genz 1992).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp
from scipy.stats import qmc

from .. import _linalg as la
from .._checks import Array
from .moments import pairs

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


@dataclass(frozen=True, eq=False)
class Pattern:
    """The rows that lack the same tests in the same way."""

    rows: Array
    tests: Array  # the censored ones, and then the missing ones
    signs: Array  # of each one's excess; +1 for a missing one
    n_censored: int


def find_patterns(sides: Array, missing: Array) -> list[Pattern]:
    """Group the incomplete rows, given (tests, rows) sides on the scale of the scores."""
    kinds = np.where(missing, 2, sides).astype(np.int8)
    incomplete = np.flatnonzero(kinds.any(axis=0))
    if not len(incomplete):
        return []
    incomplete = incomplete[np.lexsort(kinds[:, incomplete])]
    changes = np.flatnonzero(np.diff(kinds[:, incomplete]).any(axis=0)) + 1
    patterns = []
    for rows in np.split(incomplete, changes):
        kind = kinds[:, rows[0]]
        censored = np.flatnonzero(np.abs(kind) == 1)
        tests = np.append(censored, np.flatnonzero(kind == 2))
        patterns.append(Pattern(rows, tests, np.sign(kind[tests]).astype(float), len(censored)))
    return patterns


@cache
def _nodes(n_dimensions: int) -> tuple[Array, Array]:
    """Return the logs of points (dimensions, nodes) in the unit cube, and of their weights.

    Up to two dimensions it is the trapezoidal rule in Φ⁻¹(u). Beyond, it is a Sobol' sequence.
    """
    if n_dimensions > 2:
        points = qmc.Sobol(n_dimensions, scramble=False).random_base2(8).T + 1 / 512
        return np.log(points), np.full(256, -np.log(256))
    axis = np.linspace(-5.4, 5.4, 19) if n_dimensions == 1 else np.linspace(-4.2, 4.2, 13)
    grid = np.array(np.meshgrid(*[axis] * n_dimensions)).reshape(n_dimensions, -1)
    squares = -(grid**2).sum(axis=0) / 2
    return log_ndtr(grid), squares - logsumexp(squares)


def _condition(means: Array, root: Array, log_uniforms: Array) -> tuple[list[Array], Array, Array]:
    """Turn uniforms into standard normals z that keep the first of m + L z positive, in turn.

    Each z_j must exceed a_j = -(m_j + Σ_(i<j) L_ji z_i) / L_jj. For c uniforms, return the c values
    of z, the next bound a, and the sum of log P(z_j > a_j) over the first c bounds.
    """
    z: list[Array] = []
    bound = -means[0] / root[0, 0]
    log_probability = np.zeros(())
    for j, log_uniform in enumerate(log_uniforms, start=1):
        own = log_ndtr(-bound)
        z.append(-ndtri_exp(log_uniform + own))
        log_probability = log_probability + own
        bound = -(means[j] + sum(root[j, i] * z[i] for i in range(j))) / root[j, j]
    return z, bound, log_probability


class Excess:
    """The excess δ of one pattern's rows. Arrays end in (classes, batch, rows).

    It is held as δ = signs (m + L z), so that every censored entry of m + L z is positive.
    """

    def __init__(self, pattern: Pattern, filled: Array, means: Array, precisions: Array) -> None:
        """Take (tests, 1, batch or 1, rows) scores, and the classes' means and precisions."""
        self.pattern = pattern
        tests = pattern.tests
        signs = pattern.signs
        covariance, log_precision = la.invert(precisions[np.ix_(tests, tests)])
        slopes = la.apply(precisions[tests][..., None], means[..., None] - filled)
        centre = la.apply(covariance[..., None], slopes)
        distances = (centre * slopes).sum(axis=0)
        self.log_at_zero = (log_precision[..., None] - distances) / 2 - len(
            tests
        ) * _LOG_ROOT_TWO_PI
        self.means = centre * signs[:, None, None, None]
        self.root = la.cholesky(covariance * np.outer(signs, signs)[..., None, None])[..., None]
        self.log_probability: Array | float = 0.0  # that the signs are the stated ones
        if pattern.n_censored:
            self._integrate()

    @property
    def log_ratio(self) -> Array:
        """The log density of what is known of each row, less that of the filled row."""
        return self.log_probability - self.log_at_zero

    def _integrate(self) -> None:
        """Every censored test but the last is put on nodes, which are a new first axis."""
        n_nodes = self.pattern.n_censored - 1
        log_uniforms, log_weights = _nodes(n_nodes) if n_nodes else (np.empty((0, 1)), np.zeros(1))
        spread = (..., None, None, None)
        self.z, self.bound, earlier = _condition(self.means, self.root, log_uniforms[spread])
        self.log_last = log_ndtr(-self.bound)
        self.log_terms = log_weights[spread] + earlier + self.log_last
        self.log_probability = np.logaddexp.reduce(self.log_terms)

    def moments(self) -> tuple[Array, Array]:
        """Return E δ (unseen, ...) and E δ δᵀ (unseen, unseen, ...).

        A standard normal above a has the mean λ = φ(a) / Φ(-a), and the variance 1 - λ (λ - a).
        """
        c = self.pattern.n_censored
        shape = self.means.shape
        mean_z = np.zeros(shape)
        covariance_z = np.eye(shape[0])[..., None, None, None] * np.ones(shape[1:])
        if c:
            shares = np.exp(self.log_terms - self.log_probability)
            hazard = np.exp(-(self.bound**2) / 2 - _LOG_ROOT_TWO_PI - self.log_last)
            z = np.array(np.broadcast_arrays(*self.z, hazard, shares)[:-1])
            mean_z[:c] = (z * shares).sum(axis=1)
            z -= mean_z[:c, None]
            covariance_z[:c, :c] = np.einsum("in...,jn...->ij...", z * shares, z)
            variance = np.clip(1 - hazard * (hazard - self.bound), 0, 1)
            covariance_z[c - 1, c - 1] += (variance * shares).sum(axis=0)
        root = self.root * self.pattern.signs[:, None, None, None, None]
        mean = self.means * self.pattern.signs[:, None, None, None] + la.apply(root, mean_z)
        return mean, la.outer(mean) + la.product(
            la.product(root, covariance_z), root.swapaxes(0, 1)
        )


def by_row(features: Array, rows: Array) -> Array:
    """Turn some rows of ([batch,] features, rows) into (features, 1, batch, rows)."""
    chosen = features[..., rows]
    return chosen[:, None, None] if chosen.ndim == 2 else chosen.swapaxes(0, 1)[:, None]


def moment_changes(scores: Array, tests: Array, first: Array, second: Array) -> Array:
    """Return what δ adds to the `moment_features` of scores v: δ, and δ vᵀ + v δᵀ + δ δᵀ.

    `first` and `second` are δ and δ δᵀ in the given tests, or their means.
    """
    size = len(scores)
    place = pairs(len(scores))[2]
    changes = np.zeros((size + place.max() + 1, *first.shape[1:]))
    changes[tests] = first
    for i, test in enumerate(tests):
        changes[size + place[test]] += first[i] * scores
        changes[size + place[test, test]] += first[i] * scores[test]
        changes[size + place[test, tests[i:]]] += second[i, i:]
    return changes


@dataclass(frozen=True, eq=False)
class IncompleteRows:
    """What a tile's incomplete rows change in the E-step, for the factor that has them."""

    excesses: list[Excess]

    def log_ratios(self, shape: tuple[int, ...]) -> Array:
        """Return (classes, batch, rows): what to add to the filled rows' log densities."""
        ratios = np.zeros(shape)
        for excess in self.excesses:
            ratios[..., excess.pattern.rows] = excess.log_ratio
        return ratios

    def changes(self, scores: Array) -> list[tuple[Array, Array]]:
        """Return each pattern's rows, and the expected (features, classes, batch, rows) changes."""
        return [
            (
                e.pattern.rows,
                moment_changes(by_row(scores, e.pattern.rows), e.pattern.tests, *e.moments()),
            )
            for e in self.excesses
        ]

    def added_sums(self, scores: Array, subjects: Array) -> Array:
        """Return (classes, batch, features): the expected change in the sums."""
        parts = (
            np.einsum("fkbr,kbr->kbf", change, subjects[..., rows])
            for rows, change in self.changes(scores)
        )
        return np.asarray(sum(parts))
