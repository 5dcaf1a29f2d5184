"""Let a sample of a large study's rows stand for all of them.

The sample is stratified and systematic. Within a stratum of N subjects, put in some order, it takes
the subjects at (start + i) N / m for i = 0, ..., m - 1, and each then stands for N / m subjects.
The more alike neighbours are in that order, the smaller is the sampling error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._checks import Array
from .._study import Study

_MOST_SORTED_COLUMNS = 4  # with more, a sample of a few thousand has too few bins for each


class Thinning:
    """A plan for a stratified systematic sample.

    Parameters
    ----------
    study : Study
    strata : sequence of ndarray
        The rows of each stratum, in the order along which to sample.
    sizes : sequence of int
        How many rows to take from each. A stratum with no more rows than that keeps them all.
    """

    def __init__(self, study: Study, strata: Sequence[Array], sizes: Sequence[int]) -> None:
        self.study = study
        self.strata = strata
        self.sizes = sizes
        self.cumulative_counts = [study.counts[rows].cumsum() for rows in strata]

    @classmethod
    def by_label(cls, study: Study, rows: Array, size: int) -> Thinning:
        """Plan about `size` of these rows, with an equal part for each combination of labels."""
        if len(rows) <= size:
            return cls(study, [rows], [size])
        rows = rows[_order_by_cells(study.values[rows, :_MOST_SORTED_COLUMNS], size)]
        kinds = study.labels[rows].astype(int)
        if study.fallible is not None:
            kinds = (study.n_classes + 1) * kinds + study.fallible[rows]
        strata = [rows[kinds == kind] for kind in np.unique(kinds)]
        size_of_each = int(np.ceil(size / len(strata)))
        return cls(study, strata, [size_of_each] * len(strata))

    @property
    def exact(self) -> bool:
        """Whether every row is kept."""
        return all(len(rows) <= size for rows, size in zip(self.strata, self.sizes, strict=True))

    def sample(self, start: float = 0.5) -> tuple[Array, Array]:
        """Return the rows taken, which may repeat, and the subjects that each stands for.

        `start` is in (0, 1). If it is uniform at random, weighted sums are unbiased.
        """
        taken = []
        counts = []
        for rows, size, reached in zip(
            self.strata, self.sizes, self.cumulative_counts, strict=True
        ):
            if len(rows) <= size:
                taken.append(rows)
                counts.append(self.study.counts[rows])
            else:
                spacing = reached[-1] / size
                taken.append(rows[np.searchsorted(reached, spacing * (start + np.arange(size)))])
                counts.append(np.full(size, spacing))
        return np.concatenate(taken), np.concatenate(counts)

    def as_study(self) -> Study:
        """Return the sample as a study with as many subjects, and each row once."""
        counts = np.bincount(*self.sample())
        rows = np.flatnonzero(counts)
        return replace(self.study.subset(rows), counts=counts[rows])


def thinned(study: Study, size: int, among: Array | None = None) -> tuple[Array, Array]:
    """Return `Thinning.by_label`'s sample of the rows that `among` flags, or of all."""
    rows = np.arange(len(study.counts)) if among is None else np.flatnonzero(among)
    return Thinning.by_label(study, rows, size).sample()


def _order_by_cells(values: Array, size: int) -> Array:
    """Order (rows, columns) by the quantile bins of all columns but the last, then by the last."""
    n_bins = round(size ** (1 / values.shape[1]))
    cuts = np.linspace(0, 1, n_bins + 1)[1:-1]
    bins = [np.searchsorted(np.quantile(column, cuts), column) for column in values.T[:-1]]
    return np.lexsort([values[:, -1], *reversed(bins)])
