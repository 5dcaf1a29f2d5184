"""The difference between two intervals from separate samples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import check_level, warn
from .base import Draws, IntervalMethod, LimitsOnly, Quantity
from .bounds import WorstCase, terms_of
from .interval import Interval, Source, _limit


def compare(a: Interval, b: Interval, confidence_level: float | None = None) -> Interval:
    """Return the interval of `a` minus `b`, for two separate samples.

    Use it to ask whether a test does better in one group than in another. The two may come from
    any estimators and strategies. For two tests on the same subjects use ``ci[a, b]``.

    Parameters
    ----------
    a, b : Interval
        One row of each result, such as ``women["crp"]`` and ``men["crp"]``.
    confidence_level : float in (0, 1), optional
        The default is that of the two intervals.

    Returns
    -------
    Interval
        With `pvalue`, `noninferiority` and `equivalence`.

    Notes
    -----
    The limits are by the method of variance estimates recovery (Zou and Donner 2008), which keeps
    each interval's skew. The lower one is a - b - √((a - low_a)² + (high_b - b)²).

    Examples
    --------
    >>> from rocmix import EmpiricalROC, compare, datasets
    >>> results = []
    >>> for design, seed in (datasets.hsieh(1, 300), 0), (datasets.hsieh(2, 300), 1):
    ...     X, _, y = design.sample(seed)
    ...     results.append(EmpiricalROC().fit(X, y).confidence_interval())
    >>> difference = compare(results[0]["x1"], results[1]["x1"])
    >>> difference.low > 0, difference.pvalue() < 0.05
    (True, True)
    """
    source = _check_pair(a, b)
    if confidence_level is None and a.confidence_level != b.confidence_level:
        raise ValueError(
            f"The intervals have the levels {a.confidence_level:g} and {b.confidence_level:g}. "
            "Pass confidence_level to choose one."
        )
    level = a.confidence_level if confidence_level is None else confidence_level
    check_level(level)
    a_low, a_high = a._quantity.bounds
    b_low, b_high = b._quantity.bounds
    quantity = Quantity(
        Draws(np.array([a.estimate, b.estimate])),
        np.array([1.0, -1.0]),
        (a_low - b_high, a_high - b_low),
        a.estimate - b.estimate,
        float(np.hypot(a.standard_error, b.standard_error)),
        None,
    )
    name = " - ".join(f"({each.name})" if " - " in each.name else each.name for each in (a, b))
    method: IntervalMethod = RecoveredVariances(a, b)
    if np.isnan(quantity.estimate):
        method = WorstCase(terms_of(a, 1) + terms_of(b, -1))
    return Interval._build(name, level, 0.0, quantity, method, source)


@dataclass(frozen=True, eq=False)
class RecoveredVariances(LimitsOnly):
    """Limits of a difference from the limits of its two parts."""

    a: Interval
    b: Interval

    def _limit(self, quantity: Quantity, z: float) -> float:
        """The squares keep their signs: near z = 0 a limit may be past its estimate."""
        a = self.a
        b = self.b
        reach = np.array(
            [
                _limit(a._method, a._quantity, z) - a.estimate,
                b.estimate - _limit(b._method, b._quantity, -z),
            ]
        )
        total = float(reach @ np.abs(reach))
        return quantity.estimate + float(np.sign(total) * np.sqrt(abs(total)))

    def _least_tail(self, quantity: Quantity) -> float:
        return max(each._method._least_tail(each._quantity) for each in (self.a, self.b))


def _check_pair(a: Interval, b: Interval) -> Source:
    for each in (a, b):
        if not isinstance(each, Interval):
            raise TypeError(
                "compare takes one row of each result, as in compare(women['crp'], men['crp']); "
                f"got a {type(each).__name__}."
            )
        if np.isinf(each.estimate):
            raise ValueError(f"The estimate of {each.name!r} is infinite, so it has no difference.")
    if a._source is None or b._source is None:
        raise ValueError(
            "An Interval that rocmix 0.1 saved on its own does not record its measure. Take it "
            "from its result again, as ci[test]."
        )
    results = [each._source.result or each._quantity.draws for each in (a, b) if each._source]
    if results[0] is results[1]:
        raise ValueError(
            "These are two rows of one result, so they are paired: the same subjects gave both. "
            f"Use ci[{a.name!r}, {b.name!r}], which allows for that."
        )
    if a._source.measure != b._source.measure:
        raise ValueError(
            f"The intervals are of different measures: {a._source.measure}, and "
            f"{b._source.measure}. Ask both estimators for the same one."
        )
    if a._quantity.if_equal != b._quantity.if_equal:
        raise ValueError("One interval is of a test and the other of a difference. Take two alike.")
    if a._source.sample is not None and a._source.sample == b._source.sample:
        warn(
            "The two samples have exactly the same results. If they are the same subjects, compare "
            "does not apply: fit the tests together, and use ci[a, b]."
        )
    for each in (a, b):
        if each.high - each.low <= 1e-12 * abs(each.high):
            warn(f"The interval of {each.name!r} has no width, so the difference's is too narrow.")
    return Source(a._source.measure)
