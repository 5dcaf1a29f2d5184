"""Intervals as text."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._tables import format_pvalue
from .bounds import NOT_IDENTIFIED
from .interval import Interval


def format_optional(p: float) -> str:
    return "" if np.isnan(p) else format_pvalue(p)


def format_estimate(interval: Interval) -> str:
    """Return such as "0.968 (0.918, 0.986)"."""
    _, estimate, _, limits = format_numbers(vars(interval) | {"test": ""})
    return f"{estimate} {limits}"


def format_numbers(record: dict[str, Any]) -> list[str]:
    """Use three decimals, or as many more as it takes to tell the limits apart."""
    width = record["high"] - record["low"]
    digits = int(np.clip(np.ceil(-np.log10(width)) + 1, 3, 12)) if 1e-12 < width < np.inf else 3
    estimate, error, low, high = (
        f"{record[key]:.{digits}f}" for key in ("estimate", "standard_error", "low", "high")
    )
    if np.isnan(record["estimate"]) and not np.isnan(width):
        estimate, error = NOT_IDENTIFIED, ""
    return [record["test"], estimate, error, f"({low}, {high})"]
