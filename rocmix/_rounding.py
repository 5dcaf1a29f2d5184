"""The one rule for rounding: numbers that differ only by how a computer stores them are equal.

1. Two numbers are equal if they agree to 13 significant digits. Whole numbers must agree exactly.
2. A number in single precision stands for the decimal that it prints as: 5.6999998 is 5.7.
3. 5.4e-79 is 0, since that is how pandas reads the 0 of a SAS transport file.
4. A number within single precision of a bound, such as a probability's 0 or 1, is at the bound.
5. A rate within 1e-13 of 0 is 0, so a ratio of two such rates is undefined.

A study's results are never rounded against each other, so their ranks stay as they were given.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array

DIGITS = 13  # a double has 16, and a spreadsheet or a little arithmetic loses up to two
DOUBLE = 10.0**-DIGITS
SINGLE = 2 * float(np.finfo(np.float32).eps)
_SAS_ZERO = (5.39e-79, 5.41e-79)  # around 16⁻⁶⁵, with room for having been written to text


def with_true_zeros(values: Array) -> Array:
    """Return doubles with 0 in place of SAS's 5.4e-79. The caller's array is not changed."""
    zero = (values > _SAS_ZERO[0]) & (values < _SAS_ZERO[1])
    return np.where(zero, 0.0, values) if zero.any() else values


def as_printed(values: ArrayLike) -> Array:
    """Return doubles, with the decimal that it prints as for each number that a single can hold."""
    numbers = np.array(values, dtype=float)
    with np.errstate(over="ignore"):
        single = numbers.astype(np.float32) == numbers
    found, inverse = np.unique(numbers[single], return_inverse=True)
    numbers[single] = found.astype(np.float32).astype(str).astype(float)[inverse]
    return numbers


def rounded(value: float) -> float:
    """Return the one number that stands for all that equal this, for use as a key."""
    if value.is_integer():
        return value
    if _SAS_ZERO[0] < value < _SAS_ZERO[1]:
        return 0.0
    if abs(value) < 2**24 and float(single := np.float32(value)) == value:
        return float(str(single))
    short = float(f"{value:.{DIGITS}g}")
    return short if abs(short - value) < 0.25 else value


def slack(values: Array) -> Array:
    """Return how far a double may lie from each value and still equal it."""
    return np.minimum(DOUBLE * np.abs(values), 0.25)


def equal(first: ArrayLike, second: ArrayLike) -> Array:
    """Return where two arrays, which broadcast, differ only by rounding."""
    a, b = np.broadcast_arrays(np.atleast_1d(first).astype(float), np.asarray(second, dtype=float))
    with np.errstate(invalid="ignore"):  # infinity less infinity
        distance = np.abs(a - b)
        same = (a == b) | (distance <= slack(b))
        near = ~same & (distance < SINGLE * np.abs(b))
    if near.any():
        a = as_printed(a[near])
        b = as_printed(b[near])
        same[near] = np.abs(a - b) <= slack(b)
    return same


def as_known(values: Array, known: Array) -> Array:
    """Replace each of the (rows,) values by the nearest that is `known`, if the two are equal."""
    known = np.unique(known[~np.isnan(known)])
    if not len(known):
        return values
    place = np.searchsorted(known, values)
    below = known[np.maximum(place - 1, 0)]
    above = known[np.minimum(place, len(known) - 1)]
    nearest = np.where(values - below < above - values, below, above)
    return np.where(equal(values, nearest), nearest, values)


def count_below(results: Array, thresholds: Array) -> Array:
    """Return how many of the rising (results,) are below each threshold, and not equal to it.

    0 has no digits to agree with. So a threshold is 0 if it vanishes beside 1 and beside every
    result but 0, as does the 2e-16 in the middle of a grid from -1 to 1.
    """
    if (tiny := (np.abs(thresholds) < DOUBLE) & (thresholds != 0)).any():
        smallest = np.abs(results[results != 0]).min(initial=1.0)
        thresholds = np.where(tiny & (np.abs(thresholds) < DOUBLE * smallest), 0.0, thresholds)
    counts = np.searchsorted(results, thresholds - slack(thresholds))
    while (tied := (counts > 0) & equal(results[counts - 1], thresholds)).any():
        counts = counts - tied
    return counts


def as_probabilities(values: Array) -> Array:
    """Return the values, with 0 or 1 for each that only rounding has taken beyond it."""
    inside = np.clip(values, 0, 1)
    return np.where(np.abs(values - inside) <= SINGLE, inside, values)


def zero_if_empty(rates: Array) -> Array:
    """Return the rates, with 0 for each that is 0 but for rounding, as 1 - (0.7 + 0.2 + 0.1) is."""
    return np.where(np.abs(rates) <= DOUBLE, 0.0, rates)
