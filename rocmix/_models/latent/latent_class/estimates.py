"""The posterior draws that a fit with dependence="auto" keeps, and the estimates from them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from ...._checks import Array
from ...._factors.coding import Coding, PopulationClasses
from ...._factors.covariates import RegressionClasses, Term, regressors
from ...._parallel import batch_size
from ...._study import UNVERIFIED, Study, distinct_rows
from .structure import PatternParameters, Structure

_PREDICTING_DRAWS = 400  # a probability's Monte Carlo error is then about 1/20 of its posterior SD
_FEW_PATTERNS = 64  # in a study whose predictions can afford every draw


@dataclass(frozen=True, eq=False)
class PosteriorFit:
    """Draws of the classes. Their masses are left out, as a continuous test's take much room."""

    structure: Structure  # as sampled
    spacing: float
    whole: PopulationClasses
    groups: PopulationClasses | None  # the same draws, with each subgroup's own prevalence
    terms: tuple[Term, ...] = ()

    def draws(self, of_groups: bool = False) -> PopulationClasses:
        """Return the draws with their masses."""
        at = self.whole
        assert at.rates is not None
        assert at.shares is not None
        rebuilt = self.structure.coding.classes(at.rates, at.by_population, at.shares, at.labels)
        return replace(self.groups if of_groups and self.groups else at, masses=rebuilt.masses)

    @cached_property
    def median(self) -> PopulationClasses:
        """A batch of one, with the pointwise median of each distribution function."""
        draws = self.draws()
        below = (np.median(each.cumsum(axis=2), axis=0, keepdims=True) for each in draws.masses)
        return PopulationClasses(
            draws.levels,
            tuple(np.diff(each, axis=2, prepend=0) for each in below),
            median_shares(draws.prevalence)[None],
            draws.labels,
            populations=draws.populations,
            by_population=median_shares(draws.by_population)[None],
        )

    def class_probabilities(self, study: Study, values: Array) -> Array:
        """Return (rows, classes): the mean over the draws of π_k f_k / Σ π f.

        f is the probability of a row's results in each class, and π the prevalence of its
        population or subgroup, which is the last column of `values`, or else of the whole study.
        With covariates it is from `row_prevalences`.
        """
        coding = self.structure.coding
        at = self.whole
        assert at.rates is not None
        assert at.loadings is not None
        assert at.dependence is not None
        group = coding.population(values)
        by_group = at.by_population
        if self.groups is not None and not (coding.populations or self.terms):
            group = values[:, -1].astype(int)
            by_group = self.groups.by_population
        prevalences = np.concatenate([by_group, at.prevalence[:, None]], axis=1)  # -1 is the whole

        x = np.nan_to_num(regressors(self.terms, values), nan=np.inf)
        first, pattern = distinct_rows([group, *coding.codes(values), *x.T])
        rows = replace(
            study,
            values=values[first],
            labels=np.full(len(first), UNVERIFIED),
            counts=np.ones(len(first)),
        )
        likelihood = self.structure.pooled.likelihood(rows, self.spacing)
        n_draws = len(at.rates)
        n_used = n_draws if len(study.values) <= _FEW_PATTERNS else min(n_draws, _PREDICTING_DRAWS)
        used = np.linspace(0, n_draws - 1, n_used).astype(int)
        step = batch_size(likelihood.n_nodes * study.n_classes * len(first))
        total = np.zeros((len(first), study.n_classes))
        for some in np.split(used, range(step, len(used), step)):
            equal = np.ones((len(some), 1, study.n_classes))
            tests = PatternParameters(equal, at.rates[some], at.loadings[some], at.dependence[some])
            f = likelihood.responsibilities(tests.for_factors()).transpose(1, 2, 0)
            if self.terms:
                before = row_prevalences(at, coding, self.terms, rows.values, some)
            else:
                before = prevalences[some][:, group[first]]
            joint = before * (f + 1e-300)
            total += (joint / joint.sum(axis=2, keepdims=True)).sum(axis=0)
        return total[pattern] / len(used)


def row_prevalences(
    at: PopulationClasses,
    coding: Coding,
    terms: tuple[Term, ...],
    values: Array,
    members: Array | slice = slice(None),
) -> Array:
    """Return the (members, rows, 2) class probabilities, given the covariates and no result.

    A row with no population gets the mean over the populations, at its covariates. One that lacks a
    covariate gets the prevalence of its population, or of the whole study.
    """
    assert isinstance(at, RegressionClasses)
    assert at.shares is not None
    group = coding.population(values)
    effects = at.slopes[members] @ regressors(terms, values).T
    diseased = expit(at.intercepts[members][:, group] + effects)
    if (new := group < 0).any():
        populations = zip(at.shares[members].T, at.intercepts[members].T, strict=True)
        diseased[:, new] = sum(
            w[:, None] * expit(a[:, None] + effects[:, new]) for w, a in populations
        )
    means = np.column_stack([at.by_population[members, :, 1], at.prevalence[members, 1]])
    diseased = np.where(np.isnan(effects), means[:, group], diseased)
    return np.stack([1 - diseased, diseased], axis=2)


def median_shares(draws: Array) -> Array:
    """Return the medians of (draws, ..., classes) shares, scaled to add up to 1."""
    medians = np.median(draws, axis=0)
    return np.asarray(medians / medians.sum(axis=-1, keepdims=True))
