"""Maximise a smooth function from a batch of starts at once, by BFGS.

SciPy's optimisers take one start at a time, and a bootstrap has thousands.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._checks import Array
from .._parallel import count_step

# Takes points (batch, size) and weights (batch, rows). Returns values (batch,) and gradients.
Function = Callable[[Array, Array], tuple[Array, Array]]

_LONGEST_STEP = 2.0  # in any coordinate
_MOST_EVALUATIONS = 1500
_QUIET_STEPS = 3  # in a row, each with a gain below the tolerance, end a member's climb


def maximise(
    function: Function, starts: Array, weights: Array, tol: float, scales: Array | float = 1.0
) -> tuple[Array, Array]:
    """Return the points and their values. A step that gains too little is cut to a third.

    The first guess at minus the Hessian's inverse is 10 / subjects, times the (size,) `scales`.
    """
    points = starts.copy()
    values, gradients = function(starts, weights)
    n_batch, size = starts.shape
    inverses = np.eye(size) * scales * (10 / weights.sum(axis=1))[:, None, None]
    lengths = np.ones(n_batch)
    quiet = np.zeros(n_batch, dtype=int)
    active = np.flatnonzero(np.isfinite(values) & (size > 0))
    for _ in range(_MOST_EVALUATIONS):
        if not len(active):
            break
        count_step()
        steps = np.einsum("bij,bj->bi", inverses[active], gradients[active])
        reach = np.abs(steps).max(axis=1) / _LONGEST_STEP
        steps *= (lengths[active] / np.maximum(reach, 1))[:, None]
        new_values, new_gradients = function(points[active] + steps, weights[active])
        gains = new_values - values[active]
        better = gains >= 1e-4 * np.einsum("bi,bi->b", steps, gradients[active])  # Armijo's rule
        moved = active[better]
        changes = gradients[moved] - new_gradients[better]
        inverses[moved] = _updated(inverses[moved], steps[better], changes)
        points[moved] += steps[better]
        values[moved] = new_values[better]
        gradients[moved] = new_gradients[better]
        quiet[moved] = np.where(gains[better] < tol, quiet[moved] + 1, 0)
        lengths[active] = np.where(better, 1, lengths[active] / 3)
        active = active[(quiet[active] < _QUIET_STEPS) & (lengths[active] > 1e-7)]
    return points, values


def _updated(inverses: Array, s: Array, y: Array) -> Array:
    """Return (I - ρ s yᵀ) H (I - ρ y sᵀ) + ρ s sᵀ, with ρ = 1 / sᵀy.

    Where the function curves the wrong way along s, H is doubled instead.
    """
    curvature = np.einsum("bi,bi->b", s, y)
    usable = curvature > 1e-300
    rho = (usable / np.where(usable, curvature, 1))[:, None]
    hy = np.einsum("bij,bj->bi", inverses, y)
    half = rho * (s * (1 + rho * (y * hy).sum(axis=1, keepdims=True)) / 2 - hy)
    change = half[:, :, None] * s[:, None]
    return (inverses + change + change.swapaxes(1, 2)) * np.where(usable, 1, 2)[:, None, None]
