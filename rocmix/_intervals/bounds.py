"""Limits for a quantity of which the data give only a range."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from .base import Draws, IntervalMethod, LimitsOnly, Quantity
from .interval import Interval, _limit

NOT_IDENTIFIED = "not identified"


class Ends(NamedTuple):
    """A quantity's intervals in the two worst cases. If it is identified, they are the same."""

    least: Interval
    greatest: Interval


@dataclass(frozen=True, eq=False)
class WorstCase(LimitsOnly):
    """The limits of Imbens and Manski (2004), for a weighted sum of quantities with ranges.

    Each end has the limit of its own strategy. With several terms their ends and limits add up,
    which can only be too wide.
    """

    terms: Sequence[tuple[float, Ends]]
    two_sided: bool = True

    @property
    def span(self) -> tuple[float, float]:
        """The range in this sample, with no sampling error."""
        low, high = (sum(w * end.estimate for w, end in self._side(side)) for side in (-1, 1))
        return low, high

    def interval(self, like: Interval) -> Interval:
        """Return the interval with no estimate, which has the name, level and null of `like`."""
        own = like._quantity
        draws = Draws(np.full(len(own.contrast), np.nan))
        quantity = Quantity(draws, own.contrast, own.bounds, np.nan, np.nan, None)
        blank = replace(like, estimate=np.nan, standard_error=np.nan)
        return replace(blank, _quantity=quantity, _method=self)._with()

    def _side(self, side: float) -> list[tuple[float, Interval]]:
        """Return each weight, with the end that takes the sum down (-1) or up (1)."""
        return [(w, ends.greatest if w * side > 0 else ends.least) for w, ends in self.terms]

    def _limit(self, quantity: Quantity, z: float) -> float:
        side = 1 if z > 0 else -1
        c = abs(z)
        if self.two_sided:
            low, high = self.span
            error = max(
                sum(abs(w) * end.standard_error for w, end in self._side(each)) for each in (-1, 1)
            )
            c = critical_value(c, (high - low) / error if 0 < error < np.inf else 0.0)
        limit = sum(
            w * _limit(end._method, end._quantity, c * side * np.sign(w))
            for w, end in self._side(side)
        )
        return (
            side * np.inf if np.isnan(limit) else side * max(side * limit, side * self.span[z > 0])
        )

    def _least_tail(self, quantity: Quantity) -> float:
        return max(end._method._least_tail(end._quantity) for _, ends in self.terms for end in ends)

    def _one_sided(self) -> IntervalMethod:
        return replace(self, two_sided=False)


def critical_value(z: float, width: float) -> float:
    """Solve Φ(c + width) - Φ(-c) = 2 Φ(z) - 1, for a range of this width in standard errors.

    The truth can be near only one end of a wide range, so c falls from 1.96 to 1.64.
    """

    def surplus(c: float) -> float:
        return float(ndtr(-c - width) + ndtr(-c) - 2 * ndtr(-z))

    if not surplus(z) < 0:
        return z
    return float(brentq(surplus, 0, z)) if surplus(0) > 0 else 0.0


def terms_of(interval: Interval, weight: float) -> list[tuple[float, Ends]]:
    """Return the terms of any interval, times a weight."""
    if isinstance(interval._method, WorstCase):
        return [(weight * w, ends) for w, ends in interval._method.terms]
    return [(weight, Ends(interval, interval))]


def methods_behind(interval: Interval) -> list[IntervalMethod]:
    """Return the strategies that gave an interval's two limits."""
    return [end._method for _, ends in terms_of(interval, 1) for end in ends]


def range_note(rows: Sequence[Interval]) -> str:
    """Give the sample's range of each row that is not identified, or "" if there is none."""
    spans = [
        "{} from {:.3f} to {:.3f}".format(row.name, *row._method.span)
        for row in rows
        if isinstance(row._method, WorstCase)
    ]
    if not spans:
        return ""
    return (
        f"Not identified: the data allow {'; '.join(spans)}. The limits add sampling error to "
        "those worst cases (Imbens and Manski 2004)."
    )
