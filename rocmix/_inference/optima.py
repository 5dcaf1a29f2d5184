"""Run several starts for each row of weights, and choose among the optima that they reach."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checks import Array
from .em import Solution, run_em
from .likelihood import Likelihood

_TINY_CLASS = 5  # subjects; a class no larger than this is not evidence of a class
_UNSOUND = 1e6  # per subject: puts an unsound optimum behind every sound one
_SAME_OPTIMUM = 2e-2  # the largest difference in any probability or mean feature

# A start is given up if this many more cycles like its last, and this margin, leave it behind.
_HOPELESS_CYCLES, _HOPELESS_MARGIN = 30, 1.0


def flaws(likelihood: Likelihood, state: Array, weights: Array) -> tuple[Array, Array]:
    """Return whether each member has a tiny class, and whether it has a collapsed one."""
    sizes, parameters = likelihood.sums(state)[0], likelihood.parameters(state)
    smallest = max(_TINY_CLASS, *(factor.smallest_class for factor in likelihood.em_factors))
    tiny = ~(sizes > smallest).all(axis=0)
    collapsed = np.zeros_like(tiny)
    for factor in likelihood.em_factors:
        collapsed |= factor.collapsed(
            parameters, lambda: likelihood.responsibilities(parameters) * weights
        )
    return tiny, collapsed


def penalised(likelihood: Likelihood, state: Array, log_likelihood: Array) -> Array:
    """Return the penalised log-likelihood. Without shrinkage or beliefs there is no penalty."""
    shrinkage = likelihood.settings.shrinkage
    if not (shrinkage or any(factor.has_beliefs for factor in likelihood.em_factors)):
        return log_likelihood
    parameters = likelihood.parameters(state)
    return log_likelihood - sum(f.penalty(parameters, shrinkage) for f in likelihood.em_factors)


def rank(likelihood: Likelihood, state: Array, log_likelihood: Array, weights: Array) -> Array:
    """Return the penalised log-likelihood, with every unsound optimum behind every sound one."""
    tiny, collapsed = flaws(likelihood, state, weights)
    unsound = _UNSOUND * (tiny + 2.0 * collapsed) * weights.sum(axis=1)
    ranks = penalised(likelihood, state, log_likelihood) - unsound
    return np.where(np.isfinite(ranks), ranks, -np.inf)


def in_order(likelihood: Likelihood, solution: Solution) -> Solution:
    """Number the classes from the healthiest, by the last factor that can tell.

    A class that has labels keeps its number.
    """
    anchors = next((f.anchors for f in likelihood.em_factors if f.anchors is not None), None)
    if anchors is not None and (~anchors).sum() < 2:
        return solution
    statistics = likelihood.statistics(likelihood.sums(solution.state))
    for factor, own in zip(likelihood.em_factors[::-1], statistics[::-1], strict=True):
        if (order := factor.class_order(own)) is not None:
            if anchors is not None:
                free = order.T[~anchors[order.T]].reshape(order.shape[1], -1).T
                order = np.arange(len(order))[:, None].repeat(order.shape[1], axis=1)
                order[~anchors] = free
            return replace(solution, state=likelihood.reorder(solution.state, order))
    return solution


def best_optimum(likelihood: Likelihood, starts: Array, weights: Array) -> Solution:
    """Return the best optimum for each row of weights, giving up on hopeless starts."""
    n_groups, n_starts = len(weights), starts.shape[1]
    states = np.tile(starts, n_groups)
    if n_starts == 1:
        return in_order(likelihood, run_em(likelihood, states, weights))
    weights = weights.repeat(n_starts, axis=0)
    ranks = np.full(n_groups * n_starts, -np.inf)

    def hopeless(members: Array, state: Array, log_likelihood: Array, gain: Array) -> Array:
        ranks[members] = rank(likelihood, state, log_likelihood, weights[members])
        leader = ranks.reshape(n_groups, n_starts).max(axis=1)[members // n_starts]
        hope = penalised(likelihood, state, log_likelihood)
        hope = hope + _HOPELESS_CYCLES * gain + _HOPELESS_MARGIN
        return (hope < leader) & (ranks[members] < leader)

    solution = run_em(likelihood, states, weights, hopeless)
    final = rank(likelihood, solution.state, solution.log_likelihood, weights)
    winners = final.reshape(n_groups, n_starts).argmax(axis=1)
    return in_order(likelihood, solution.take(winners + n_starts * np.arange(n_groups)))


def distinct_optima(likelihood: Likelihood, starts: Array) -> tuple[Solution, Array]:
    """Return the study's distinct optima, best first, and how many starts reached each."""
    counts = likelihood.study.counts
    weights = np.broadcast_to(counts, (starts.shape[1], len(counts)))
    solution = in_order(likelihood, run_em(likelihood, starts, weights))
    if starts.shape[1] == 1:
        return solution, np.ones(1, dtype=int)
    ranks = rank(likelihood, solution.state, solution.log_likelihood, weights)
    kept, reached = distinct(ranks, solution.state.T / counts.sum())
    return solution.take(kept), reached


def distinct(ranks: Array, marks: Array, counts: Array | None = None) -> tuple[Array, Array]:
    """Return the starts that lead each distinct optimum, best first, and how many reached each.

    Parameters
    ----------
    ranks : ndarray of shape (starts,)
        How good each start's optimum is. One at -∞ is left out, unless all are.
    marks : ndarray of shape (starts, quantities)
        Probabilities or mean features, which agree where two optima are the same.
    counts : ndarray of shape (starts,), optional
        How many earlier starts each stands for.
    """
    order = np.argsort(-ranks, kind="stable")[: max(1, np.isfinite(ranks).sum())]
    same = np.abs(marks[order, None] - marks[order]).max(axis=2) < _SAME_OPTIMUM
    leaders, which = np.unique(same.argmax(axis=0), return_inverse=True)
    reached = np.bincount(which, None if counts is None else counts[order]).astype(int)
    return order[leaders], reached


def refit_states(likelihood: Likelihood, starts: Array, weights: Array) -> tuple[Array, Array]:
    """Return the best state for each row of weights, and whether it is unusable."""
    if likelihood.classes_known:
        state = np.tile(starts, len(weights))
        if likelihood.closed_form:
            state = likelihood.em_step(state, weights)[0]
        else:
            state = run_em(likelihood, state, weights).state
        return state, ~(likelihood.sums(state)[0] > 1.5).all(axis=0)
    solution = best_optimum(likelihood, starts, weights)
    collapsed = flaws(likelihood, solution.state, weights)[1]
    emptied = ~(likelihood.sums(solution.state)[0] > 1).all(axis=0)
    return solution.state, collapsed | emptied | ~np.isfinite(solution.log_likelihood)
