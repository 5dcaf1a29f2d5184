"""A study's results as levels, and class distributions on those levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array
from .._distributions import DiscreteClasses, Levels
from .._study import Study, distinct_rows, find_label
from .binormal import Assay

MISSING = -1


@dataclass(frozen=True, eq=False)
class PopulationClasses(DiscreteClasses):
    """Class distributions that several populations share, each with its own prevalence."""

    populations: tuple[Any, ...] = field(kw_only=True)
    by_population: Array = field(kw_only=True)  # (batch, populations, classes)
    shares: Array | None = field(default=None, kw_only=True)  # (batch, populations)
    loadings: Array | None = field(default=None, kw_only=True)  # (batch, classes, tests)
    dependence: Array | None = field(default=None, kw_only=True)  # (batch, classes, pairs)
    rates: Array | None = field(default=None, kw_only=True)  # (batch, classes, tests, levels)

    def _prevalence_in(self, population: Any) -> Array:
        if not self.populations:
            return super()._prevalence_in(population)
        return self.by_population[:, find_label(population, self.populations, "population")]


@dataclass(frozen=True, eq=False)
class Coding:
    """Each test's results from the healthiest, and the populations, as the study had them.

    Arrays by level are padded to the most levels that any test has. A continuous test's levels are
    its bins.
    """

    levels: tuple[Levels, ...]
    groups: Array  # the encoded values of the population's column
    populations: tuple[Any, ...]  # their names; none if there is no such column
    names: tuple[str, ...]
    assays: tuple[tuple[int, Assay], ...] = ()  # the continuous tests, each after its position

    @classmethod
    def of(cls, study: Study, continuous: Sequence[int] = ()) -> Coding:
        levels = []
        assays = []
        for j, (column, sign) in enumerate(zip(study.tests.T, study.signs, strict=True)):
            seen = ~np.isnan(column)
            if j in continuous and seen.any():
                assays.append((j, Assay.of(column[seen], sign, study.counts[seen])))
                levels.append(assays[-1][1].bins)
            else:
                levels.append(Levels.of(np.unique(column[seen]), sign))
        groups = np.unique(study.covariates)
        layout = study.layout
        populations = tuple(layout.decode(layout.covariates[0], group) for group in groups)
        return cls(tuple(levels), groups, populations, study.names, tuple(assays))

    @cached_property
    def continuous(self) -> Array:
        """Shape (tests,): which are continuous."""
        return np.isin(np.arange(len(self.levels)), [j for j, _ in self.assays])

    @property
    def binned(self) -> Coding:
        """The same, with each continuous test reported on its bins."""
        coarse = ((j, replace(a, levels=a.bins, level_scores=a.scores)) for j, a in self.assays)
        return replace(self, assays=tuple(coarse))

    @property
    def yes_no(self) -> Array:
        return self.n_levels == 2

    @property
    def n_populations(self) -> int:
        return max(len(self.groups), 1)

    @cached_property
    def n_levels(self) -> Array:
        return np.array([len(test.values) for test in self.levels])

    @cached_property
    def exists(self) -> Array:
        """Shape (tests, levels): which places are not padding."""
        return np.arange(max(self.n_levels.max(), 2)) < self.n_levels[:, None]

    @cached_property
    def severity(self) -> Array:
        """Shape (tests, levels): from 0 at a test's healthiest level to 1 at its last."""
        return (
            self.exists
            * np.arange(self.exists.shape[1])
            / np.maximum(self.n_levels - 1, 1)[:, None]
        )

    def codes(self, values: Array) -> Array:
        """Return (tests, rows) level numbers, or `MISSING`."""
        codes = []
        for j, (test, column) in enumerate(zip(self.levels, values.T, strict=False)):
            oriented = test.sign * column
            if self.continuous[j]:
                bins = np.searchsorted(test.values[1:], oriented, side="right")
                codes.append(np.where(np.isnan(column), MISSING, bins))
            else:
                codes.append(_places(oriented, test.values, self.names[j]))
        return np.array(codes)

    def merged(self, study: Study) -> tuple[Study, Array]:
        """Return one row for each pattern that this coding tells apart, and each row's pattern."""
        keys = [*self.codes(study.values), self.population(study.values), study.labels]
        first, pattern = distinct_rows(keys)
        patterns = replace(study, clusters=None).subset(first)
        return replace(patterns, counts=np.bincount(pattern, study.counts)), pattern

    def values(self, codes: Array) -> Array:
        """Undo `codes`, giving (rows, tests)."""
        columns = zip(self.levels, codes, strict=True)
        return np.column_stack([np.append(t.sign * t.values, np.nan)[c] for t, c in columns])

    def indicators(self, values: Array) -> Array:
        """Return (tests, levels, rows). A missing result has no level, and so drops out."""
        return self.codes(values)[:, None] == np.arange(self.exists.shape[1])[:, None]

    def population(self, values: Array) -> Array:
        """Return (rows,) population numbers, or `MISSING`."""
        if not self.populations:
            return np.zeros(len(values), dtype=int)
        return _places(values[:, -1], self.groups, "population")

    def classes(
        self, rates: Array, prevalence: Array, shares: Array, labels: tuple[Any, ...]
    ) -> PopulationClasses:
        """Return the class distributions, with a continuous test's bins spread over its levels.

        `rates` is (batch, classes, tests, levels), `prevalence` is (batch, populations, classes),
        and the populations' `shares` are (batch, populations).
        """
        levels = list(self.levels)
        masses = [rates[:, :, j, :size] for j, size in enumerate(self.n_levels)]
        for j, assay in self.assays:
            levels[j] = assay.levels
            masses[j] = assay.masses(masses[j])
        overall = np.einsum("bg,bgk->bk", shares, prevalence)
        return PopulationClasses(
            tuple(levels),
            tuple(masses),
            overall,
            labels,
            shares=shares,
            rates=rates,
            populations=self.populations,
            by_population=prevalence,
        )


def _places(column: Array, known: Array, name: str) -> Array:
    places = np.minimum(np.searchsorted(known, column), len(known) - 1)
    absent = np.isnan(column)
    unseen = (known[places] != column) & ~absent
    if unseen.any():
        raise ValueError(
            f"Row {unseen.argmax()} has a value of {name!r} that no subject had in fit. Correct "
            "it, or set it to NaN to do without it."
        )
    return np.where(absent, MISSING, places)
