"""Read a survey's weights and strata, and any subgroups."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from .._findings import Finding
from .columns import Column, is_missing, plain, read_numbers, spelling

NO_GROUP = -1
_MOST_SUBGROUPS = 200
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


def read_survey_weights(column: Column, name: str, counts: Array, in_survey: Array) -> Array:
    """Return (rows,) weights with a mean of 1 over the survey's subjects. A panel's are 1."""
    values = column.values
    if values.dtype == object:
        values = np.array(
            [np.nan if is_missing(value) else value for value in values], dtype=object
        )
    weights = read_numbers(
        f"The survey weight {name!r}", values, "say how many people each stands for"
    )
    if (bad := in_survey & ~(np.isfinite(weights) & (weights >= 0))).any():
        what = "missing" if np.isnan(weights[bad][0]) else f"{weights[bad][0]:g}"
        raise ValueError(
            f"The survey weight {name!r} is {what} in row {bad.argmax()}, and unusable in "
            f"{bad.sum()} in all. It must be a number that is not negative. Give 0 to a subject "
            f"who is not of the survey."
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
    total, n_subjects = weights @ counts, counts.sum()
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


def read_groups(
    column: Column, name: str, needed: Array, role: str
) -> tuple[Array, tuple[Any, ...]]:
    """Return each row's group, or `NO_GROUP`, and the groups' names in order.

    Case and spaces do not matter. Only the rows `needed` count.
    """
    values = column.values[needed]
    if values.dtype.kind in "biuf":
        distinct, inverse = np.unique(values, return_inverse=True)
        found = distinct.tolist()
    else:
        seen: dict[Any, int] = {}
        inverse = np.array([seen.setdefault(plain(v), len(seen)) for v in values], dtype=int)
        found = list(seen)
    keys = [None if is_missing(label) else spelling(label) for label in found]
    names: dict[Any, Any] = {}
    order = [spelling(level) for level in column.order or ()]
    pairs = ((key, label) for key, label in zip(keys, found, strict=True) if key is not None)
    for key, label in sorted(pairs, key=lambda pair: _rank(pair[0], pair[1], order)):
        whole = isinstance(label, float) and label.is_integer()
        names.setdefault(
            key, int(label) if whole else label.strip() if isinstance(label, str) else label
        )
    if role == "subgroup":
        _check_subgroups(tuple(names.values()), name, len(values))
    places = {key: place for place, key in enumerate(names)}
    groups = np.full(len(needed), NO_GROUP)
    groups[needed] = np.array([places.get(key, NO_GROUP) for key in keys], dtype=int)[inverse]
    return groups, tuple(names.values())


def _rank(key: Any, label: Any, order: list[Any]) -> tuple[Any, ...]:
    return order.index(key) if key in order else len(order), isinstance(key, str), key, str(label)


def _check_subgroups(names: tuple[Any, ...], name: str, n_rows: int) -> None:
    measured = any(isinstance(label, float) for label in names) and len(names) > 10
    numbers = not any(isinstance(label, str) for label in names)
    if measured or len(names) > _MOST_SUBGROUPS or (numbers and len(names) > max(n_rows / 100, 30)):
        raise ValueError(
            f"The subgroup column {name!r} looks continuous, with {len(names)} distinct values. "
            f"Cut it into a few groups first, as with pandas.cut. Up to {_MOST_SUBGROUPS} groups "
            f"can be named in words."
        )
    if len(names) < 2:
        raise ValueError(
            f"The subgroup column {name!r} has only the groups {list(names)}. Leave it out."
        )
