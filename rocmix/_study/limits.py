"""Results at a detection limit, which are known only to lie beyond it.

A *side* is -1 for a result below its limit, +1 for one above, and 0 for a measured one.
"""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from .._checks import Array
from .._findings import Finding
from .._rounding import SINGLE
from .names import by_test
from .notation import IN_WORDS

_PILE_SUBJECTS = 3
_PILE_SHARE = 0.02
_NEIGHBOURS = 10  # distinct values, which show how densely results lie beside a pile
_ABSENT_SUBJECTS = 5  # expected in a gap; none is seen by chance under 1 time in 50


def read_limits(stated: Any, names: tuple[str, ...], tests: Array, weights: Array) -> Array:
    """Return the (tests, 2) lower and upper limits, with -∞ and ∞ for none."""
    limits = np.tile([-np.inf, np.inf], (len(names), 1))
    if stated is None:
        return limits
    everyone = dict.fromkeys(range(len(names)), stated)
    entries = by_test("detection_limits", stated, names) if hasattr(stated, "items") else everyone
    for test, entry in entries.items():
        if isinstance(entry, str) and entry == "auto":
            limits[test] = _piles(tests[:, test], weights)
        elif entry is not None:
            limits[test] = _pair(entry, names[test])
    return limits


def _pair(entry: Any, name: str) -> tuple[float, float]:
    ends = list(entry) if isinstance(entry, list | tuple | np.ndarray) else []
    if len(ends) != 2 or not all(end is None or isinstance(end, Real) for end in ends):
        raise ValueError(
            f"The detection_limits of {name!r} must be (lower, upper), with None for an end that "
            f"has no limit, or 'auto'; got {entry!r}. Limits that differ between rows go in X, as "
            "text such as '<0.5'."
        )
    low, high = (
        far if end is None or np.isnan(end) else float(end)
        for end, far in zip(ends, (-np.inf, np.inf), strict=True)
    )
    if low >= high:
        raise ValueError(
            f"The detection_limits of {name!r} are {entry!r}, in the wrong order. Give (lower, "
            "upper) in the test's own units, whatever its direction."
        )
    return low, high


def _piles(column: Array, weights: Array) -> tuple[float, float]:
    """An end is a limit if 3 subjects and 2% of all share it, and more than share its neighbour."""
    present = ~np.isnan(column) & (weights > 0)
    values, level = np.unique(column[present], return_inverse=True)
    if len(values) < 3:
        return -np.inf, np.inf
    subjects = np.bincount(level, weights[present])
    piled = subjects[[0, -1]] >= max(_PILE_SUBJECTS, _PILE_SHARE * subjects.sum())
    piled &= subjects[[0, -1]] > subjects[[1, -2]]
    low = _lower_limit(values, subjects) if piled[0] else -np.inf
    high = -_lower_limit(-values[::-1], subjects[::-1]) if piled[1] else np.inf
    return low, high


def _lower_limit(values: Array, subjects: Array) -> float:
    """Return the limit behind a pile at the first of the rising (values,).

    Laboratories often write 0 or half the limit. Then a gap follows the pile, where the density of
    the next results would have put several subjects, and the limit lies at its far side.
    """
    near = values[1:-1][: _NEIGHBOURS + 1]
    if len(near) < 3:
        return values[0]
    step = np.diff(near).min()
    density = subjects[2 : len(near) + 1].sum() / np.ptp(near)
    absent = density * (near[0] - values[0] - step)
    if absent <= _ABSENT_SUBJECTS:
        return values[0]
    return near[0] - step / 2 if subjects[1] > 1 else near[0]  # a rounded result stays measured


def censor(
    tests: Array, sides: Array | None, limits: Array, names: tuple[str, ...]
) -> Array | None:
    """Move the (rows, tests) values at or past a limit onto it, in place. Return all the sides."""
    if sides is not None:
        sides = _limits_for_words(tests, sides, limits, names)
    if np.isinf(limits).all():
        return sides
    sides = np.zeros(tests.shape, np.int8) if sides is None else sides
    # In single precision 0.1 is 0.10000000149, which is still at a limit of 0.1.
    slack = SINGLE * np.abs(np.nan_to_num(limits, posinf=0, neginf=0))
    for side, limit, margin in zip((-1, 1), limits.T, slack.T, strict=True):
        past = (side * (tests - limit) >= -margin) & (sides != -side)
        np.copyto(tests, limit, where=past)
        sides[past] = side
    return sides if sides.any() else None


def _limits_for_words(tests: Array, sides: Array, limits: Array, names: tuple[str, ...]) -> Array:
    """Put results such as "ND" at their test's limit, in place, and return the plain sides."""
    for side, limit, example in zip((-1, 1), limits.T, ("0.5, None", "None, 250"), strict=True):
        words = sides == side * IN_WORDS
        for row, test in np.argwhere(words & np.isinf(limit))[:1]:
            raise ValueError(
                f"Column {names[test]!r} says in row {row} that a result is out of range, but not "
                "where the limit is, and a mixture needs that. Pass it, as in "
                f"detection_limits={{{names[test]!r}: ({example})}}."
            )
        np.copyto(tests, limit, where=words)
    return np.sign(sides)


def tie_at_limits(tests: Array, sides: Array, names: tuple[str, ...]) -> Iterator[Finding]:
    """Tie every value beyond a test's innermost limit, in place, and say if that loses any order.

    "<1" may be above or below a measured 0.7. Only tying both keeps the ranks right.
    """
    for column, own, name in zip(tests.T, np.sign(sides).T, names, strict=True):
        for side, word in ((-1, "below"), (1, "above")):
            if not (own == side).any():
                continue
            limit = side * (side * column[own == side]).min()
            beyond = side * column > side * limit
            column[beyond] = limit
            if beyond.any():
                yield Finding(
                    f"Column {name!r} has a limit of {limit:.10g}, and {beyond.sum()} other "
                    f"results {word} it, measured or under another limit. Their order is "
                    f"ambiguous, so all results {word} {limit:.10g} count as tied.",
                    "If a limit was mistyped, correct it.",
                )
