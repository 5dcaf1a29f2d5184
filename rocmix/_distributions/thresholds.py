"""Choose the best ordered thresholds among candidates."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._checks import Array

# Each criterion is a sum over the classes of a concave gain in the correct-classification rate.
CRITERIA: dict[str, Callable[[Array], Array]] = {
    "youden": lambda rate: rate,
    "closest": lambda rate: -((1 - rate) ** 2),
    "volume": lambda rate: np.log(np.maximum(rate, 1e-300)),
}
_TIE = 1e-15  # gains this close are equal, and the lower threshold wins


def best_cuts(below: Array, criterion: str) -> Array:
    """Return positions (..., classes - 1), given CDFs (..., classes, sorted candidates).

    Dynamic programming over the classes: `total[c]` is the best gain of the classes so far when
    the latest boundary is at candidate `c`.
    """
    gain = CRITERIA[criterion]
    *batch, n_classes, n_points = below.shape
    below = np.nan_to_num(below).reshape(-1, n_classes, n_points)
    total = gain(below[:, 0])
    choices = []
    for k in range(1, n_classes - 1):
        if criterion == "youden":
            previous = _running_best(total - below[:, k])
        else:
            previous = _concave_best(total, below[:, k], gain)
        rate = below[:, k] - np.take_along_axis(below[:, k], previous, 1)
        total = np.take_along_axis(total, previous, 1) + gain(rate)
        choices.append(previous)
    total = total + gain(1 - below[:, -1])
    cuts = [(total >= total.max(axis=1, keepdims=True) - _TIE).argmax(axis=1)[:, None]]
    for previous in reversed(choices):
        cuts.append(np.take_along_axis(previous, cuts[-1], 1))
    return np.hstack(cuts[::-1]).reshape(*batch, n_classes - 1)


def _running_best(values: Array) -> Array:
    record = np.diff(np.maximum.accumulate(values, axis=1), prepend=-np.inf) > _TIE
    return np.maximum.accumulate(record * np.arange(values.shape[1]), axis=1)


def _concave_best(total: Array, below: Array, gain: Callable[[Array], Array]) -> Array:
    """For each upper boundary, the best lower one.

    With a concave gain the best lower boundary never moves down as the upper moves up, so
    halving the range finds them all in O(n log n).
    """
    n_rows, n_points = total.shape
    best = np.zeros((n_rows, n_points + 2), dtype=int)  # with a sentinel at each end
    best[:, -1] = n_points - 1
    step = 1 << (n_points.bit_length() - 1)
    total = total.ravel()
    below = below.ravel()
    offset = np.arange(n_rows)[:, None] * n_points
    while step:
        place = np.arange(step, n_points + 1, 2 * step)
        first = best[:, place - step]
        last = np.minimum(best[:, np.minimum(place + step, n_points + 1)], place - 1)
        sizes = (last - first + 1).ravel()
        starts = np.cumsum(sizes) - sizes
        lower = np.arange(sizes.sum()) + np.repeat((first + offset).ravel() - starts, sizes)
        upper = np.repeat((place - 1 + offset).ravel(), sizes)
        value = total[lower] + gain(below[upper] - below[lower])
        wins = value >= np.repeat(np.maximum.reduceat(value, starts), sizes)
        winner = np.minimum.reduceat(np.where(wins, lower, total.size), starts)
        best[:, place] = winner.reshape(n_rows, -1) - offset
        step //= 2
    return best[:, 1:-1]
