"""How a mixture's results move with each subject's weight."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import _linalg as la
from .._checks import Array, check_limit
from .base import batch_size
from .kernel import Kernel, combine, n_moments, pairs
from .power import PowerKernel

# Turns states (state, batch) into the wanted values (outputs, batch).
Values = Callable[[Array], Array]


def influence(kernel: Kernel, state: Array, weights: Array, values: Values) -> Array:
    """Return (batch, outputs, rows) derivatives of the values at converged states."""
    size = batch_size(len(state) * (weights.shape[1] + len(state)))
    parts = [
        _influence(kernel, state[:, i : i + size], weights[i : i + size], values)
        for i in range(0, len(weights), size)
    ]
    return np.concatenate(parts)


def normal_covariance(kernel: Kernel, state: Array, values: Values) -> Array:
    """Return the covariance of the values if each known class is as normal as its fit.

    A subject's influence is a quadratic in its scores, whose moments have a closed form.
    """
    d, parameters, sizes = kernel.n_tests, kernel.parameters(state), kernel.sums(state)[0]
    slopes = _slopes(values, state, _step(kernel, state))
    slopes = slopes.reshape(len(slopes), -1, kernel.n_classes, slopes.shape[-1])
    slopes = slopes.transpose(1, 3, 2, 0)  # (features, outputs, classes, batch)
    means, covariances = parameters.means[:, None], parameters.class_covariances[:, :, None]
    quadratic = (
        slopes[d + 1 : n_moments(d)][pairs(d)[2]] * (1 + np.eye(d))[..., None, None, None] / 2
    )
    bent, curved = la.apply(quadratic, means), la.product(quadratic, covariances)
    linear = slopes[1 : d + 1] + 2 * bent
    level = slopes[0] + ((linear - bent) * means + la.diagonal(curved)).sum(axis=0)
    level -= (level * parameters.shares).sum(axis=1, keepdims=True)
    return (
        np.einsum("iokb,ipkb,kb->bop", linear, la.apply(covariances, linear), sizes)
        + 2 * np.einsum("ijokb,jipkb,kb->bop", curved, curved, (sizes - 1) ** 2 / sizes)
        + np.einsum("okb,pkb,kb->bop", level, level, sizes)
    )


def _influence(kernel: Kernel, state: Array, weights: Array, values: Values) -> Array:
    """Differentiate the fixed point of EM, by the implicit function theorem."""
    n_batch, step, parameters = len(weights), _step(kernel, state), kernel.parameters(state)
    adjoint = _slopes(values, state, step)  # (batch, state, outputs)
    if kernel.settings.reference != "gold" or isinstance(kernel, PowerKernel):

        def em_step(moved: Array) -> Array:
            rows = np.broadcast_to(weights, (moved.shape[1] // n_batch, *weights.shape))
            return kernel.step(moved, rows.reshape(-1, weights.shape[1]))[0]

        adjoint = la.solve(np.eye(len(state)) - _slopes(em_step, state, step), adjoint)
    if isinstance(kernel, PowerKernel):
        sums = kernel.collect(parameters, weights)[0]

        def m_step(moved: Array) -> Array:
            owners = parameters.take(np.arange(moved.shape[1]) % n_batch)
            return kernel.maximize(moved.reshape(*sums.shape[:2], -1), owners)

        adjoint = _slopes(m_step, sums.reshape(-1, n_batch), step) @ adjoint
    adjoint = adjoint.reshape(n_batch, -1, kernel.n_classes, adjoint.shape[-1])
    adjoint = adjoint.transpose(3, 2, 0, 1)  # (outputs, classes, batch, features)
    shares = kernel.responsibilities(parameters)
    result = np.empty((n_batch, len(adjoint), weights.shape[1]))
    for members, rows in kernel.tiles(n_batch):
        features = kernel.collected_features(parameters, members, rows)
        for output, coefficients in enumerate(adjoint):
            effect = combine(coefficients[:, members], features) * shares[:, members, rows]
            result[members, output, rows] = effect.sum(axis=0)
    return result


def _step(kernel: Kernel, state: Array) -> Array:
    """Return a change in the sums that is small even against the tightest class."""
    covariances = kernel.parameters(state).covariances
    variances = la.diagonal(covariances)
    if kernel.settings.reference != "gold":
        variances = 1 / la.diagonal(la.invert(covariances)[0])
    return 1e-4 * kernel.sums(state)[0].min(axis=0) * np.minimum(variances.min(axis=(0, 1)), 1)


def _slopes(function: Values, point: Array, step: Array) -> Array:
    """Return central differences (batch, coordinates, outputs) at points (coordinates, batch)."""
    size, n_batch = point.shape
    check_limit("values in one working array", size**2, "Use Bootstrap, or fewer tests.")
    width, slopes = batch_size(2 * size * n_batch), []
    for first in range(0, size, width):
        moves = np.eye(size, min(width, size - first), -first)[..., None] * step
        up, down = (function((point[:, None] + m).reshape(size, -1)) for m in (moves, -moves))
        slopes.append((up - down).reshape(len(up), -1, n_batch) / (2 * step))
    return np.concatenate(slopes, axis=1).T
