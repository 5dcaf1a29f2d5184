"""Class distributions on the distinct values that were observed."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._checks import Array
from .._rounding import as_printed, count_below
from .base import ClassDistributions, OperatingPoints
from .ordering import ordered_share, ordered_share_of_distinct
from .thresholds import best_cuts


def sum_by(index: Array, size: int, values: Array) -> Array:
    """Add up the last axis within groups: (..., rows) to (..., size)."""
    flat = values.reshape(-1, len(index))
    places = index if len(flat) == 1 else (index + size * np.arange(len(flat))[:, None]).ravel()
    return np.bincount(places, flat.ravel(), size * len(flat)).reshape(*values.shape[:-1], size)


def cumulative(masses: Array) -> Array:
    """Return the share below each cut, from before the first level to after the last."""
    below = np.zeros((*masses.shape[:-1], masses.shape[-1] + 1))
    np.cumsum(masses, axis=-1, out=below[..., 1:])
    return below


@dataclass(frozen=True, eq=False)
class Levels:
    """One test's distinct values, oriented and sorted, and the level of each row.

    A row with no result is at one level past the last.
    """

    values: Array
    index: Array
    sign: float
    gaps: bool = False

    @classmethod
    def of(cls, column: Array, sign: float) -> Levels:
        oriented = sign * column
        if (oriented[1:] > oriented[:-1]).all():
            return cls(oriented, np.arange(len(column)), sign)
        values, index = np.unique(oriented, return_inverse=True)  # NaN comes once, and last
        gaps = bool(np.isnan(values[-1]))
        return cls(values[:-1] if gaps else values, index, sign, gaps)

    def by_row(self, values: Array) -> Array:
        """Turn (..., levels) values into (..., rows), with 0 where a row has no result."""
        if self.gaps:
            values = np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)
        return values.take(self.index, axis=-1)

    def total(self, values: Array) -> Array:
        """Add up (..., rows) values by level."""
        if self.gaps:
            return sum_by(self.index, len(self.values) + 1, values)[..., :-1]
        if len(self.values) == len(self.index):  # no ties, so it is only a change of order
            return values.take(self._rows, axis=-1).astype(float, copy=False)
        return sum_by(self.index, len(self.values), values)

    @cached_property
    def _rows(self) -> Array:
        """Without ties, the row at each level."""
        rows = np.empty_like(self.index)
        rows[self.index] = np.arange(len(rows))
        return rows

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value for name, value in vars(self).items() if name not in ("_rows", "usable")
        }

    def count_below(self, thresholds: Array) -> Array:
        """Return how many levels lie on the healthy side of each threshold, in the user's units.

        A level within rounding of a threshold equals it, and so is on its diseased side.
        """
        return count_below(self.values, self.sign * thresholds)

    @cached_property
    def usable(self) -> Array | slice:
        """Which cuts can be thresholds: not those between levels that differ only by rounding."""
        counts = self.count_below(self.cuts())
        usable = counts == np.arange(len(counts))
        usable[[0, -1]] = True
        return slice(None) if usable.all() else usable

    def cuts(self) -> Array:
        """Return thresholds in the user's units: between the levels, and just outside them."""
        values = self.values
        half = np.diff(values) / 2 if len(values) > 1 else np.maximum(np.abs(values), 1) / 2
        inner = values[1:] - half[: len(values) - 1]
        inner = np.where(inner > values[:-1], inner, values[1:])
        return self.sign * np.concatenate([values[:1] - half[0], inner, values[-1:] + half[-1]])


@dataclass(frozen=True, eq=False)
class DiscreteClasses(ClassDistributions):
    """Tied subjects count as if their order were random, so ROC points are joined by lines."""

    levels: tuple[Levels, ...]
    masses: tuple[Array, ...]  # per test (batch, classes, levels), summing to 1 in each class
    prevalence: Array
    labels: tuple[Any, ...]
    # Where one subject has weight in several classes: the (batch, rows) counts and each
    # subject's (batch, classes, rows) weights.
    subjects: tuple[Array, Array] | None = None
    # If tests have gaps: the (batch, tests, classes) shares among the subjects who have each.
    own_prevalence: Array | None = field(default=None, kw_only=True)

    @classmethod
    def of(
        cls,
        levels: tuple[Levels, ...],
        weights: Array,
        labels: tuple[Any, ...],
        subjects: tuple[Array, Array] | None = None,
    ) -> DiscreteClasses:
        """Build from the (batch, classes, rows) subjects of each row in each class."""
        sizes = _unless_empty(weights.sum(axis=-1))
        totals = (test.total(weights) for test in levels)
        own = None
        own_prevalence = None
        if any(test.gaps for test in levels):
            own = _unless_empty(subjects_by_test(levels, weights))
            own_prevalence = own / own.sum(axis=2, keepdims=True)
        masses = tuple(
            total / (sizes if own is None else own[:, j])[..., None]
            for j, total in enumerate(totals)
        )
        prevalence = sizes / sizes.sum(axis=1, keepdims=True)
        return cls(levels, masses, prevalence, labels, subjects, own_prevalence=own_prevalence)

    @property
    def n_tests(self) -> int:
        return len(self.levels)

    def volume(self) -> Array:
        return self._volume.copy()

    @cached_property
    def _volume(self) -> Array:
        """A fit's checks, its attributes and its interval all ask for it."""
        if self.subjects is None:
            return np.stack([ordered_share(masses) for masses in self.masses], axis=1)
        shares = [
            ordered_share_of_distinct(partial(self._overlap, test), len(self.labels))
            for test in self.levels
        ]
        return np.stack(shares, axis=1)

    def partial_volume(self, min_specificity: float, min_sensitivity: float = 0.0) -> Array:
        if min_specificity == min_sensitivity == 0:
            return self.volume()
        self._require_two_or_three_classes("A partial volume")
        volumes = [_partial(masses, min_specificity, min_sensitivity) for masses in self.masses]
        return np.stack(volumes, axis=1)

    def cdf(self, thresholds: Array) -> Array:
        shares = []
        for j, (test, masses) in enumerate(zip(self.levels, self.masses, strict=True)):
            cut = test.count_below(thresholds[:, j])
            below = cumulative(masses)
            own = np.take_along_axis(below, cut[:, None], -1)
            # A long sum misses 1 by more than rounding, which must not be left as a rate above.
            shares.append(np.where(own == below[..., -1:], 1.0, own))
        return np.stack(shares, axis=1)

    def sensitivity_at(self, specificity: Array) -> Array:
        return np.stack([roc_height(masses, specificity) for masses in self.masses], axis=1)

    def optimal_thresholds(self, criterion: str) -> Array:
        thresholds = [
            test.cuts()[test.usable][best_cuts(_monotone(masses)[..., test.usable], criterion)]
            for test, masses in zip(self.levels, self.masses, strict=True)
        ]
        return np.stack(thresholds, axis=1)

    def operating_points(self, test: int) -> OperatingPoints:
        levels = self.levels[test]
        below = cumulative(self.masses[test])
        return OperatingPoints(levels.cuts()[None], below, levels.sign * levels.values[None], True)

    def _usable(self, test: int) -> Array | slice:
        return self.levels[test].usable

    def _test_shares(self) -> Array:
        return super()._test_shares() if self.own_prevalence is None else self.own_prevalence

    def _overlap(self, test: Levels, classes: tuple[int, ...]) -> Array:
        """Return (batch, levels): Σ_i w_i Π_k (subject i's weight in class k), at each level."""
        assert self.subjects is not None
        product, weights = self.subjects
        for k in classes:
            product = product * weights[:, k]
        return test.total(product)


def subjects_by_test(levels: tuple[Levels, ...], weights: Array) -> Array:
    """Return the (batch, tests, classes) subjects with a result, given (batch, classes, rows)."""
    everybody = weights.sum(axis=-1)
    own = [weights @ (test.index < len(test.values)) if test.gaps else everybody for test in levels]
    return np.stack(own, axis=1)


def _unless_empty(sizes: Array) -> Array:
    """Make all the (..., classes) sizes NaN where one class is empty."""
    return np.where((sizes > 0).all(axis=-1, keepdims=True), sizes, np.nan)


def _monotone(masses: Array) -> Array:
    """Return proper CDFs even where a correction has made some masses negative."""
    below = cumulative(masses)
    if not (masses >= 0).all():
        below = np.maximum.accumulate(below, axis=-1)
    return np.clip(below, 0, 1, out=below)


def roc_height(masses: Array, specificity: Array) -> Array:
    """Return (batch, points): the ROC curve's height, by a line between its two nearest corners."""
    below = _monotone(masses[:, [0, -1]])
    healthy = below[:, 0]
    diseased = below[:, 1]
    specificity = as_printed(specificity)
    targets = specificity - 1e-12  # at a vertical step of the curve, take its top
    if len(targets) == 1:
        upper = (healthy < targets).sum(axis=1, keepdims=True)
    else:
        upper = np.array([row.searchsorted(targets) for row in healthy])
    upper = np.clip(upper, 1, healthy.shape[1] - 1)
    x0, x1, y0, y1 = (
        np.take_along_axis(cdf, upper - back, 1) for cdf in (healthy, diseased) for back in (1, 0)
    )
    along = np.clip((specificity - x0) / np.maximum(x1 - x0, 1e-300), 0, 1)
    return 1 - (y0 + along * (y1 - y0))


def _partial(masses: Array, p: float, q: float) -> Array:
    """Integrate (F1 - p)+ (1 - F3 - q)+ dF2, with each CDF linear across a level."""
    below = cumulative(masses)[..., :-1]
    lines = [(below[:, 0] - p, masses[:, 0])]
    if masses.shape[1] == 3:
        lines.append((1 - q - below[:, 2], -masses[:, 2]))
    low = np.zeros_like(below[:, 0])
    high = np.ones_like(below[:, 0])
    for start, slope in lines:
        zero = np.clip(-start / np.where(slope == 0, 1, slope), 0, 1)
        low = np.where(slope > 0, np.maximum(low, zero), low)
        high = np.where(slope < 0, np.minimum(high, zero), high)

    def height(along: Array) -> Array:
        return np.prod([np.maximum(start + slope * along, 0) for start, slope in lines], axis=0)

    simpson = (height(low) + 4 * height((low + high) / 2) + height(high)) / 6  # exact here
    return (simpson * np.maximum(high - low, 0) * masses[:, 1]).sum(axis=-1)
