"""Pointwise bands around a curve, whose height at each point is a measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array
from .._intervals import IntervalResult
from .._intervals.model import Model
from .._intervals.plan import AT_THE_EDGE
from .._measures import Measure
from ._style import colour

BAND_POINTS = (1 - np.cos(np.linspace(0, np.pi, 33)[1:-1])) / 2  # closer near the corners


def band_intervals(
    estimator: Any, level: float | None, method: Any, measures: Sequence[Measure]
) -> list[IntervalResult]:
    """Return a result for each point, or with no level none."""
    if level is None:
        return []
    bands = estimator._intervals(level, method, measures)
    # A band may well reach the edge in a corner, and have no width there.
    doubts = tuple(w for band in bands for w in band._draws.warnings if AT_THE_EDGE not in w)
    estimator._warn_of(replace(bands[0], warnings=doubts))
    return bands


def shade(ax: Any, places: Array, bands: Sequence[IntervalResult], test: int, n_tests: int) -> None:
    if bands:
        low, high = np.transpose([(i.low, i.high) for i in (b._at(test) for b in bands)])
        opacity = 0.3 / (n_tests + 1) ** 0.6
        ax.fill_between(places, low, high, color=colour(test), alpha=opacity, linewidth=0)


def band_notes(model: Model, bands: Sequence[IntervalResult], drawn: str) -> list[str]:
    """Say what the curves and the bands are."""
    notes = [f"{drawn}: {model.estimate_name}"] * (model.estimate_name != "estimate")
    if bands:
        methods = " or ".join(dict.fromkeys(band.method for band in bands))
        notes.append(f"Bands: pointwise {100 * bands[0].confidence_level:g}%, {methods}")
    return notes
