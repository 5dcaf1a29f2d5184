"""Unconstrained coordinates of the parameters, for the sampler."""

from __future__ import annotations

import numpy as np

from .. import _linalg as la
from .._checks import Array
from .parameters import Parameters


class Transform:
    """The identity, for a parameter that may be any real number. The batch axis is last."""

    def forward(self, values: Array) -> Array:
        """Return the coordinates of the values."""
        return values

    def backward(self, coordinates: Array) -> Array:
        """Return the values at the coordinates."""
        return coordinates

    def log_jacobian(self, values: Array) -> Array | float:
        """Return (batch,): log |det d values / d coordinates|, up to a constant."""
        return 0.0

    def pull_back(self, values: Array, partials: Array) -> Array:
        """Turn derivatives in the values into those in the coordinates, with the Jacobian's."""
        return partials


class Log(Transform):
    """u = log x, for a positive parameter. The Jacobian is Π x."""

    def forward(self, values: Array) -> Array:
        return np.log(values)

    def backward(self, coordinates: Array) -> Array:
        return np.exp(coordinates)

    def log_jacobian(self, values: Array) -> Array:
        return total(np.log(values))

    def pull_back(self, values: Array, partials: Array) -> Array:
        return values * partials + 1


class LogRatios(Log):
    """u_k = log(p_k / p_0), for probabilities along the first axis. The Jacobian is Π_k p_k."""

    def forward(self, values: Array) -> Array:
        return np.log(values[1:] / values[0])

    def backward(self, coordinates: Array) -> Array:
        odds = np.concatenate([np.ones_like(coordinates[:1]), np.exp(coordinates)])
        return odds / odds.sum(axis=0)

    def pull_back(self, values: Array, partials: Array) -> Array:
        in_logs = super().pull_back(values, partials)
        return (in_logs - values * in_logs.sum(axis=0))[1:]


class PaddedLogRatios(Transform):
    """`LogRatios` for (levels, tests, classes, batch) rates, of which only some levels exist."""

    def __init__(self, exists: Array) -> None:
        """`exists` has shape (levels, tests)."""
        self.exists = exists
        self.free = exists[1:]

    def forward(self, values: Array) -> Array:
        return np.log((values[1:] / values[0])[self.free])

    def backward(self, coordinates: Array) -> Array:
        ratios = np.full((*self.free.shape, *coordinates.shape[1:]), -np.inf)
        ratios[self.free] = coordinates
        return LogRatios().backward(ratios)

    def log_jacobian(self, values: Array) -> Array:
        return total(np.log(values[self.exists]))

    def pull_back(self, values: Array, partials: Array) -> Array:
        in_logs = (values * partials + 1) * self.exists[..., None, None]
        return (in_logs - values * in_logs.sum(axis=0))[1:][self.free]


class LogCholesky(Transform):
    """The free entries of L, where Σ = L Lᵀ, with the diagonal on the log scale.

    For a block of b tests, j = 0, ..., b - 1, the Jacobian is Π_j L_jj^(b + 1 - j).
    """

    def __init__(self, n_tests: int, block_size: int) -> None:
        block = np.arange(n_tests) // block_size
        self.entries = np.nonzero(np.tril(block[:, None] == block))
        self.exponents = block_size + 1 - np.arange(n_tests) % block_size

    def forward(self, values: Array) -> Array:
        factor = la.cholesky(values)
        la.diagonal(factor)[...] = np.log(la.diagonal(factor))
        return factor[self.entries]

    def backward(self, coordinates: Array) -> Array:
        size = len(self.exponents)
        factor = np.zeros((size, size, *coordinates.shape[1:]))
        factor[self.entries] = coordinates
        la.diagonal(factor)[...] = np.exp(la.diagonal(factor))
        return la.gram(factor)

    def log_jacobian(self, values: Array) -> Array:
        log_diagonal = np.log(la.diagonal(la.cholesky(values)))
        return np.einsum("j,jkb->b", self.exponents, log_diagonal)

    def pull_back(self, values: Array, partials: Array) -> Array:
        """For symmetric derivatives G in Σ, those in L are 2 G L."""
        factor = la.cholesky(values)
        in_factor = 2 * la.product(partials, factor)
        diagonal = la.diagonal(in_factor)
        diagonal *= la.diagonal(factor)
        diagonal += self.exponents[:, None, None]
        return in_factor[self.entries]


def total(values: Array) -> Array:
    """Sum over every axis but the batch."""
    return values.reshape(-1, values.shape[-1]).sum(axis=0)


class Coordinates:
    """The named parameters of each member as one column of real numbers."""

    def __init__(self, transforms: dict[str, Transform], example: Parameters) -> None:
        self.transforms = transforms
        self.shapes = {name: t.forward(example[name]).shape[:-1] for name, t in transforms.items()}
        self.ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()])

    def places(self, name: str) -> range:
        """Return the coordinates of one parameter; none if there is no such parameter."""
        ends = dict(zip(self.transforms, self.ends.tolist(), strict=True))
        return (
            range(ends[name] - int(np.prod(self.shapes[name])), ends[name])
            if name in ends
            else range(0)
        )

    def flatten(self, parameters: Parameters) -> Array:
        """Return (coordinates, batch)."""
        parts = [t.forward(parameters[name]) for name, t in self.transforms.items()]
        return np.concatenate([part.reshape(-1, part.shape[-1]) for part in parts])

    def pull_back(self, parameters: Parameters, partials: Parameters) -> Array:
        """Return the (coordinates, batch) gradient, given the derivatives in each parameter."""
        parts = [
            t.pull_back(parameters[name], partials[name]) for name, t in self.transforms.items()
        ]
        return np.concatenate([part.reshape(-1, part.shape[-1]) for part in parts])

    def restore(self, columns: Array) -> Parameters:
        """Return the parameters at (coordinates, batch) columns."""
        parameters = {}
        first = 0
        for (name, transform), last in zip(self.transforms.items(), self.ends, strict=True):
            own = columns[first:last].reshape(*self.shapes[name], -1)
            parameters[name] = transform.backward(own)
            first = last
        return parameters

    def log_jacobian(self, parameters: Parameters) -> Array | float:
        """Return what turns a log density of the parameters into one of their coordinates."""
        return sum(t.log_jacobian(parameters[name]) for name, t in self.transforms.items())
