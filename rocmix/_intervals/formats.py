"""Intervals as text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._tables import format_pvalue
from .bounds import NOT_IDENTIFIED
from .interval import Interval


def listed(names: Sequence[Any]) -> str:
    """Return such as "a, b and c"."""
    *first, last = map(str, names)
    return f"{', '.join(first)} and {last}" if first else last


def in_sentence(measure: str) -> str:
    """Return a measure's name as it stands within a sentence."""
    proper = measure.startswith(("AUC", "VUS", "Youden", "Brier", "F1"))
    return measure if proper else measure[0].lower() + measure[1:]


def in_words(interval: Interval, kind: str = "") -> str:
    """Return such as "0.968 (95% interval 0.918 to 0.986)", with or without the `kind`."""
    estimate, _, limits = format_interval(interval)
    return f"{estimate} ({f'{kind} {limits[1:]}'.strip().replace(', ', ' to ')}"


def format_optional(p: float) -> str:
    return "" if np.isnan(p) else format_pvalue(p)


def format_probability(interval: Interval) -> str:
    """Return the posterior probability of a value above the null, from the smaller tail."""
    below = interval.pvalue(alternative="greater")
    above = interval.pvalue(alternative="less")
    probability = above if above < 0.5 <= below else 1 - below
    return ">0.999" if probability > 0.999 else format_pvalue(probability)


def format_estimate(interval: Interval) -> str:
    """Return such as "0.968 (0.918, 0.986)"."""
    estimate, _, limits = format_interval(interval)
    return f"{estimate} {limits}"


def format_interval(interval: Interval) -> tuple[str, str, str]:
    """Return the cells of the estimate, its standard error and its limits."""
    measure = interval._source.measure if interval._source else ""
    return format_numbers(**interval._numbers(), measure=measure)


def _significant(value: float, digits: int) -> str:
    text = f"{value:#.{digits}g}"
    return f"{float(text):.0f}" if "e+" in text or not value else text.rstrip(".")


def format_numbers(
    estimate: float, standard_error: float, low: float, high: float, measure: str = ""
) -> tuple[str, str, str]:
    """Use three decimals, fewer from 100 upward, and as many as tell the limits apart.

    A likelihood ratio may be of any size, and so gets three significant digits.
    """
    width = high - low
    smallest = min(abs(low), abs(high))
    values = (estimate, standard_error, low, high)
    if "likelihood ratio" in measure:
        narrow = 0 < width < smallest / 10
        digits = int(np.ceil(np.log10(smallest / width))) + 2 if narrow else 3
        cells = [_significant(value, digits) for value in values]
    else:
        digits = 3 if not smallest >= 100 else 1 if smallest < 1000 else 0
        if max(1e-12, 1e-10 * min(smallest, 1)) < width < np.inf:
            digits = int(np.clip(np.ceil(-np.log10(width)) + 1, digits, 12))
        cells = [f"{value:.{digits}f}" for value in values]
    limits = f"({cells[2]}, {cells[3]})"
    if np.isnan(estimate) and not np.isnan(width):
        return NOT_IDENTIFIED, "", limits
    return cells[0], cells[1], limits
