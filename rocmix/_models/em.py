"""Iterate EM on a batch until each member converges."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .kernel import Kernel

_CYCLES_BETWEEN_REVIEWS = 3

# Given a batch's members, states, log-likelihoods and latest gains, says which to give up on.
Review = Callable[[Array, Array, Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Solution:
    state: Array  # (state, batch)
    likelihood: Array  # of `state`; NaN where EM broke down
    converged: Array
    n_iter: Array

    def take(self, members: Array) -> Solution:
        return Solution(*(array[..., members] for array in vars(self).values()))


def run_em(kernel: Kernel, start: Array, weights: Array, review: Review | None = None) -> Solution:
    """Run EM from each column of `start` on the matching row of `weights`.

    A member stops when a plain step changes its mean log-likelihood by less than `tol`.
    Acceleration is squared extrapolation (Varadhan and Roland 2008): two plain steps fix a
    longer one, which is kept only if it does no harm.
    """
    settings, size = kernel.settings, start.shape[1]
    done = Solution(start.copy(), np.full(size, np.nan), np.zeros(size, bool), np.zeros(size, int))
    members = np.arange(size)
    tolerance = settings.tol * weights.sum(axis=1)
    longest = np.ones(size)
    state = start
    first, likelihood = kernel.step(state, weights)
    gain = np.full(size, np.inf)
    n_iter = cycle = 0
    while True:
        second, improved = kernel.step(first, weights)
        n_iter, cycle = n_iter + 1, cycle + 1
        change = np.abs(improved - likelihood)
        converged = change < tolerance
        stop = converged | ~np.isfinite(change) | (n_iter >= settings.max_iter)
        if review and cycle % _CYCLES_BETWEEN_REVIEWS == 0:
            stop |= review(members, first, improved, np.maximum(gain, change))
        if stop.any():
            finished = members[stop]
            done.state[:, finished], done.likelihood[finished] = first[:, stop], improved[stop]
            done.converged[finished], done.n_iter[finished] = converged[stop], n_iter
            if stop.all():
                return done
            keep = ~stop
            kernel = kernel.select(keep)
            members, weights, tolerance = members[keep], weights[keep], tolerance[keep]
            state, first, second = state[:, keep], first[:, keep], second[:, keep]
            likelihood, improved, longest = likelihood[keep], improved[keep], longest[keep]
        before = likelihood
        if settings.accelerate and cycle > 1 and n_iter + 3 <= settings.max_iter:
            state, longest = _extrapolate(
                kernel, (state, first, second), weights, improved, longest
            )
            first, likelihood = kernel.step(state, weights)
            n_iter += 2
        else:
            state, first, likelihood = first, second, improved
        gain = np.abs(likelihood - before)


def _extrapolate(
    kernel: Kernel, path: tuple[Array, Array, Array], weights: Array, floor: Array, longest: Array
) -> tuple[Array, Array]:
    """Return the state one plain step after the leap, and the next bound on a leap's length."""
    state, first, second = path
    move = first - state
    bend = second - first - move
    length = np.clip(np.sqrt(_squares(move) / (_squares(bend) + 1e-300)), 1, longest)
    leap = state + 2 * length * move + length**2 * bend
    landed, likelihood = kernel.step(leap, weights)
    good = likelihood >= floor
    if kernel.settings.shrinkage:  # shrunk steps need not raise the likelihood; they must shorten
        good |= np.isfinite(likelihood) & (_squares(landed - leap) < _squares(move))
    good &= np.isfinite(landed.sum(axis=0))
    longest = np.where(good, np.where(length == longest, 2 * longest, longest), length / 2)
    return np.where(good, landed, second), np.maximum(longest, 1)


def _squares(columns: Array) -> Array:
    return np.einsum("sb,sb->b", columns, columns)
