"""Let a sample of a large study's rows stand for all of them."""

from __future__ import annotations

import numpy as np

from ...._checks import Array
from ...._study import Study
from .regressors import cheap_labels

_MOST_SORTED = 4  # columns


class Thinning:
    """A systematic sample of about `size` of some rows, with an equal part from each label.

    The rows are sorted into cells of their first columns, so the sample is a stratified one. A
    label with few rows keeps them all.
    """

    def __init__(self, study: Study, rows: Array, size: int) -> None:
        self.counts, self.groups = study.counts, [rows]
        self.each = size
        if len(rows) > size:
            rows = rows[_in_cells(study.values[rows, :_MOST_SORTED], size)]
            kinds = (cheap_labels(study) + (study.n_classes + 1) * study.labels.astype(int))[rows]
            self.groups = [rows[kinds == kind] for kind in np.unique(kinds)]
            self.each = -(-size // len(self.groups))
        self.totals = [self.counts[group].cumsum() for group in self.groups]

    @property
    def exact(self) -> bool:
        return all(len(group) <= self.each for group in self.groups)

    def sample(self, start: float = 0.5) -> tuple[Array, Array]:
        """Return the rows and the subjects that each stands for. `start` is in (0, 1)."""
        rows, counts = [], []
        for group, totals in zip(self.groups, self.totals, strict=True):
            if len(group) <= self.each:
                rows.append(group)
                counts.append(self.counts[group])
                continue
            spacing = totals[-1] / self.each
            rows.append(group[np.searchsorted(totals, spacing * (start + np.arange(self.each)))])
            counts.append(np.full(self.each, spacing))
        return np.concatenate(rows), np.concatenate(counts)


def thinned(study: Study, size: int, among: Array | None = None) -> tuple[Array, Array]:
    """Return one sample of the rows that `among` flags, or of all."""
    rows = np.arange(len(study.counts)) if among is None else np.flatnonzero(among)
    return Thinning(study, rows, size).sample()


def _in_cells(values: Array, size: int) -> Array:
    """Return an order by the quantile bins of all columns but the last, and then by the last."""
    cuts = np.linspace(0, 1, round(size ** (1 / values.shape[1])) + 1)[1:-1]
    bins = [np.searchsorted(np.quantile(column, cuts), column) for column in values.T[:-1]]
    return np.lexsort([values[:, -1], *reversed(bins)])
