"""The independent units of a study whose subjects come in clusters."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from .._checks import Array
from .._findings import Finding
from .columns import is_missing, spelling

_SPARE = re.compile(r"(?<![\d.])0+(?=\d)|(?<=\D)\s+")  # leading zeros, and spaces as in "p 7"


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


def read_clusters(column: Array, name: str, used: Array) -> tuple[Array, tuple[Finding, ...]]:
    """Return each row's cluster number or -1, and any doubt. Only the rows `used` need a cluster.

    The numbers follow the labels' order, so that row order cannot matter. Spaces around a label do
    not count. Case and leading zeros do, as they can tell codes apart.
    """
    if column.dtype.kind in "biuf":
        absent = np.isnan(column) if column.dtype.kind == "f" else np.zeros(len(column), bool)
    else:
        absent = np.array([is_missing(value) or spelling(value) is None for value in column])
        column = np.array([_text(value) for value in column])
    if (needed := absent & used).any():
        raise ValueError(
            f"The cluster column {name!r} is missing in {needed.sum()} rows, the first being row "
            f"{needed.argmax()}. Give each such row its cluster, or a new label if it stands alone."
        )
    labels, numbers = np.unique(column, return_inverse=True)
    numbers[absent] = -1
    return numbers, _near_twins(labels.tolist(), name) if column.dtype.kind == "U" else ()


def _near_twins(labels: list[str], name: str) -> tuple[Finding, ...]:
    seen: dict[str, str] = {}
    for label in labels:
        twin = seen.setdefault(_SPARE.sub("", label.casefold()), label)
        if twin != label:
            return (
                Finding(
                    f"The cluster column {name!r} has both {twin!r} and {label!r}, which count as "
                    "two clusters.",
                    "If they are one, spell them alike, or the intervals are too narrow.",
                ),
            )
    return ()


def _text(label: object) -> str:
    """7 and 7.0 are one label."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label).strip()
