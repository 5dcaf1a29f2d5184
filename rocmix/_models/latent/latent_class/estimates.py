"""The posterior draws that a fit with dependence="auto" keeps, and the estimates from them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...._checks import Array
from ...._factors.coding import PopulationClasses
from ...._parallel import batch_size
from ...._study import UNVERIFIED, Study, distinct_rows
from .structure import PatternParameters, Structure

_PREDICTING_DRAWS = 400  # a probability's Monte Carlo error is then about 1/20 of its posterior SD


@dataclass(frozen=True, eq=False)
class PosteriorFit:
    """Draws of the classes. Their masses are left out, as a continuous test's take much room."""

    structure: Structure  # as sampled
    spacing: float
    whole: PopulationClasses
    groups: PopulationClasses | None  # the same draws, with each subgroup's own prevalence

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
        """
        coding = self.structure.coding
        at = self.whole
        assert at.rates is not None
        assert at.loadings is not None
        assert at.dependence is not None
        group = coding.population(values)
        by_group = at.by_population
        if self.groups is not None and not coding.populations:
            group = values[:, -1].astype(int)
            by_group = self.groups.by_population
        prevalences = np.concatenate([by_group, at.prevalence[:, None]], axis=1)  # -1 is the whole

        first, pattern = distinct_rows([group, *coding.codes(values)])
        rows = replace(
            study,
            values=values[first],
            labels=np.full(len(first), UNVERIFIED),
            counts=np.ones(len(first)),
        )
        likelihood = self.structure.pooled.likelihood(rows, self.spacing)
        n_draws = len(at.rates)
        used = np.linspace(0, n_draws - 1, min(n_draws, _PREDICTING_DRAWS)).astype(int)
        step = batch_size(likelihood.n_nodes * study.n_classes * len(first))
        total = np.zeros((len(first), study.n_classes))
        for some in np.split(used, range(step, len(used), step)):
            equal = np.ones((len(some), 1, study.n_classes))
            tests = PatternParameters(equal, at.rates[some], at.loadings[some], at.dependence[some])
            f = likelihood.responsibilities(tests.for_factors()).transpose(1, 2, 0)
            joint = prevalences[some][:, group[first]] * (f + 1e-300)
            total += (joint / joint.sum(axis=2, keepdims=True)).sum(axis=0)
        return total[pattern] / len(used)


def median_shares(draws: Array) -> Array:
    """Return the medians of (draws, ..., classes) shares, scaled to add up to 1."""
    medians = np.median(draws, axis=0)
    return np.asarray(medians / medians.sum(axis=-1, keepdims=True))
