"""Find the modes in which a batch of chains sit, and jump between them."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._checks import Array
from .draws import accept
from .jumps import Proposal
from .metropolis import FactorPosterior
from .parameters import Parameters, choose

_APART = 5.0  # SDs within a chain: chains further apart in any coordinate may be in two modes
_MOST_MODES = 6  # those with the most chains get a proposal


def find_modes(draws: Array) -> Array:
    """Return each chain's mode, given draws (coordinates, draws, chains).

    Chains are in one mode if a series of chains with nearby means joins them (single linkage).
    """
    draws = np.nan_to_num(draws, posinf=0, neginf=0)
    within = np.sqrt(np.median(draws.var(axis=1, ddof=1), axis=1))
    centres = draws.mean(axis=1) / np.maximum(within, 1e-12)[:, None]
    distances = np.abs(centres[:, :, None] - centres[:, None]).max(axis=0)
    near = distances < _APART
    if near.all(axis=0).any():
        return np.zeros(len(near), dtype=int)
    return connected_components(near, directed=False)[1]


class ModeJumps:
    """Independence Metropolis moves, with one t proposal for each mode."""

    def __init__(
        self, target: FactorPosterior, draws: Array, modes: Array, rng: np.random.Generator
    ) -> None:
        """Fit each t to the draws (coordinates, draws, chains) of the chains in its mode."""
        self.target, self.rng = target, rng
        draws = np.nan_to_num(draws, posinf=0, neginf=0)
        largest = np.argsort(-np.bincount(modes), kind="stable")[:_MOST_MODES]
        self.proposal = Proposal(
            [draws[:, :, modes == mode].reshape(len(draws), -1).T for mode in largest]
        )

    def move(self, chains: Parameters) -> Parameters:
        target, proposal = self.target, self.proposal
        current = target.coordinates.flatten(chains).T
        proposed = proposal.draw(len(current), self.rng)
        restored = target.coordinates.restore(proposed.T)
        log_forward = target.log_density(chains | restored) - proposal.log_density(proposed)
        log_backward = target.log_density(chains) - proposal.log_density(current)
        return choose(accept(log_forward - log_backward, self.rng), restored, chains)
