"""A user's belief about the prevalence, as one more factor of the prior."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...._beliefs import Belief, beta_log_density, beta_partials
from ...._checks import Array
from .likelihood import tiles, type_odds


class PrevalenceBelief:
    """Beta densities at the model's class shares, among the subjects whom the prevalence is of.

    With T_tk = A_tk S_k, where S_k is the chance of being among those subjects, the shares are

        π_k = Σ_i w_i (Σ_t p_it T_tk) / (Σ_t p_it Σ_l T_tl),   for weights w that sum to 1
    """

    def __init__(self, beliefs: Mapping[int, Belief], features: Array, counts: Array) -> None:
        self.classes = list(beliefs)
        self.a, self.b = np.array([(belief.a, belief.b) for belief in beliefs.values()]).T
        self.data = features[:, counts > 0], counts[counts > 0] / counts.sum()

    def shares(self, coefficients: Array, transition: Array) -> Array:
        """Return the (batch, classes) shares π."""
        by_type = np.zeros(transition.shape[:2])
        for features, weights in tiles(self.data):
            by_type += (_scaled_odds(coefficients, features, transition) @ weights).T
        return np.einsum("bt,btk->bk", by_type, transition)

    def log_density(self, coefficients: Array, transition: Array) -> Array:
        shares = self.shares(coefficients, transition)[:, self.classes]
        return beta_log_density(self.a, self.b, shares, 1 - shares).sum(axis=1)

    def slopes(self, coefficients: Array, transition: Array) -> tuple[Array, Array]:
        """Return the gradients of `log_density` in the coefficients and in T."""
        shares = self.shares(coefficients, transition)
        stated, in_shares = shares[:, self.classes], np.zeros_like(shares)
        in_stated, in_complement = beta_partials(self.a, self.b, stated, 1 - stated)
        in_shares[:, self.classes] = in_stated - in_complement
        gains = np.einsum("btk,bk->tb", transition, in_shares)[..., None]
        present = transition.sum(axis=2).T[..., None]
        in_coefficients, in_transition = np.zeros(coefficients.shape), np.zeros(transition.shape)
        for features, weights in tiles(self.data):
            odds = _scaled_odds(coefficients, features, transition)
            mean_gain = (odds * gains).sum(axis=0)
            odds *= weights
            in_log_odds = odds * (gains - present * mean_gain)
            in_coefficients += (in_log_odds[1:] @ features.T).swapaxes(0, 1)
            in_transition += odds.sum(axis=2).T[..., None] * in_shares[:, None]
            in_transition -= np.einsum("tbi,bi->bt", odds, mean_gain)[..., None]
        return in_coefficients, in_transition


def _scaled_odds(coefficients: Array, features: Array, transition: Array) -> Array:
    """Return (types, batch, rows): p_it / Σ_t p_it Σ_l T_tl."""
    odds = type_odds(coefficients, features)
    return odds / np.einsum("tbi,bt->bi", odds, transition.sum(axis=2))
