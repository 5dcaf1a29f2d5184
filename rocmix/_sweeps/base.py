"""Intervals along a range of one assumption, and where each conclusion changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._checks import Array, as_floats
from .._intervals import IntervalResult
from .._intervals.formats import format_estimate
from .._tables import Block, Heading, Report, Table, make_frame, warning_blocks
from .._types import Library

# A limit at any value of the assumption: `limit_at(value, row, "low" or "high")`.
LimitAt = Callable[[float, int, str], float]


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Report):
    _parameter: ClassVar[str]
    _axis: ClassVar[str]
    values: Array
    results: tuple[IntervalResult, ...]
    nulls: dict[str, float]
    tipping_points: dict[str, tuple[float, ...]]

    def to_frame(self, library: Library = "pandas") -> Any:
        """Return every result's table in one "pandas" or "polars" frame, by the swept value."""
        pairs = zip(self.values, self.results, strict=True)
        records = [{self._parameter: v, **row} for v, result in pairs for row in result._records()]
        return make_frame(records, library)

    def _remarks(self) -> list[Block]:
        return []

    def _blocks(self) -> list[Block]:
        first = self.results[0]
        rows = [
            [f"{value:g}", *(format_estimate(i) for i in result)]
            for value, result in zip(self.values, self.results, strict=True)
        ]
        blocks: list[Block] = [
            Heading(f"{first.measure} with {first._kind}s: {first.method}"),
            Table([self._parameter, *(interval.name for interval in first)], rows, n_left=0),
        ]
        for name, points in self.tipping_points.items():
            where = ", ".join(f"{point:.2f}" for point in points)
            outcome = f"changes at {where}" if points else "is the same over the whole range"
            blocks.append(f"{name}: the conclusion against {self.nulls[name]:.3g} {outcome}.")
        return [
            *blocks,
            *self._remarks(),
            *warning_blocks(dict.fromkeys(w for r in self.results for w in r.warnings)),
        ]


def read_grid(values: ArrayLike) -> Array:
    grid = np.unique(as_floats("values", values))
    if len(grid) < 2:
        raise ValueError(f"values must hold at least two different numbers; got {values!r}.")
    return grid


def conclusions(
    grid: Array, results: Sequence[IntervalResult], null: float | None, limit_at: LimitAt
) -> tuple[dict[str, float], dict[str, tuple[float, ...]]]:
    """Return each interval's null, and the values at which one of its limits crosses that."""

    def gap(value: float, row: int, limit: str, target: float) -> float:
        return limit_at(value, row, limit) - target

    nulls = {}
    tipping = {}
    for row, interval in enumerate(results[0]):
        target = null if null is not None and row < len(results[0].names) else interval._null
        if target is None:
            continue
        points = []
        for limit, side in (("low", 1), ("high", -1)):
            which = row, limit, target
            for left, right in pairwise(grid.tolist()):
                if (side * gap(left, *which) > 0) != (side * gap(right, *which) > 0):
                    points.append(float(brentq(gap, left, right, which, xtol=2e-3)))
        nulls[interval.name] = target
        tipping[interval.name] = tuple(sorted(points))
    return nulls, tipping
