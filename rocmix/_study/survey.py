"""Read a survey's weights and strata, and any subgroups."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._findings import Finding

_DOMINANT = 0.2  # of the total weight, held by one row's subject
_LITTLE_LEFT = 0.1  # Kish's effective size, as a share of the subjects


@dataclass(frozen=True)
class Survey:
    """What is said of the design. The weights themselves are in the study's counts and clusters."""

    weight: str | None  # the columns' names
    strata: str | None
    unit: str | None
    n_strata: int  # without any panel
    n_units: int  # with those that hold no usable subject
    unevenness: float  # Kish's n Σ w² / (Σ w)²

    @property
    def df(self) -> int:
        return max(self.n_units - self.n_strata, 1)

    def __str__(self) -> str:
        units = f"{self.n_units} units of {self.unit}" if self.unit else "no primary units"
        strata = f"{self.n_strata} strata of {self.strata}" if self.strata else "no strata"
        weights = f"the weights in {self.weight}" if self.weight else "equal weights"
        return f"{weights}, {strata} and {units}"


def read_survey_weights(weights: Array, name: str, counts: Array, in_survey: Array) -> Array:
    """Return (rows,) weights with a mean of 1 over the survey's subjects. A panel's are 1."""
    if (bad := in_survey & ~(np.isfinite(weights) & (weights >= 0))).any():
        what = "missing" if np.isnan(weights[bad][0]) else f"{weights[bad][0]:g}"
        raise ValueError(
            f"The survey weight {name!r} is {what} in row {bad.argmax()}, and unusable in "
            f"{bad.sum()} in all. It must be a number that is not negative. Give 0 to a subject "
            f"who is not of the survey, or name a code in missing_codes={{{name!r}: [...]}}."
        )
    total = weights[in_survey] @ counts[in_survey]
    if not total > 0:
        raise ValueError(f"Every survey weight in {name!r} is 0. Name the column of weights.")
    scaled = np.where(in_survey, weights * (counts[in_survey & (weights > 0)].sum() / total), 1.0)
    # To 11 digits, so that a change of the weights' unit cannot reorder or split equal subjects.
    mantissas, exponents = np.frexp(scaled)
    return np.ldexp(mantissas.round(11), exponents)


def weight_findings(weights: Array, counts: Array, name: str) -> Iterator[Finding]:
    """Say if a few of the survey's (rows,) weights dominate."""
    total = weights @ counts
    n_subjects = counts.sum()
    effective = total**2 / (weights**2 @ counts)
    if effective < _LITTLE_LEFT * n_subjects or weights.max() > max(_DOMINANT * total, 10):
        yield Finding(
            f"A few weights in {name!r} dominate: the largest is {weights.max() / total:.0%} of "
            f"the total, and the {n_subjects:.12g} subjects are worth about {effective:.0f}. The "
            f"limits may be too narrow.",
            "Check those weights, and consider trimming them.",
        )


def emptied_units(strata: Array, cluster: Array | None, counts: Array, used: Array) -> Array:
    """Return the (strata,) numbers of units that were drawn, but have no row that is `used`.

    They stay in the design with totals of 0, as in the estimate for a domain. The arrays are of
    the survey's input rows. A row whose stratum or cluster is -1 has no place in the design.

    Without clusters each subject is a unit. A count of 0 then leaves out one subject, unless the
    rows are a table of counts, where it is a cell that nobody fell in.
    """
    dropped = ~used & (strata >= 0)
    if not dropped.any():
        return np.zeros(0)
    if cluster is None:
        subjects = np.ceil(counts) if counts.max() > 1 else np.ones(len(counts))
        return np.bincount(strata[dropped], subjects[dropped])
    n_labels = cluster.max() + 1
    unit = strata * n_labels + cluster
    emptied = np.setdiff1d(unit[dropped & (cluster >= 0)], unit[used])
    return np.bincount(emptied // n_labels)
