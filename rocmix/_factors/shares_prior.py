"""The prior of probabilities that add up to 1, with the user's beta prior for one of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._beliefs import Belief, beta_log_density, beta_partials
from .._checks import Array

_CERTAIN = 1e7  # pseudo-subjects: they hold a value that is known exactly to within 0.0005
_INSIDE = (1e-300, 1 - 1e-16)  # the range in which log p and log(1 - p) are finite


def beta_shapes(belief: Belief) -> tuple[float, float]:
    if belief.exact is None:
        return belief.a, belief.b
    return 1 + _CERTAIN * belief.exact, 1 + _CERTAIN * (1 - belief.exact)


def log_beta(belief: Belief, p: Array) -> Array:
    """Return the prior's log density at p, up to a constant. It is finite at 0 and 1 too."""
    p = np.clip(p, *_INSIDE)
    return beta_log_density(*beta_shapes(belief), p, 1 - p)


def log_beta_slope(belief: Belief, p: Array) -> Array:
    """Return the derivative of `log_beta` in p."""
    p = np.clip(p, *_INSIDE)
    in_p, in_complement = beta_partials(*beta_shapes(belief), p, 1 - p)
    return in_p - in_complement


@dataclass(frozen=True, eq=False)
class SharesPrior:
    """Dirichlet(counts), unless the user has a prior for share k.

    Then p_k ~ Beta(a, b), and the others divide the rest as Dirichlet(their counts). Both are
    conjugate. Shares and numbers of subjects have shape (categories, batch).
    """

    counts: Array  # (categories, 1)
    k: int = 0
    belief: Belief | None = None

    def mode(self, subjects: Array) -> Array:
        """p ∝ n, or else p_k = (n_k + a - 1) / (n + a + b - 2). A shape below 1 counts as 1."""
        if self.belief is None:
            return subjects / subjects.sum(axis=0)
        pair = self._pair(subjects) + np.maximum(np.array(beta_shapes(self.belief)) - 1, 0)[:, None]
        return self._joined(pair / pair.sum(axis=0), subjects)

    def log_density(self, shares: Array) -> Array:
        """The user's beta for p_k, if there is one, replaces the one that the Dirichlet implies."""
        density = ((self.counts - 1) * np.log(shares)).sum(axis=0)
        if self.belief is None:
            return density
        return density + (self._added_shapes(self.belief) * np.log(self._pair(shares))).sum(axis=0)

    def gradient(self, shares: Array) -> Array:
        """Return the derivatives of `log_density`."""
        partials = (self.counts - 1) / shares
        if self.belief is not None:
            own, rest = self._added_shapes(self.belief) / self._pair(shares)
            partials[self.k] += own - rest
        return partials

    def _added_shapes(self, belief: Belief) -> Array:
        """Return (2, 1): the user's beta shapes, less those that the Dirichlet gives p_k."""
        return np.array(beta_shapes(belief))[:, None] - self._pair(self.counts)

    def _pair(self, values: Array) -> Array:
        """Return (2, batch): category k, and the sum of the others."""
        return np.array([values[self.k], np.delete(values, self.k, axis=0).sum(axis=0)])

    def _joined(self, pair: Array, weights: Array) -> Array:
        """Give category k the first of the pair, and divide the second in the given proportions."""
        shares = weights * (pair[1] / self._pair(weights)[1])
        shares[self.k] = pair[0]
        return shares
