"""One EM step for a whole batch of normal mixtures, as two matrix products.

A subject's features are 1, its scores, their products, and indicators of its reference label.
Log densities are linear in the features, and the M-step needs only their sums by class. Those
sums, flattened to (features * classes, batch), are the state that EM iterates.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from .. import _linalg as la
from .._checks import Array
from .._distributions import Scale
from .._study import Study
from .covariance import Full

_TILE = 1 << 14  # resamples times subjects in one pass: sized for the processor's cache
_IMPOSSIBLE = -1e30  # a log probability of zero that is safe to multiply by 0

# Turns weighted responsibilities (classes, batch, rows) into drawn allocations, in place.
Allocate = Callable[[Array, slice], None]


@dataclass(frozen=True)
class Settings:
    structure: Full
    reference: str  # "none", "partial", "gold" or "imperfect"
    shrinkage: float
    reg_covar: float
    tol: float
    max_iter: int
    accelerate: bool


@dataclass(frozen=True, eq=False)
class Parameters:
    """A batch of mixtures on the model's scale. The batch axis is last."""

    shares: Array  # (classes, batch)
    means: Array  # (tests, classes, batch)
    covariances: Array  # (tests, tests, classes or 1, batch)
    confusion: Array | None = None  # (reference label, class, batch)
    powers: Array | None = None  # (tests, batch)

    def take(self, members: Array) -> Parameters:
        return Parameters(*(None if a is None else a[..., members] for a in vars(self).values()))  # type: ignore[arg-type]

    @staticmethod
    def joined(batches: list[Parameters]) -> Parameters:
        fields = zip(*(vars(batch).values() for batch in batches), strict=True)
        joined: list[Any] = [None if a[0] is None else np.concatenate(a, axis=-1) for a in fields]
        return Parameters(*joined)

    @property
    def class_covariances(self) -> Array:
        return np.broadcast_to(self.covariances, (len(self.means), *self.means.shape))


@cache
def pairs(size: int) -> tuple[Array, Array, Array]:
    """Return the upper triangle's rows and columns, and each entry's place in that list."""
    rows, columns = np.triu_indices(size)
    place = np.empty((size, size), dtype=int)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return rows, columns, place


def n_moments(size: int) -> int:
    return (size + 1) * (size + 2) // 2


def make_features(scores: Array, marks: Array) -> Array:
    """Turn scores (..., tests, rows) and indicators (labels, rows) into (..., features, rows)."""
    *batch, size, n_rows = scores.shape
    features = np.empty((*batch, n_moments(size) + marks.shape[-2], n_rows))
    features[..., 0, :] = 1
    features[..., 1 : size + 1, :] = scores
    first = size + 1
    for j in range(size):
        last = first + size - j
        np.multiply(scores[..., j, None, :], scores[..., j:, :], out=features[..., first:last, :])
        first = last
    features[..., first:, :] = marks
    return features


def moments(sums: Array, size: int) -> tuple[Array, Array, Array]:
    """Turn feature sums into class sizes, means, and scatter matrices about those means."""
    sizes, totals = sums[0], sums[1 : size + 1]
    means = totals / sizes
    return sizes, means, sums[size + 1 + pairs(size)[2]] - totals[:, None] * means[None]


def sums_from(sizes: Array, means: Array, covariances: Array) -> Array:
    """Return the feature sums of classes with the given sizes, means and covariances."""
    rows, columns, _ = pairs(len(means))
    second = (covariances + la.outer(means))[rows, columns]
    return np.concatenate([sizes[None], sizes * means, sizes * second])


def squared_separation(means: Array, covariances: Array) -> Array:
    """Return (classes - 1, batch) squared Mahalanobis distances between neighbouring classes."""
    if covariances.shape[2] > 1:
        covariances = (covariances[:, :, 1:] + covariances[:, :, :-1]) / 2
    gaps = means[:, 1:] - means[:, :-1]
    return np.einsum("i...,ij...,j...->...", gaps, la.invert(covariances)[0], gaps)


class Kernel:
    """The E- and M-steps for one study."""

    def __init__(self, study: Study, scale: Scale, settings: Settings) -> None:
        self.study, self.scale, self.settings = study, scale, settings
        self.n_tests, self.n_classes = study.n_tests, study.n_classes
        self.marks = study.membership[: 0 if settings.reference == "none" else None]
        self.n_marks = len(self.marks)
        self.n_features = n_moments(self.n_tests) + self.n_marks
        self.load(study.tests.T)

    def load(self, values: Array) -> None:
        self.features = make_features(self.scale.forward(values), self.marks)

    def __reduce__(self) -> tuple[type, tuple[Study, Scale, Settings]]:
        return type(self), (self.study, self.scale, self.settings)  # features are cheap to redo

    @property
    def scores(self) -> Array:
        return self.features[1 : self.n_tests + 1]

    def sums(self, state: Array) -> Array:
        return state[: self.n_features * self.n_classes].reshape(
            self.n_features, self.n_classes, -1
        )

    def state(self, sums: Array) -> Array:
        return sums.reshape(-1, sums.shape[-1])

    def covariances(self, scatter: Array, sizes: Array) -> Array:
        """Apply the covariance type, the divisor and the shrinkage to scatter matrices."""
        structure, shrinkage = self.settings.structure, self.settings.shrinkage
        divisors = structure.merge(sizes - 1 if self.settings.reference == "gold" else sizes)
        scatter = structure.restrict(structure.merge(scatter), self.n_tests)
        if shrinkage:
            pooled = scatter.sum(axis=2, keepdims=True) / divisors.sum(axis=0)
            scatter, divisors = scatter + shrinkage * pooled, divisors + shrinkage
        covariances = scatter / divisors
        la.diagonal(covariances)[: self.n_tests] += self.settings.reg_covar
        return covariances

    def parameters(self, state: Array) -> Parameters:
        sums = self.sums(state)
        sizes, means, scatter = moments(sums, self.n_tests)
        confusion = None
        if self.settings.reference == "imperfect":
            # A trace of a subject in every cell keeps EM away from log(0).
            table = sums[-self.n_classes :] + 1e-6 + min(self.settings.shrinkage, 1) / 4
            confusion = table / table.sum(axis=0)
        covariances = self.covariances(scatter, sizes)
        sizes = sizes + 1e-12  # a class that fades away must not underflow
        return Parameters(sizes / sizes.sum(axis=0), means, covariances, confusion)

    def coefficients(self, parameters: Parameters) -> Array:
        """Return (classes, batch, features): each class's log joint density is linear in them."""
        d, means = self.n_tests, parameters.means
        precisions, log_determinant = la.invert(parameters.covariances)
        rows, columns, _ = pairs(d)
        result = np.empty((self.n_features, *parameters.shares.shape))
        result[1 : d + 1] = linear = la.apply(precisions, means)
        constant = log_determinant + (linear * means).sum(axis=0) + d * np.log(2 * np.pi)
        result[0] = np.log(parameters.shares) - constant / 2
        factor = np.where(rows == columns, -0.5, -1.0)[:, None, None]
        result[d + 1 : n_moments(d)] = precisions[rows, columns] * factor
        if parameters.confusion is not None:
            result[n_moments(d) :] = np.log(parameters.confusion)
        elif self.n_marks:
            result[n_moments(d) :] = _IMPOSSIBLE * (1 - np.eye(self.n_classes)[..., None])
        return np.ascontiguousarray(result.transpose(1, 2, 0))

    def tiles(self, n_batch: int) -> Iterator[tuple[slice, slice]]:
        n_rows = self.marks.shape[-1]
        width = min(n_rows, _TILE // min(n_batch, 8))
        height = _TILE // width
        for first in range(0, n_batch, height):
            for row in range(0, n_rows, width):
                yield slice(first, first + height), slice(row, row + width)

    def tile_features(self, parameters: Parameters, members: slice, rows: slice) -> Array:
        return tile(self.features, members, rows)

    def expect(
        self, parameters: Parameters, weights: Array, allocate: Allocate | None = None
    ) -> tuple[Array, Array]:
        """Return the (features, classes, batch) sums, and the log-likelihood of the scores."""
        coefficients = self.coefficients(parameters)
        sums = np.zeros_like(coefficients)
        likelihood = np.zeros(len(weights))
        for members, rows in self.tiles(len(weights)):
            features = self.tile_features(parameters, members, rows)
            shares, part = self.share(coefficients[:, members], features, weights[members, rows])
            if allocate:
                allocate(shares, rows)
            sums[:, members] += add_up(shares, features)
            likelihood[members] += part
        return sums.transpose(2, 0, 1), likelihood

    def share(self, coefficients: Array, features: Array, weights: Array) -> tuple[Array, Array]:
        """Return weighted responsibilities (classes, batch, rows) and the log-likelihood."""
        if self.settings.reference in ("partial", "gold") or features.ndim == 3:
            return _share_safely(coefficients, features, weights)
        shares, likelihood = _share_by_odds(coefficients, features, weights)
        if not np.isfinite(likelihood.sum()):
            redo = ~np.isfinite(likelihood) & np.isfinite(coefficients.sum(axis=(0, 2)))
            if redo.any():
                shares[:, redo], likelihood[redo] = _share_safely(
                    coefficients[:, redo], features, weights[redo]
                )
        return shares, likelihood

    def responsibilities(self, parameters: Parameters) -> Array:
        """Return each row's class probabilities, of shape (classes, batch, rows)."""
        features = self.tile_features(parameters, slice(None), slice(None))
        weights = np.ones((parameters.shares.shape[1], features.shape[-1]))
        return self.share(self.coefficients(parameters), features, weights)[0]

    # An EM step is `maximize(collect(...))`. The two are apart so that it can be differentiated.
    def collect(self, parameters: Parameters, weights: Array) -> tuple[Array, Array]:
        return self.expect(parameters, weights)

    def collected_features(self, parameters: Parameters, members: slice, rows: slice) -> Array:
        return self.tile_features(parameters, members, rows)

    def maximize(self, sums: Array, parameters: Parameters) -> Array:
        return self.state(sums)

    def step(self, state: Array, weights: Array) -> tuple[Array, Array]:
        """Return the next state, and the log-likelihood of this one."""
        parameters = self.parameters(state)
        sums, likelihood = self.collect(parameters, weights)
        return self.maximize(sums, parameters), likelihood

    def reorder(self, state: Array, order: Array) -> Array:
        """Relabel the classes of each member; `order` has shape (classes, batch)."""
        sums = np.take_along_axis(self.sums(state), order[None], axis=1)
        size = self.n_features * self.n_classes
        return np.concatenate([sums.reshape(size, -1), state[size:]])

    def with_settings(self, **changes: object) -> Kernel:
        return self._twin(settings=replace(self.settings, **changes))  # type: ignore[arg-type]

    def with_subjects(self, values: Array, marks: Array) -> Kernel:
        """Give each member its own simulated study, of shape (batch, tests, rows)."""
        twin = self._twin(marks=marks)
        twin.load(values)
        return twin

    def select(self, members: Array) -> Kernel:
        """Follow the batch as members leave it."""
        if self.marks.ndim == 2:
            return self
        own = {name: a for name, a in vars(self).items() if getattr(a, "ndim", 0) == 3}
        return self._twin(**{name: array[members] for name, array in own.items()})

    def _twin(self, **changes: object) -> Kernel:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), **changes)
        return twin


def tile(array: Array, members: slice, rows: slice) -> Array:
    """Cut a tile from an array that is shared by the batch, or has the batch as first axis."""
    return array[:, rows] if array.ndim == 2 else array[members, :, rows]


def combine(coefficients: Array, features: Array) -> Array:
    """Multiply (classes, batch, features) by features that are shared or one set per member."""
    if features.ndim == 2:
        return coefficients @ features
    return np.ascontiguousarray((coefficients.swapaxes(0, 1) @ features).swapaxes(0, 1))


def add_up(shares: Array, features: Array) -> Array:
    """Sum the features within classes, giving (classes, batch, features)."""
    if features.ndim == 2:
        return shares @ features.T
    return (shares.swapaxes(0, 1) @ features.swapaxes(1, 2)).swapaxes(0, 1)


def _share_by_odds(coefficients: Array, features: Array, weights: Array) -> tuple[Array, Array]:
    """Work with odds against one class, which saves an exponential and a maximum."""
    shares = np.empty((len(coefficients), *weights.shape))
    total, odds = shares[0], shares[1:]
    np.matmul(coefficients[1:] - coefficients[0], features, out=odds)
    np.exp(odds, out=odds)
    np.add(odds[0] if len(odds) else 0, 1, out=total)
    for other in odds[1:]:
        total += other
    likelihood = np.einsum("br,br->b", weights, np.log(total))
    likelihood += np.einsum("bf,bf->b", weights @ features.T, coefficients[0])
    np.divide(weights, total, out=total)
    odds *= total
    return shares, likelihood


def _share_safely(coefficients: Array, features: Array, weights: Array) -> tuple[Array, Array]:
    shares = combine(coefficients, features)
    largest = shares.max(axis=0)
    shares -= largest
    np.exp(np.maximum(shares, -600, out=shares), out=shares)
    total = shares.sum(axis=0)
    shares *= weights / total
    return shares, np.einsum("br,br->b", weights, np.log(total) + largest)
