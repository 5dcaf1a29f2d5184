"""The derivative of a measure in the subjects of each class at each level of a test."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checks import Array
from .._distributions import DiscreteClasses
from .._distributions.discrete import sum_by
from .._parallel import batch_size
from .base import Measure

_BLOCKS = 256  # a numerical derivative moves at most this many groups of neighbouring levels
_STEP = 1e-6


def row_gradient(
    classes: DiscreteClasses, test: int, measure: Measure, sizes: Array, own_sizes: Array
) -> Array:
    """Return (batch, classes, rows): the derivative of one test's value in a row's subjects.

    `sizes` holds the (batch, classes) subjects, and `own_sizes` those who have the test. With a
    measure's own gradient g in the masses m, it is (g - Σ g m) / (class size). With one in the
    shares of all subjects, it is that over their number. Otherwise it is the
    sum of two forward differences: in the masses, and in the class shares.
    """
    masses = classes.masses[test]
    levels = classes.levels[test]
    gradient = measure._mass_gradient(classes, test)
    if gradient is not None:
        gradient -= np.einsum("bkl,bkl->bk", gradient, masses)[..., None]
        return levels.by_row(gradient / own_sizes[..., None])
    gradient = measure._share_gradient(classes, test)
    if gradient is not None:
        return levels.by_row(gradient / own_sizes.sum(axis=1)[:, None, None])
    base = replace(classes, subjects=None)
    here = measure(base)[:, test]
    changes = []
    for k in range(sizes.shape[1]):
        changes.append(
            measure(replace(base, prevalence=_grown(base.prevalence, k)))[:, test] - here
        )
    in_shares = (np.column_stack(changes) / _STEP / sizes)[..., None]
    if not measure._uses_results:
        return np.broadcast_to(in_shares, (*sizes.shape, len(levels.index)))
    return levels.by_row(_slopes(base, test, measure, here) / own_sizes[..., None]) + in_shares


def _grown(shares: Array, k: int) -> Array:
    """Return the (..., classes) shares after class k has grown by the step."""
    shares = shares * (1 + _STEP * (np.arange(shares.shape[-1]) == k))
    return shares / shares.sum(axis=-1, keepdims=True)


def _slopes(base: DiscreteClasses, test: int, measure: Measure, here: Array) -> Array:
    """Return (batch, classes, levels): the change as a class grows in one block of levels."""
    masses = base.masses[test]
    n_batch, n_classes, n_levels = masses.shape
    block = np.arange(n_levels)
    if n_levels > _BLOCKS:
        heights = np.cumsum(np.nansum(np.abs(masses), axis=(0, 1)))
        block = np.unique((heights / heights[-1] * _BLOCKS).astype(int), return_inverse=True)[1]
    n_blocks = block[-1] + 1
    # Within a block, mass is added where the class already has some.
    shape = np.abs(np.nan_to_num(masses)) + 1e-12
    shape /= sum_by(block, n_blocks, shape)[..., block]
    slopes = np.empty((n_batch, n_classes, n_blocks))
    width = batch_size(masses.size * len(base.masses) * 4)
    for k in range(n_classes):
        for first in range(0, n_blocks, width):
            blocks = np.arange(first, min(first + width, n_blocks))
            moved = [np.tile(m, (len(blocks), 1, 1)) for m in base.masses]
            added = _STEP * shape[:, k] * (block == blocks[:, None, None])
            moved[test][:, k] = (moved[test][:, k] + added.reshape(-1, n_levels)) / (1 + _STEP)
            own = base.own_prevalence
            there = replace(
                base,
                masses=tuple(moved),
                prevalence=np.tile(base.prevalence, (len(blocks), 1)),
                own_prevalence=own if own is None else np.tile(_grown(own, k), (len(blocks), 1, 1)),
            )
            slopes[:, k, blocks] = (measure(there)[:, test].reshape(-1, n_batch) - here).T / _STEP
    return slopes[..., block] * (1 + _STEP)  # which is exact for a rate
