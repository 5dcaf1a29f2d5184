"""A prevalence whose log odds are linear in covariates (Dayton and Macready 1988).

Subject i, of population g and with the covariates x, has the odds o = exp(α_g + x · β) of disease.
Given the tests' parameters its pattern has the probabilities f_0 and f_1 in the two classes, and so

    L_i = (f_0 + o f_1) / (1 + o)

As in `populations`, f comes as (2, batch, patterns) `probabilities`. So the tests and their
dependence cost what they do without covariates, and each subject adds a few operations.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from .._checks import Array
from .._distributions.discrete import sum_by
from .._study import distinct_rows
from .coding import PopulationClasses
from .default_priors import SLOPE_SD

_FARTHEST = 30.0  # log odds, beyond which a subject's class is as good as certain
_CELL_WIDTH = 0.7  # of a standardised x, over the fourth root of the subjects
_BLOCK = 512  # rows at once, whose (rows, batch) arrays stay in the processor's cache


class Term(NamedTuple):
    """One regressor: a numeric column, or the indicator of one level of a categorical one."""

    name: str
    position: int  # of its column, among the study's values
    level: float | None  # encoded
    centre: float
    scale: float
    against: str = ""  # the name of a level's reference


def regressors(terms: tuple[Term, ...], values: Array) -> Array:
    """Return the (rows, terms) standardised x of a study's (rows, columns) values. Gaps stay."""
    x = np.empty((len(values), len(terms)))
    for j, term in enumerate(terms):
        column = values[:, term.position]
        if term.level is not None:
            column = np.where(np.isnan(column), np.nan, column == term.level)
        x[:, j] = (column - term.centre) / term.scale
    return x


@dataclass(frozen=True, eq=False)
class RegressionClasses(PopulationClasses):
    """Classes with their regression. A population's prevalence is the mean over its subjects."""

    intercepts: Array = field(kw_only=True)  # α: (batch, populations)
    slopes: Array = field(kw_only=True)  # β: (batch, terms), of the standardised x


class Partials(NamedTuple):
    in_probabilities: Array  # (2, batch, patterns)
    in_intercepts: Array  # (batch, populations)
    in_slopes: Array  # (batch, terms)


class _Block(NamedTuple):
    """Some consecutive rows. The sparse matrices sum them by population and by pattern."""

    rows: slice
    x: Array
    population: Array
    pattern: Array
    by_population: Any
    by_pattern: Any


class LogisticPrevalence:
    """The likelihood of rows with (rows, terms) `x`, and (rows,) `population` and `pattern`.

    `intercepts` are (batch, populations), `slopes` (batch, terms) and `weights` (batch or 1, rows).
    """

    def __init__(self, x: Array, population: Array, pattern: Array, shape: tuple[int, int]) -> None:
        """`shape` holds the numbers of populations and of patterns."""
        self.blocks = []
        for first in range(0, len(x), _BLOCK):
            rows = slice(first, first + _BLOCK)
            groups = population[rows], pattern[rows]
            by_population, by_pattern = map(_summing, groups, shape)
            self.blocks.append(_Block(rows, x[rows], *groups, by_population, by_pattern))

    def row_log_likelihoods(
        self, probabilities: Array, intercepts: Array, slopes: Array, precision: type = float
    ) -> Iterator[tuple[slice, Array]]:
        """Yield some rows at a time, with their (rows, batch) log L_i."""
        healthy, diseased = np.ascontiguousarray(probabilities.swapaxes(1, 2), precision)
        for block, odds in self._odds(intercepts, slopes, precision):
            mixed = healthy.take(block.pattern, 0) + odds * diseased.take(block.pattern, 0)
            yield block.rows, np.log(mixed / (1 + odds))

    def partials(
        self,
        probabilities: Array,
        intercepts: Array,
        slopes: Array,
        weights: Array,
        precision: type = float,
    ) -> Partials:
        """Return the derivatives of Σ w log L.

        In a subject's log odds it is w (P(disease | results, x) - P(disease | x)).
        """
        healthy, diseased = np.ascontiguousarray(probabilities.swapaxes(1, 2), precision)
        in_probabilities = np.zeros((2, *healthy.shape))
        in_intercepts = np.zeros(intercepts.T.shape)
        in_slopes = np.zeros(slopes.T.shape)
        for block, odds in self._odds(intercepts, slopes, precision):
            w: Array = weights[:, block.rows].T.astype(precision)
            f_1 = diseased.take(block.pattern, 0)
            in_healthy = w / (healthy.take(block.pattern, 0) + odds * f_1)
            in_diseased = in_healthy * odds
            in_log_odds = in_diseased * f_1 - w * odds / (1 + odds)
            in_probabilities[0] += block.by_pattern @ in_healthy
            in_probabilities[1] += block.by_pattern @ in_diseased
            in_intercepts += block.by_population @ in_log_odds
            in_slopes += block.x.T.astype(precision) @ in_log_odds
        return Partials(in_probabilities.swapaxes(1, 2), in_intercepts.T, in_slopes.T)

    def prevalences(self, intercepts: Array, slopes: Array, weights: Array) -> tuple[Array, Array]:
        """Return the (batch, populations) means of o / (1 + o), and the sizes Σ w.

        A population that a resample has emptied keeps the prevalence of its intercept.
        """
        cases, sizes = np.zeros((2, *intercepts.T.shape))
        for block, odds in self._odds(intercepts, slopes):
            w = weights[:, block.rows].T
            cases += block.by_population @ (w * odds / (1 + odds))
            sizes += block.by_population @ w
        means = np.divide(cases.T, sizes.T, out=expit(intercepts), where=sizes.T > 0)
        return means.clip(0, 1), sizes.T

    def _odds(
        self, intercepts: Array, slopes: Array, precision: type = float
    ) -> Iterator[tuple[_Block, Array]]:
        """Yield each block with its (rows, batch) odds."""
        alpha: Array = np.ascontiguousarray(intercepts.T, precision)
        beta: Array = np.ascontiguousarray(slopes.T, precision)
        for block in self.blocks:
            log_odds = np.dot(block.x.astype(precision), beta) + alpha.take(block.population, 0)
            yield block, np.exp(log_odds.clip(-_FARTHEST, _FARTHEST, out=log_odds), out=log_odds)


def in_cells(
    x: Array, population: Array, pattern: Array, counts: Array
) -> tuple[Array, Array, Array, Array]:
    """Return the same four for cells of rows whose x are nearly equal, each at its mean x.

    The error in a log-likelihood is of the order of the cells' squared width, which is made to fall
    as a standard error does. That serves to steer a Hamiltonian path, and for a mean prevalence.
    """
    width = _CELL_WIDTH * counts.sum() ** -0.25
    first, cell = distinct_rows([population, pattern, *np.floor(x.T / min(width, 0.25))])
    totals = np.bincount(cell, counts)
    means = sum_by(cell, len(first), x.T * counts) / totals
    return means.T, population[first], pattern[first], totals


def _summing(group: Array, n_groups: int) -> Any:
    """Return the sparse (groups, rows) indicators."""
    ones = np.ones(len(group), np.float32)
    return csr_array((ones, (group, np.arange(len(group)))), shape=(n_groups, len(group)))


def slopes_prior(slopes: Array) -> tuple[Array, Array]:
    """Return the (batch,) log density of independent normal slopes, and its gradient."""
    return -(slopes**2).sum(axis=1) / (2 * SLOPE_SD**2), -slopes / SLOPE_SD**2
