"""Iterate EM on a batch until each member converges."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._parallel import count_step
from .likelihood import Likelihood

_CYCLES_BETWEEN_REVIEWS = 3  # a review costs about as much as a step

# Given a batch's members, states, log-likelihoods and latest gains, says which to give up on.
Review = Callable[[Array, Array, Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Solution:
    """Where EM ended, for each member of a batch."""

    state: Array  # (state, batch)
    log_likelihood: Array  # of `state`; NaN where EM broke down
    converged: Array
    n_iter: Array

    def take(self, members: Array) -> Solution:
        return Solution(*(array[..., members] for array in vars(self).values()))


def run_em(
    likelihood: Likelihood, start: Array, weights: Array, review: Review | None = None
) -> Solution:
    """Run EM from each column of `start` (state, batch) on that row of `weights` (batch, rows).

    A member stops, and leaves the batch, when a plain step changes its mean log-likelihood by less
    than `tol`. Each cycle takes `state` two plain steps on, to `first` and `second`.
    """
    settings = likelihood.settings
    size = start.shape[1]
    done = Solution(start.copy(), np.full(size, np.nan), np.zeros(size, bool), np.zeros(size, int))
    members = np.arange(size)
    tolerance = settings.tol * weights.sum(axis=1)
    longest = np.ones(size)
    state = start
    first, at_state = likelihood.em_step(state, weights)  # `at_` marks a log-likelihood
    gain = np.full(size, np.inf)
    n_iter = cycle = 0
    while True:
        count_step()
        second, at_first = likelihood.em_step(first, weights)
        n_iter = n_iter + 1
        cycle = cycle + 1
        change = np.abs(at_first - at_state)
        converged = change < tolerance
        stop = converged | ~np.isfinite(change) | (n_iter >= settings.max_iter)
        if review and cycle % _CYCLES_BETWEEN_REVIEWS == 0:
            stop |= review(members, first, at_first, np.maximum(gain, change))

        if stop.any():
            finished = members[stop]
            done.state[:, finished] = first[:, stop]
            done.log_likelihood[finished] = at_first[stop]
            done.converged[finished] = converged[stop]
            done.n_iter[finished] = n_iter
            if stop.all():
                return done
            keep = ~stop
            likelihood = likelihood.select(keep)
            members = members[keep]
            weights = weights[keep]
            tolerance = tolerance[keep]
            state = state[:, keep]
            first = first[:, keep]
            second = second[:, keep]
            at_state = at_state[keep]
            at_first = at_first[keep]
            longest = longest[keep]

        before = at_state
        if settings.accelerate and cycle > 1 and n_iter + 3 <= settings.max_iter:
            path = (state, first, second)
            state, longest = _extrapolate(likelihood, path, weights, at_first, longest)
            first, at_state = likelihood.em_step(state, weights)
            n_iter += 2
        else:
            state = first
            first = second
            at_state = at_first
        gain = np.abs(at_state - before)


def _extrapolate(
    likelihood: Likelihood,
    path: tuple[Array, Array, Array],
    weights: Array,
    floor: Array,
    longest: Array,
) -> tuple[Array, Array]:
    """Take a squared extrapolation (Varadhan and Roland 2008), and one plain step after it.

    From the states θ0, θ1, θ2, with r = θ1 - θ0 and v = θ2 - θ1 - r, it is θ0 + 2 a r + a² v for
    a = |r| / |v|, at most `longest`. If its log-likelihood is below `floor`, θ2 is kept instead.
    Return the new state, and the next bound on a.
    """
    state, first, second = path
    r = first - state
    v = second - first - r
    a = np.clip(np.sqrt(_squared_norms(r) / (_squared_norms(v) + 1e-300)), 1, longest)
    extrapolated = state + 2 * a * r + a**2 * v
    landed, log_likelihood = likelihood.em_step(extrapolated, weights)
    good = log_likelihood >= floor
    if likelihood.settings.shrinkage:  # such steps need not raise the likelihood; they must shorten
        shorter = _squared_norms(landed - extrapolated) < _squared_norms(r)
        good |= np.isfinite(log_likelihood) & shorter
    good &= np.isfinite(landed.sum(axis=0))
    if_good = np.where(a == longest, 2 * longest, longest)
    return np.where(good, landed, second), np.maximum(np.where(good, if_good, a / 2), 1)


def _squared_norms(columns: Array) -> Array:
    return np.einsum("sb,sb->b", columns, columns)
