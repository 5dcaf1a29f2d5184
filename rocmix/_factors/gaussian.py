"""Tests that are jointly normal within each class."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import _linalg as la
from .._checks import Array
from .._distributions import NormalClasses, Scale
from .._inference.factor import EMFactor, HoldsTests, MayBeIncomplete
from .._inference.parameters import Parameters, Statistics
from .._inference.tiles import Tile
from .._study.study import measured
from .censored import Excess, IncompleteRows, Pattern, by_row, find_patterns
from .covariance_types import Full
from .gaussian_prior import GaussianPrior
from .moments import means_and_scatter, moment_features, n_moments, pairs, product_sums

_FLAT = 1e-6  # a class with less of a test's variance left, given the other tests, has collapsed
_FAIR_STEP = 0.5  # total SDs between neighbouring classes; a smaller step is held against a fit


@dataclass(frozen=True)
class GaussianOptions:
    structure: Full
    reg_covar: float  # added to each variance, on the standardised scale
    unbiased: bool  # divide by n - 1, as published values with a gold standard do
    unlabelled: bool  # nothing but the tests tells the classes apart


def class_covariances(parameters: Parameters) -> Array:
    """Return (tests, tests, classes, batch), with a tied matrix repeated."""
    means = parameters["means"]
    return np.broadcast_to(parameters["covariances"], (len(means), *means.shape))


def log_normal_density(distances: Array, log_determinants: Array, n_tests: int) -> Array:
    """Return -(D² + log |Σ| + d log 2π) / 2, for squared Mahalanobis distances D² and d tests."""
    return -(log_determinants + distances + n_tests * np.log(2 * np.pi)) / 2


class GaussianTests(EMFactor, HoldsTests, MayBeIncomplete):
    """x | class k ~ N(μ_k, Σ_k), for the standardised scores x of the tests.

    Its parameters are "means" (tests, classes, batch) and "covariances" (tests, tests, classes or
    1, batch). `values` has shape (tests, rows), or (studies, tests, rows), in the user's units.
    It may hold NaN, and limits where `sides` is not 0: see `incomplete`.
    """

    def __init__(
        self,
        values: Array,
        counts: Array,
        scale: Scale,
        options: GaussianOptions,
        sides: Array | None = None,
    ) -> None:
        self.sides = sides
        self.has_gaps = bool(np.isnan(values.sum()))
        self.complete = sides is None and not self.has_gaps
        self._patterns: dict[tuple[int, int], list[Pattern]] = {}  # by a tile's rows
        self.values = values
        self.counts = counts
        self.scale = scale
        self.options = options
        self.n_tests = values.shape[-2]
        self.n_features = n_moments(self.n_tests)
        self.smallest_class = options.structure.block_size(self.n_tests) + 1
        rows, columns, _ = pairs(self.n_tests)
        self._product_weights = np.where(rows == columns, -0.5, -1.0)[:, None, None]

    def features(self, parameters: Parameters | None, tile: Tile) -> Array:
        return moment_features(self.filled(self.scale.forward(tile.of(self.values))))

    def filled(self, scores: Array) -> Array:
        """Put 0 in place of a missing score."""
        return np.where(np.isnan(scores), 0, scores) if self.has_gaps else scores

    def missing_results(
        self, features: Array, parameters: Parameters, tile: Tile
    ) -> IncompleteRows | None:
        key = tile.rows.start, tile.rows.stop
        if key not in self._patterns:
            missing = np.isnan(tile.of(self.values))
            sides = 0 if self.sides is None else tile.of(self.sides)
            self._patterns[key] = find_patterns(sides * self.scale.signs[:, None], missing)
        if not self._patterns[key]:
            return None
        scores = features[..., : self.n_tests, :]
        means = parameters["means"][..., tile.members]
        precisions = la.invert(parameters["covariances"][..., tile.members])[0]
        return IncompleteRows(
            [Excess(p, by_row(scores, p.rows), means, precisions) for p in self._patterns[key]]
        )

    def n_scores(self, working: bool) -> int:
        return self.n_tests

    def coefficients(self, parameters: Parameters) -> tuple[Array, Array]:
        """Expand the log density, with the precision P = Σ⁻¹ and d tests:

        -(log |Σ| + μᵀPμ + d log 2π) / 2  +  (Pμ)ᵀ x  -  xᵀPx / 2
        """
        d = self.n_tests
        means = parameters["means"]
        precisions, log_determinants = la.invert(parameters["covariances"])
        rows, columns, _ = pairs(d)
        slopes = np.empty((self.n_features, *means.shape[1:]))
        slopes[:d] = linear = la.apply(precisions, means)
        slopes[d:] = precisions[rows, columns] * self._product_weights
        return log_normal_density((linear * means).sum(axis=0), log_determinants, d), slopes

    def gradient(self, parameters: Parameters, statistics: Statistics) -> Parameters:
        """With the precision P and the scatter S_k = Σ_i (x_i - μ_k)(x_i - μ_k)ᵀ, the slopes are

        P (Σ x - n_k μ_k) in μ_k,  and  (P S_k P - n_k P) / 2 in Σ_k.
        """
        structure = self.options.structure
        means = parameters["means"]
        sizes = statistics.sizes
        totals = statistics.sums[: self.n_tests]
        precisions = la.invert(parameters["covariances"])[0]
        cross = (totals - sizes * means / 2)[:, None] * means[None]
        scatter = product_sums(statistics.sums, self.n_tests) - cross - cross.swapaxes(0, 1)
        sandwich = la.product(la.product(precisions, structure.merge(scatter)), precisions)
        return {
            "means": la.apply(precisions, totals - sizes * means),
            "covariances": (sandwich - structure.merge(sizes) * precisions) / 2,
        }

    def m_step(self, statistics: Statistics, shrinkage: float) -> Parameters:
        means, scatter = means_and_scatter(statistics.sizes, statistics.sums, self.n_tests)
        covariances = self.covariances(scatter, statistics.sizes, shrinkage)
        return {"means": means, "covariances": covariances}

    def covariances(self, scatter: Array, sizes: Array, shrinkage: float) -> Array:
        """Return Σ_k = (S_k + s Σ_pooled) / (n_k + s), for scatter S_k and shrinkage s.

        The covariance type first merges classes or zeroes entries, and `reg_covar` is added last.
        """
        structure = self.options.structure
        divisors = structure.merge(sizes - 1 if self.options.unbiased else sizes)
        scatter = structure.restrict(structure.merge(scatter), self.n_tests)
        if shrinkage:
            pooled = scatter.sum(axis=2, keepdims=True) / divisors.sum(axis=0)
            scatter = scatter + shrinkage * pooled
            divisors = divisors + shrinkage
        covariances = scatter / divisors
        la.diagonal(covariances)[: self.n_tests] += self.options.reg_covar
        return covariances

    def prior(self, fit: Statistics) -> GaussianPrior:
        n_subjects = fit.sizes.sum(axis=0, keepdims=True)
        pooled = fit.sums.sum(axis=1, keepdims=True)
        centre, scatter = means_and_scatter(n_subjects, pooled, self.n_tests)
        options = self.options
        return GaussianPrior(
            centre.ravel(),
            (scatter / n_subjects)[..., 0, 0],
            len(fit.sizes),
            options.structure,
            options.unlabelled,
        )

    def scores(self) -> Array:
        return self.filled(self.scale.forward(self.values))

    def classes(self, parameters: Parameters, labels: tuple[Any, ...]) -> NormalClasses:
        means = parameters["means"].transpose(2, 0, 1)
        sds = np.sqrt(la.diagonal(class_covariances(parameters))).transpose(2, 0, 1)
        powers = parameters["powers"].T if "powers" in parameters else None
        scale = self.scale.with_powers(powers)
        confusion = parameters["confusion"].T if "confusion" in parameters else None
        return NormalClasses(means, sds, parameters["proportions"].T, scale, labels, confusion)

    def class_order(self, statistics: Statistics) -> Array:
        """Order the classes by the mean of the sum of the scores."""
        return np.argsort(statistics.sums[: self.n_tests].sum(axis=0) / statistics.sizes, axis=0)

    def penalty(self, parameters: Parameters, shrinkage: float) -> Array:
        """Return what shrinkage s holds against an optimum.

        That is s Σ_k KL(N(0, Σ_pooled) ‖ N(0, Σ_k)) and, without labels, 4 min(s, 2) times the
        squared shortfall of each step between class means from 1/2. The highest likelihood of many
        starts often has a needle of a class, or tests that hardly rise from class to class.
        """
        covariances = class_covariances(parameters)
        means = parameters["means"]
        pooled = (covariances * parameters["proportions"]).sum(axis=2, keepdims=True)
        precisions, log_determinants = la.invert(covariances)
        traces = (precisions * pooled).sum(axis=(0, 1))
        divergences = (traces + log_determinants - la.invert(pooled)[1] - self.n_tests) / 2
        penalty = shrinkage * divergences.sum(axis=0)
        if self.options.unlabelled:
            order = np.argsort(means.sum(axis=0), axis=0)
            steps = np.diff(np.take_along_axis(means, order[None], axis=1), axis=1)
            shortfalls = np.minimum(steps - _FAIR_STEP, 0)
            penalty += 4 * min(shrinkage, 2) * (shortfalls**2).sum(axis=(0, 1))
        return penalty

    def collapsed(self, parameters: Parameters, subjects: Callable[[], Array]) -> Array:
        """A class has collapsed if it is flat in some direction, or half of it is one value."""
        precisions = la.diagonal(la.invert(parameters["covariances"])[0])
        floor = max(_FLAT, 2 * min(self.options.reg_covar, _FLAT))
        spread = (precisions > 0) & (precisions < 1 / floor)
        collapsed = np.logical_not(spread.all(axis=(0, 1)))
        if self._ties.size:
            expected = subjects()
            largest_tie = (expected @ self._ties).max(axis=-1)
            collapsed |= (largest_tie > expected.sum(axis=-1) / 2).any(axis=0)
        return collapsed

    def resolution(self, parameters: Parameters) -> Array:
        """Return the smallest variance in a class: given the other tests, if classes are latent."""
        covariances = parameters["covariances"]
        if self.options.unbiased:
            variances = la.diagonal(covariances)
        else:
            variances = 1 / la.diagonal(la.invert(covariances)[0])
        return np.minimum(variances.min(axis=(0, 1)), 1)

    @cached_property
    def _ties(self) -> Array:
        """Indicators (rows, values) of the values that 4 subjects and 2% of the study share."""
        columns = [np.zeros((len(self.counts), 0), dtype=bool)]
        simulated = self.values.ndim == 3
        values = self.values
        if not self.complete:  # a pile at a limit is no tie
            values = np.where(measured(values, self.sides), values, np.nan)
        for test in () if simulated else values:
            ordered = np.sort(test)
            if self.counts.max() < 3 and not (ordered[1:] == ordered[:-1]).any():
                continue
            levels, level = np.unique(test, return_inverse=True)
            subjects = np.bincount(level, self.counts)
            columns.append(test[:, None] == levels[subjects >= max(4, 0.02 * self.counts.sum())])
        return np.hstack(columns)
