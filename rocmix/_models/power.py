"""Power transforms: choosing the scale, and the EM step that also estimates the powers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _linalg as la
from .._checks import Array
from .._distributions import Scale
from .._distributions.scale import POWER_LIMIT
from .._study import Study
from .kernel import (
    Allocate,
    Kernel,
    Parameters,
    Settings,
    add_up,
    make_features,
    moments,
    n_moments,
    sums_from,
    tile,
)

_DIFFERENCE = 1e-3  # step in the power for its numerical derivatives
_LONGEST_STEP = 0.25


def mean_and_sd(values: Array, counts: Array) -> tuple[Array, Array]:
    mean = values @ counts / counts.sum()
    deviations = values - mean[..., None]
    unit = np.maximum(np.abs(deviations).max(axis=-1), 1e-300)  # no underflow in tiny units
    deviations /= unit[..., None]
    return mean, unit * np.sqrt(np.square(deviations, out=deviations) @ counts / counts.sum())


def find_scale(study: Study, kind: str | None) -> Scale:
    """Standardise the tests, under the powers that would make a single class most normal."""
    values, counts = study.tests.T, study.counts
    scale = Scale.plain(np.ones(study.n_tests), kind)
    if kind:
        logs = scale.logs(values)
        pivot = mean_and_sd(logs, counts)[0]
        if kind == "yeo-johnson":
            pivot = np.where((logs < 0).any(axis=1), 0, pivot)
        scale = replace(scale, pivot=pivot)
    if kind in ("box-cox", "yeo-johnson"):
        grid = np.linspace(-1, 2, 13)[:, None] * np.ones(study.n_tests)
        fits = [_one_class_likelihood(scale.with_powers(power), values, counts) for power in grid]
        scale = scale.with_powers(grid[np.nan_to_num(fits, nan=-np.inf).argmax(axis=0), 0])
    centre, spread = mean_and_sd(scale.forward(values), counts)
    return replace(scale, signs=study.signs, centre=centre, spread=spread)


def _one_class_likelihood(scale: Scale, values: Array, counts: Array) -> Array:
    spread = mean_and_sd(scale.forward(values), counts)[1]
    return scale.log_jacobian(values) @ counts - counts.sum() * np.log(spread)


def make_kernel(study: Study, scale: Scale, settings: Settings) -> Kernel:
    estimated = scale.kind in ("box-cox", "yeo-johnson")
    return (PowerKernel if estimated else Kernel)(study, scale, settings)


class PowerKernel(Kernel):
    """Each member has its own powers, kept in the last rows of the state.

    The M-step takes one Newton step on their profile likelihood. It needs the class moments of
    the scores and of their first two derivatives in the power.
    """

    def __init__(self, study: Study, scale: Scale, settings: Settings) -> None:
        super().__init__(study, scale, settings)
        assert scale.powers is not None
        self.first_powers = scale.powers[:, None]
        self.unit = study.n_subjects  # puts the powers on the scale of the sums

    def load(self, values: Array) -> None:
        super().load(values)
        assert self.scale.pivot is not None
        self.logs = self.scale.logs(values)
        self.log_slopes = self.logs - self.scale.pivot[:, None]  # d log Jacobian / d power

    def state(self, sums: Array, powers: Array | None = None) -> Array:
        powers = self.first_powers.repeat(sums.shape[-1], axis=1) if powers is None else powers
        return np.concatenate([super().state(sums), powers * self.unit])

    def parameters(self, state: Array) -> Parameters:
        powers = np.clip(state[-self.n_tests :] / self.unit, -POWER_LIMIT, POWER_LIMIT)
        return replace(super().parameters(state), powers=powers)

    def tile_features(self, parameters: Parameters, members: slice, rows: slice) -> Array:
        scores = self._scores(parameters, members, rows)
        return make_features(scores, tile(self.marks, members, rows))

    def expect(
        self, parameters: Parameters, weights: Array, allocate: Allocate | None = None
    ) -> tuple[Array, Array]:
        sums, likelihood = super().expect(parameters, weights, allocate)
        return sums, likelihood + self._log_jacobian(parameters, weights)

    def collected_features(self, parameters: Parameters, members: slice, rows: slice) -> Array:
        scores, down, up = (
            self._scores(parameters, members, rows, shift)
            for shift in (0, -_DIFFERENCE, _DIFFERENCE)
        )
        slopes = (up - down) / (2 * _DIFFERENCE)
        curvatures = (up + down - 2 * scores) / _DIFFERENCE**2
        extras = np.concatenate([tile(a, members, rows) for a in (self.log_slopes, self.marks)], -2)
        return make_features(np.concatenate([scores, slopes, curvatures], axis=1), extras)

    def collect(self, parameters: Parameters, weights: Array) -> tuple[Array, Array]:
        coefficients = self.coefficients(parameters)
        size = n_moments(3 * self.n_tests) + self.n_tests + self.n_marks
        sums = np.zeros((self.n_classes, len(weights), size))
        likelihood = self._log_jacobian(parameters, weights)
        for members, rows in self.tiles(len(weights)):
            features = self.tile_features(parameters, members, rows)
            shares, part = self.share(coefficients[:, members], features, weights[members, rows])
            sums[:, members] += add_up(shares, self.collected_features(parameters, members, rows))
            likelihood[members] += part
        return sums.transpose(2, 0, 1), likelihood

    def maximize(self, sums: Array, parameters: Parameters) -> Array:
        assert parameters.powers is not None
        d = self.n_tests
        gradient, information = self.profile(sums)
        newton = la.apply(la.invert(information)[0], gradient)
        cautious = gradient / np.maximum(np.abs(la.diagonal(information)), 1e-8) / 2
        step = np.where(np.isfinite(la.invert(information)[1]), newton, cautious)
        step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        powers = np.clip(parameters.powers + step, -POWER_LIMIT, POWER_LIMIT)
        step = (powers - parameters.powers)[:, None]
        taylor = np.stack([np.ones_like(step), step, step**2 / 2])
        sizes, means, scatter = moments(sums, 3 * d)
        means = (taylor * means.reshape(3, d, *sizes.shape)).sum(axis=0)
        scatter = scatter.reshape(3, d, 3, d, *sizes.shape)
        scatter = np.einsum("ai...,aibj...,bj...->ij...", taylor, scatter, taylor)
        marks = sums[n_moments(3 * d) + d :]
        return self.state(np.concatenate([sums_from(sizes, means, scatter / sizes), marks]), powers)

    def profile(self, sums: Array) -> tuple[Array, Array]:
        """Return the gradient and information of the powers, with the classes held fixed."""
        d = self.n_tests
        sizes, _, scatter = moments(sums, 3 * d)
        blocks = self.covariances(scatter, sizes)
        sizes = self.settings.structure.merge(sizes)
        precision = la.invert(blocks[:d, :d])[0]
        cross = blocks[d : 2 * d, :d]
        regression = la.product(cross, precision)
        residual = blocks[d : 2 * d, d : 2 * d] - la.product(regression, cross.swapaxes(0, 1))
        information = precision * residual - regression * regression.swapaxes(0, 1)
        la.diagonal(information)[...] += la.diagonal(la.product(blocks[2 * d :, :d], precision))
        jacobian = sums[n_moments(3 * d) :][:d].sum(axis=1)
        gradient = jacobian - (sizes * la.diagonal(regression)).sum(axis=1)
        return gradient, (sizes * information).sum(axis=2)

    def _scores(self, parameters: Parameters, members: slice, rows: slice, by: float = 0) -> Array:
        assert parameters.powers is not None
        scale = self.scale.with_powers(parameters.powers.T[members] + by)
        return scale.from_logs(tile(self.logs, members, rows))

    def _log_jacobian(self, parameters: Parameters, weights: Array) -> Array:
        """Return the log Jacobian, less its value at the first powers."""
        assert parameters.powers is not None
        slopes = np.einsum("...tr,...r->t...", self.log_slopes, weights)
        return ((parameters.powers - self.first_powers) * slopes).sum(axis=0)
