"""Run several starts for each row of weights, and choose among the optima they reach."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations

import numpy as np

from .. import _linalg as la
from .._checks import Array
from .em import Solution, run_em
from .kernel import Kernel

_HANDFUL = 5  # subjects; a class no larger than this is not evidence of a class
_FLAT = 1e-6  # of a test's variance, left within a class given the other tests
_UNSOUND = 1e6  # per subject: puts an unsound optimum behind every sound one
_HOPELESS_MARGIN, _HOPELESS_CYCLES = 1.0, 30
_FAIR_GAP = 0.5  # total SDs between neighbouring classes
_SAME_OPTIMUM = 2e-2


@dataclass(frozen=True, eq=False)
class Search:
    kernel: Kernel

    @cached_property
    def _ties(self) -> Array:
        """Return (rows, values): indicators of the values that many subjects share."""
        study = self.kernel.study
        columns = [np.zeros((len(study.counts), 0), dtype=bool)]
        simulated = self.kernel.marks.ndim == 3
        for test in () if simulated else study.tests.T:
            ordered = np.sort(test)
            if study.counts.max() < 3 and not (ordered[1:] == ordered[:-1]).any():
                continue
            values, level = np.unique(test, return_inverse=True)
            subjects = np.bincount(level, study.counts)
            columns.append(test[:, None] == values[subjects >= max(4, 0.02 * study.n_subjects)])
        return np.hstack(columns)

    def flaws(self, state: Array, weights: Array) -> tuple[Array, Array]:
        """Return whether each member has a tiny class, and whether it has a collapsed one."""
        kernel = self.kernel
        sizes, parameters = kernel.sums(state)[0], kernel.parameters(state)
        block = kernel.settings.structure.block_size(kernel.n_tests)
        small = ~(sizes > max(_HANDFUL, block + 1)).all(axis=0)
        precisions = la.diagonal(la.invert(parameters.covariances)[0])
        floor = max(_FLAT, 2 * min(kernel.settings.reg_covar, _FLAT))
        collapsed = np.logical_not(((precisions > 0) & (precisions < 1 / floor)).all(axis=(0, 1)))
        if self._ties.size:
            on_ties = (kernel.responsibilities(parameters) * weights) @ self._ties
            collapsed |= (on_ties.max(axis=-1) > sizes / 2).any(axis=0)
        return small, collapsed

    def merit(self, state: Array, likelihood: Array) -> Array:
        """Return the log-likelihood, less what shrinkage holds against the optimum.

        That is the divergence of each class covariance from the pooled one, small classes and,
        without labels, tests that hardly rise from class to class. The highest likelihood of many
        starts is often a spurious one of these kinds.
        """
        shrinkage = self.kernel.settings.shrinkage
        if not shrinkage:
            return likelihood
        parameters = self.kernel.parameters(state)
        covariances = parameters.class_covariances
        pooled = (covariances * parameters.shares).sum(axis=2, keepdims=True)
        precisions, log_determinant = la.invert(covariances)
        divergence = (precisions * pooled).sum(axis=(0, 1)) + log_determinant
        divergence -= la.invert(pooled)[1] + self.kernel.n_tests
        rarity = -np.log(parameters.shares * self.kernel.n_classes)
        penalty = (shrinkage * divergence / 2 + min(shrinkage, 2) * rarity).sum(axis=0)
        if self.kernel.settings.reference == "none":
            order = np.argsort(parameters.means.sum(axis=0), axis=0)
            gaps = np.diff(np.take_along_axis(parameters.means, order[None], axis=1), axis=1)
            penalty += (
                4 * min(shrinkage, 2) * (np.minimum(gaps - _FAIR_GAP, 0) ** 2).sum(axis=(0, 1))
            )
        return likelihood - penalty

    def rank(self, state: Array, likelihood: Array, weights: Array) -> Array:
        """Return the merit, with every unsound optimum behind every sound one."""
        small, collapsed = self.flaws(state, weights)
        flaws = small + 2.0 * collapsed
        rank = self.merit(state, likelihood) - _UNSOUND * flaws * weights.sum(axis=1)
        return np.where(np.isfinite(rank), rank, -np.inf)

    def in_order(self, solution: Solution) -> Solution:
        """Number the classes: by agreement with a fallible reference, or else by the tests' sum."""
        kernel = self.kernel
        if kernel.settings.reference in ("partial", "gold"):
            return solution
        sums = kernel.sums(solution.state)
        if kernel.settings.reference == "imperfect":
            orders = np.array(list(permutations(range(kernel.n_classes))))
            table = sums[-kernel.n_classes :]
            agreement = (table / table.sum(axis=0))[np.arange(kernel.n_classes), orders].sum(axis=1)
            order = orders[agreement.argmax(axis=0)].T
        else:
            order = np.argsort(sums[1 : kernel.n_tests + 1].sum(axis=0) / sums[0], axis=0)
        return replace(solution, state=kernel.reorder(solution.state, order))

    def best(self, starts: Array, weights: Array) -> Solution:
        """Return the best optimum for each row of weights, giving up on hopeless starts."""
        n_groups, n_starts = len(weights), starts.shape[1]
        states = np.tile(starts, n_groups)
        if n_starts == 1:
            return self.in_order(run_em(self.kernel, states, weights))
        weights = weights.repeat(n_starts, axis=0)
        ranks = np.full(n_groups * n_starts, -np.inf)
        given_up = np.zeros(len(ranks), dtype=bool)

        def review(members: Array, state: Array, likelihood: Array, gain: Array) -> Array:
            ranks[members] = rank = self.rank(state, likelihood, weights[members])
            leader = ranks.reshape(n_groups, n_starts).max(axis=1)[members // n_starts]
            hope = self.merit(state, likelihood) + _HOPELESS_CYCLES * gain + _HOPELESS_MARGIN
            given_up[members] = (hope < leader) & (rank < leader)
            return given_up[members]

        solution = run_em(self.kernel, states, weights, review)
        ranks = self.rank(solution.state, solution.likelihood, weights)
        winners = ranks.reshape(n_groups, n_starts).argmax(axis=1)
        return self.in_order(solution.take(winners + n_starts * np.arange(n_groups)))

    def optima(self, starts: Array) -> tuple[Solution, Array]:
        """Return the study's distinct optima, best first, and how many starts reached each."""
        kernel, counts = self.kernel, self.kernel.study.counts
        weights = np.broadcast_to(counts, (starts.shape[1], len(counts)))
        solution = self.in_order(run_em(kernel, starts, weights))
        if starts.shape[1] == 1:
            return solution, np.ones(1, dtype=int)
        ranks = self.rank(solution.state, solution.likelihood, weights)
        order = np.argsort(-ranks, kind="stable")[: max(1, np.isfinite(ranks).sum())]
        states = solution.state[:, order] / counts.sum()
        same = np.abs(states[:, :, None] - states[:, None]).max(axis=0) < _SAME_OPTIMUM
        distinct, reached = np.unique(same.argmax(axis=0), return_counts=True)
        return solution.take(order[distinct]), reached
