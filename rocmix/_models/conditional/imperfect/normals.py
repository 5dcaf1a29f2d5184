"""A mixture of normals with independent coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._checks import Array


@dataclass(frozen=True, eq=False)
class DiagonalMixture:
    weights: Array  # (components,)
    means: Array  # (components, coordinates)
    sds: Array  # (components, coordinates)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Return (size, coordinates) positions. Each component gets nearly its exact share."""
        places = (rng.random() + rng.permutation(size)) / size
        chosen = np.searchsorted(self.weights.cumsum()[:-1], places)
        return rng.normal(self.means[chosen], self.sds[chosen])

    def log_density(self, positions: Array) -> tuple[Array, Array]:
        """Return the (batch,) log density, and its (batch, coordinates) gradient."""
        precisions = self.sds**-2
        pulls = self.means * precisions
        constant = np.log(self.weights) - (np.log(self.sds) + self.means * pulls / 2).sum(axis=1)
        terms = constant + positions @ pulls.T - positions**2 @ precisions.T / 2
        largest = terms.max(axis=1, keepdims=True)
        shares = np.exp(terms - largest)
        total = shares.sum(axis=1, keepdims=True)
        gradient = (shares @ pulls - positions * (shares @ precisions)) / total
        return (largest + np.log(total))[:, 0], gradient
