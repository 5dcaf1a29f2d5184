"""The independent units of a study whose subjects come in clusters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from .._checks import Array


@dataclass(frozen=True, eq=False)
class Clusters:
    """Models never see the clusters: they are a way to weight the study's rows together.

    A survey's are its primary units, or else its subjects. Their members are then weights, and
    a unit may have none: it was drawn, and so belongs to the design, whatever became of its rows.
    """

    name: str
    members: csr_array  # (clusters, rows): the subjects of each kind in each cluster
    strata: Array | None = None  # (clusters,) in a survey
    copies: Array | None = None  # (clusters,) how many equal units of a survey each stands for

    @classmethod
    def of(cls, name: str, cluster: Array, row: Array, subjects: Array) -> Clusters:
        """Build from each input row's cluster number, its row in the study, and its weight."""
        return cls(name, csr_array((subjects, (cluster, row)))).subset(slice(None))

    @cached_property
    def _by_row(self) -> csc_array:
        return csc_array(self.members)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_by_row"}

    def __len__(self) -> int:
        return self.members.shape[0]

    def subset(self, rows: Array | slice) -> Clusters:
        """Keep some of the study's rows, and the clusters that have any. A survey keeps all."""
        members = self.members if isinstance(rows, slice) else csr_array(self._by_row[:, rows])
        occupied = np.diff(members.indptr) > 0
        if occupied.all():
            return replace(self, members=members)
        if self.strata is None or self.copies is None:
            return Clusters(self.name, members[occupied])
        kept = Clusters(self.name, members[occupied], self.strata[occupied], self.copies[occupied])
        return kept.with_emptied(np.bincount(self.strata[~occupied], self.copies[~occupied]))

    def with_emptied(self, emptied: Array) -> Clusters:
        """Add a survey's (strata,) numbers of units that hold no row. Within one they are equal."""
        assert self.strata is not None and self.copies is not None
        strata = np.flatnonzero(emptied)
        if not len(strata):
            return self
        members = csr_array(vstack([self.members, csr_array((len(strata), self.members.shape[1]))]))
        copies = np.append(self.copies, emptied[strata])
        return Clusters(self.name, members, np.append(self.strata, strata), copies)

    @property
    def n_units(self) -> float:
        """The units that hold any subject."""
        return len(self) if self.copies is None else float(self.copies[self.sizes > 0].sum())

    @property
    def sizes(self) -> Array:
        return self.members.sum(axis=1)

    @property
    def typical_size(self) -> float:
        """Σ m² / Σ m: the design effect if subjects of a cluster were all the same (Kish 1965)."""
        sizes = self.sizes
        subjects = sizes if self.copies is None else sizes * self.copies
        return float(subjects @ sizes / subjects.sum())

    def sizes_among(self, rows: Array) -> Array:
        """Return each cluster's subjects among the rows that are flagged."""
        return self._by_row[:, rows].sum(axis=1)

    def totals(self, values: Array) -> Array:
        """Add up (outputs, rows) values of one subject over each cluster: (outputs, clusters)."""
        return np.array([self.members @ own for own in values])

    def weights(self, multiples: Array) -> Array:
        """Turn (batch, clusters) multiples of whole clusters into (batch, rows) weights."""
        return np.ascontiguousarray((self.members.T @ multiples.T).T)
