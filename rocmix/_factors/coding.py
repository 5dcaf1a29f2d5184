"""A study's results as levels, and class distributions on those levels."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array
from .._distributions import DiscreteClasses, Levels
from .._study import Study, find_label

MISSING = -1


@dataclass(frozen=True, eq=False)
class PopulationClasses(DiscreteClasses):
    """Class distributions that several populations share, each with its own prevalence."""

    populations: tuple[Any, ...] = field(kw_only=True)
    by_population: Array = field(kw_only=True)  # (batch, populations, classes)

    def _prevalence_in(self, population: Any) -> Array:
        if not self.populations:
            return super()._prevalence_in(population)
        return self.by_population[:, find_label(population, self.populations, "population")]


@dataclass(frozen=True, eq=False)
class Coding:
    """Each test's results from the healthiest, and the populations, as the study had them.

    Arrays by level are padded to the most levels that any test has.
    """

    levels: tuple[Levels, ...]
    groups: Array  # the encoded values of the population's column
    populations: tuple[Any, ...]  # their names; none if there is no such column
    names: tuple[str, ...]

    @classmethod
    def of(cls, study: Study) -> Coding:
        seen = (np.unique(column[~np.isnan(column)]) for column in study.tests.T)
        groups, layout = np.unique(study.covariates), study.layout
        populations = tuple(layout.decode(layout.covariates[0], group) for group in groups)
        return cls(tuple(map(Levels.of, seen, study.signs)), groups, populations, study.names)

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
        columns = zip(self.levels, values.T, self.names, strict=False)
        return np.array([_places(t.sign * column, t.values, name) for t, column, name in columns])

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
        """Take rates (batch, classes, tests, levels), prevalence (batch, populations, classes) and
        the populations' shares (batch, populations).
        """
        masses = tuple(rates[:, :, j, :size] for j, size in enumerate(self.n_levels))
        overall = np.einsum("bg,bgk->bk", shares, prevalence)
        extra: dict[str, Any] = {"populations": self.populations, "by_population": prevalence}
        return PopulationClasses(self.levels, masses, overall, labels, **extra)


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
