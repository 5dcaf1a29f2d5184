"""The probability that one subject from each class stands in the right order, in linear time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from math import factorial

import numpy as np

from .._checks import Array

Run = Callable[[tuple[int, ...]], Array]


def _before(values: Array) -> Array:
    """Return, at each level, the sum of the values at all lower levels."""
    sums = np.zeros_like(values)
    np.cumsum(values[..., :-1], axis=-1, out=sums[..., 1:])
    return sums


def _chains(run: Run, n_classes: int) -> Iterator[Array]:
    """Yield, for each class b, the weight of ordering classes 0 to b with b at each level.

    `run(classes)` is the weight of those classes all taking one level. A tie of r is in the
    right order with probability 1/r!.
    """
    below: list[Array | float] = [1.0]
    for b in range(n_classes):
        ending = below[b] * run((b,))
        for a in range(b):
            ending = ending + below[a] * run(tuple(range(a, b + 1))) / factorial(b - a + 1)
        yield ending
        if b < n_classes - 1:
            below.append(_before(ending))


def _independent(masses: Array) -> Run:
    """With one independent subject from each class, a tie's weight is the product of masses."""

    def run(classes: tuple[int, ...]) -> Array:
        if len(classes) == 1:
            return masses[:, classes[0]]
        return masses[:, classes[0] : classes[-1] + 1].prod(axis=1)

    return run


def ordered_share(masses: Array) -> Array:
    """Return the AUC or VUS of class distributions of shape (batch, classes, levels)."""
    *_, last = _chains(_independent(masses), masses.shape[1])
    return last.sum(axis=-1)


def ordered_share_gradient(masses: Array) -> Array:
    """Return the derivative of `ordered_share` in each mass, in the shape of `masses`.

    Where classes a to b tie at a level, the weight is (classes before a in order below it) times
    (classes after b in order above it) times their masses, over (b - a + 1)!.
    """
    n_classes = masses.shape[1]

    def partial_chains(ordered: Array) -> list[Array | float]:
        return [1.0, *map(_before, _chains(_independent(ordered), n_classes - 1))]

    below = partial_chains(masses)
    above = [np.flip(c, -1) if np.ndim(c) else c for c in partial_chains(masses[:, ::-1, ::-1])]
    gradient = np.zeros_like(masses)
    for a in range(n_classes):
        for b in range(a, n_classes):
            around = below[a] * above[n_classes - 1 - b] / factorial(b - a + 1)
            for k in range(a, b + 1):
                term = around
                for other in range(a, b + 1):
                    term = term if other == k else term * masses[:, other]
                gradient[:, k] += term
    return gradient


def ordered_share_of_distinct(overlap: Run, n_classes: int) -> Array:
    """Return the AUC or VUS over tuples of different subjects.

    A subject may have weight in several classes. `overlap(classes)` is, at each level, the sum
    over subjects of the product of their weights in those classes.
    """
    sums: dict[tuple[int, ...], Array] = {}

    def at_levels(classes: tuple[int, ...]) -> Array:
        if classes not in sums:
            sums[classes] = overlap(classes)
        return sums[classes]

    *_, last = _chains(_distinct(at_levels), n_classes)
    tuples = _distinct(lambda classes: at_levels(classes).sum(axis=-1))(tuple(range(n_classes)))
    return last.sum(axis=-1) / tuples


def _distinct(overlap: Run) -> Run:
    """Inclusion-exclusion over the classes that share the first class's subject."""
    return partial(_distinct_run, overlap, {})


def _distinct_run(
    overlap: Run, known: dict[tuple[int, ...], Array], classes: tuple[int, ...]
) -> Array:
    if classes not in known:
        first, *others = classes
        total = (-1) ** len(others) * factorial(len(others)) * overlap(classes)
        for size in range(len(others)):
            for sharing in combinations(others, size):
                rest = _distinct_run(overlap, known, tuple(k for k in others if k not in sharing))
                total += (-1) ** size * factorial(size) * overlap((first, *sharing)) * rest
        known[classes] = total
    return known[classes]
