"""Run EM from several starts, and choose among the optima that they reach.

A start is a split of the subjects: responsibilities of shape (classes, rows).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, count, islice
from typing import Literal, get_args

import numpy as np

from .._checks import Array
from .em import Solution, run_em
from .factor import HoldsTests
from .likelihood import Likelihood

# Starts

StartKind = Literal["auto", "quantile", "kmeans", "random"]
KINDS = get_args(StartKind)
_DEFAULT_STARTS = 10
_SOFTNESS = 0.01  # of each subject is spread over all classes, so that none starts empty or flat


def make_starts(
    likelihood: Likelihood, kind: StartKind = "auto", n_init: int | None = None, seed: int = 0
) -> Array:
    """Return (state, starts). Without `n_init`, "auto" draws nothing at random."""
    if likelihood.classes_known:
        return states_of(likelihood, [likelihood.study.membership], softness=0.0)
    rng = np.random.default_rng(seed)
    splits = Splits(likelihood)
    clustered = (splits.kmeans(splits.random_centres(rng)) for _ in count())
    scattered = (splits.nearest(splits.random_centres(rng)) for _ in count())
    if kind == "auto":
        fixed = list(splits.fixed())
        endless = chain(fixed, chain.from_iterable(zip(scattered, clustered, strict=True)))
        return states_of(likelihood, islice(endless, n_init or len(fixed)))
    by_kind = {"quantile": splits.quantiles(rng), "kmeans": clustered, "random": scattered}
    default = 1 if kind == "quantile" else _DEFAULT_STARTS
    return states_of(likelihood, islice(by_kind[kind], n_init or default))


def states_of(
    likelihood: Likelihood, splits: Iterable[Array], softness: float = _SOFTNESS
) -> Array:
    """Return (state, starts): the sums of the features under each split."""
    sums = []
    for split in splits:
        responsibilities = split * (1 - softness)
        responsibilities += softness / likelihood.n_classes
        for factor in likelihood.em_factors if softness else ():
            responsibilities = factor.restrict(responsibilities)
        responsibilities *= likelihood.study.counts
        sums.append(likelihood.starting_features @ responsibilities.T)
    return likelihood.state(np.stack(sums, axis=-1))


class Splits:
    """Ways to split a study's subjects by their scores (tests, rows)."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.study = likelihood.study
        scores = [each.scores() for each in likelihood.factors if isinstance(each, HoldsTests)]
        self.scores = scores[0] if len(scores) == 1 else np.concatenate(scores)
        self.total = self.scores.sum(axis=0)
        self.equal = np.ones(self.study.n_classes)

    def along(self, score: Array, proportions: Array) -> Array:
        """Cut the subjects into classes of the given proportions by a score; ties are divided."""
        _, level = np.unique(np.round(score, 9), return_inverse=True)
        mass = np.bincount(level, self.study.counts) / self.study.n_subjects
        upper = np.cumsum(mass)
        edges = np.append(0, np.cumsum(proportions) / proportions.sum())[:, None]
        overlap = np.minimum(upper, edges[1:]) - np.maximum(upper - mass, edges[:-1])
        return np.clip(overlap / mass, 0, 1)[:, level]

    def fixed(self) -> Iterator[Array]:
        """Yield a spread of splits that depends on neither units, nor row order, nor a seed."""
        scores = self.scores
        study = self.study
        along_total = self.along(self.total, self.equal)
        if study.verified.any():
            yield np.where(study.verified, study.membership, along_total)
        yield along_total
        if study.n_classes == 1:
            return
        yield self.kmeans(self._centres(along_total))
        steep = 3.0 ** np.arange(study.n_classes)
        # With highly correlated tests the classes part across the cloud, not along it.
        correlation = (scores * study.counts) @ scores.T / study.n_subjects
        across = np.linalg.eigh(correlation)[1][:, 0] @ scores
        several = len(scores) > 1
        for score in [self.total, across] if several else [self.total]:
            yield self.along(score, steep)
            yield self.along(score, steep[::-1])
        if several:
            for score in [across, *scores, np.abs(across)]:
                yield self.along(score, self.equal)

    def quantiles(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yield splits along the sum of the scores: into equal classes, and then at random."""
        yield self.along(self.total, self.equal)
        while True:
            yield self.along(self.total, rng.dirichlet(4 * self.equal))

    def random_centres(self, rng: np.random.Generator) -> Array:
        """Return (tests, classes): the scores of subjects drawn at random, in order."""
        study = self.study
        few = len(study.counts) < study.n_classes
        rows = rng.choice(len(study.counts), study.n_classes, few, study.counts / study.n_subjects)
        centres = self.scores[:, rows]
        return centres[:, np.argsort(centres.sum(axis=0))]

    def nearest(self, centres: Array) -> Array:
        """Give each subject to the nearest of the (tests, classes) centres."""
        closeness = centres.T @ self.scores
        closeness -= (centres**2).sum(axis=0)[:, None] / 2
        is_nearest = closeness == closeness.max(axis=0)
        return is_nearest & (is_nearest.cumsum(axis=0, dtype=np.int8) == 1)  # the first of a tie

    def kmeans(self, centres: Array) -> Array:
        """Take ten of Lloyd's steps, with the subjects' weights."""
        for _ in range(10):
            centres = self._centres(self.nearest(centres))
        return self.nearest(centres)

    def _centres(self, split: Array) -> Array:
        subjects = split * self.study.counts
        return self.scores @ subjects.T / np.maximum(subjects.sum(axis=1), 1e-300)


# Optima

_TINY_CLASS = 5  # subjects; a class no larger than this is not evidence of a class
_UNSOUND = 1e6  # per subject: puts an unsound optimum behind every sound one
_SAME_OPTIMUM = 2e-2  # the largest difference in any probability or mean feature

# A start is given up if this many more cycles like its last, and this margin, leave it behind.
_HOPELESS_CYCLES = 30
_HOPELESS_MARGIN = 1.0


def flaws(likelihood: Likelihood, state: Array, weights: Array) -> tuple[Array, Array]:
    """Return whether each member has a tiny class, and whether it has a collapsed one."""
    sizes = likelihood.sums(state)[0]
    parameters = likelihood.parameters(state)
    smallest = max(_TINY_CLASS, *(factor.smallest_class for factor in likelihood.em_factors))
    tiny = ~(sizes > smallest).all(axis=0)
    collapsed = np.zeros_like(tiny)
    for factor in likelihood.em_factors:
        collapsed |= factor.collapsed(
            parameters, lambda: likelihood.responsibilities(parameters) * weights
        )
    return tiny, collapsed


def penalised(likelihood: Likelihood, state: Array, log_likelihood: Array) -> Array:
    """Return the penalised log-likelihood. Without shrinkage or a prior there is no penalty."""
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
    n_groups = len(weights)
    n_starts = starts.shape[1]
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


def distinct_optima(
    likelihood: Likelihood, starts: Array, stands_for: Array | None = None
) -> tuple[Solution, Array]:
    """Return the study's distinct optima, best first, and how many starts reached each.

    `stands_for` holds the (starts,) numbers of earlier starts that ended at each of these.
    """
    counts = likelihood.study.counts
    weights = np.broadcast_to(counts, (starts.shape[1], len(counts)))
    solution = in_order(likelihood, run_em(likelihood, starts, weights))
    if starts.shape[1] == 1:
        return solution, np.ones(1, dtype=int)
    ranks = rank(likelihood, solution.state, solution.log_likelihood, weights)
    kept, reached = distinct(ranks, solution.state.T / counts.sum(), stands_for)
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
