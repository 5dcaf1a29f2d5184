"""How the results of EM move with each subject's weight."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import _linalg as la
from .._checks import Array, check_limit
from .._parallel import batch_size
from .likelihood import Likelihood
from .parameters import take
from .tiles import combine, join_features

# Turns states (state, batch) into the wanted values (outputs, batch).
Values = Callable[[Array], Array]


def influence(likelihood: Likelihood, state: Array, weights: Array, values: Values) -> Array:
    """Return (batch, outputs, rows) derivatives of the values g at converged states s.

    A state is a fixed point s = F(s, w) of the EM step. By the implicit function theorem,

        dg/dw_i = (dg/ds) (I - dF/ds)⁻¹ (dF/dw_i)

    where dF/dw_i is subject i's features times its responsibilities, passed through
    `Likelihood.improve`. The derivatives in s are central differences.
    """
    size = batch_size(len(state) * (weights.shape[1] + len(state)))
    parts = [
        _influence(likelihood, state[:, i : i + size], weights[i : i + size], values)
        for i in range(0, len(weights), size)
    ]
    return np.concatenate(parts)


def _influence(likelihood: Likelihood, state: Array, weights: Array, values: Values) -> Array:
    n_batch = len(weights)
    parameters = likelihood.parameters(state)
    step = difference_step(likelihood, state)

    def em_step(moved: Array) -> Array:
        rows = np.broadcast_to(weights, (moved.shape[1] // n_batch, *weights.shape))
        return likelihood.em_step(moved, rows.reshape(-1, weights.shape[1]))[0]

    def improve(moved: Array) -> Array:
        owners = take(parameters, np.arange(moved.shape[1]) % n_batch)
        return likelihood.improve(moved.reshape(-1, likelihood.n_classes, moved.shape[1]), owners)

    adjoint = central_differences(values, state, step)  # (batch, state, outputs)
    if not likelihood.closed_form:  # or else dF/ds is 0
        em_slopes = central_differences(em_step, state, step)
        adjoint = la.solve(np.eye(len(state)) - em_slopes, adjoint)
    if not likelihood.fixed_features:
        sums = likelihood.working_sums(parameters, weights)[0]
        adjoint = central_differences(improve, sums.reshape(-1, n_batch), step) @ adjoint
    adjoint = adjoint.reshape(n_batch, -1, likelihood.n_classes, adjoint.shape[-1])
    adjoint = adjoint.transpose(3, 2, 0, 1)  # (outputs, classes, batch, features)

    responsibilities = likelihood.responsibilities(parameters)
    result = np.empty((n_batch, len(adjoint), weights.shape[1]))
    for tile in likelihood.tiles(n_batch):
        members = tile.members
        rows = tile.rows
        features = likelihood.features(parameters, tile)
        missing_results = likelihood.missing_results(features, parameters, tile)
        features = join_features(likelihood.working_features(features, parameters, tile))
        changes: list[tuple[Array, Array]] = []
        if missing_results:  # such a subject brings its expected features
            scores, first = likelihood.incomplete_scores(features, not likelihood.fixed_features)
            changes = missing_results.changes(scores)
        for output, coefficients in enumerate(adjoint):
            by_class = combine(coefficients[:, members], features)
            for incomplete, change in changes:
                own = coefficients[:, members, first : first + len(change)]
                by_class[..., incomplete] += np.einsum("kbf,fkbr->kbr", own, change)
            by_class *= responsibilities[:, members, rows]
            result[members, output, rows] = by_class.sum(axis=0)
    return result


def difference_step(likelihood: Likelihood, state: Array) -> Array:
    """Return (batch,): a change in the sums that is small even against the tightest class."""
    parameters = likelihood.parameters(state)
    step = 1e-4 * likelihood.sums(state)[0].min(axis=0)
    for factor in likelihood.em_factors:
        step = step * factor.resolution(parameters)
    return step


def central_differences(function: Values, point: Array, step: Array) -> Array:
    """Return (f(x + h) - f(x - h)) / 2h as (batch, coordinates, outputs); x has the batch last."""
    size, n_batch = point.shape
    check_limit("values in one working array", size**2, "Use Bootstrap, or fewer tests.")
    width = batch_size(2 * size * n_batch)
    slopes = []
    for first in range(0, size, width):
        moves = np.eye(size, min(width, size - first), -first)[..., None] * step
        up = function((point[:, None] + moves).reshape(size, -1))
        down = function((point[:, None] - moves).reshape(size, -1))
        slopes.append((up - down).reshape(len(up), -1, n_batch) / (2 * step))
    return np.concatenate(slopes, axis=1).T
