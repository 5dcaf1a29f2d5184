"""Simulated subjects who come in clusters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array

_EVENNESS = 2.0  # Dirichlet count of a cluster: large ones then vary by 70% of their mean size


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each subject's cluster, and how alike the subjects of a cluster are."""

    cluster: Array  # (subjects,)
    correlation: float

    @classmethod
    def draw(
        cls, n_subjects: int, mean_size: float, correlation: float, rng: np.random.Generator
    ) -> Grouping:
        """Give each cluster one subject, and share out the rest unequally."""
        n_clusters = max(round(n_subjects / mean_size), 1)
        shares = rng.dirichlet(np.full(n_clusters, _EVENNESS))
        sizes = 1 + rng.multinomial(n_subjects - n_clusters, shares)
        return cls(np.arange(n_clusters).repeat(sizes), correlation)

    def normal(self, n_columns: int, rng: np.random.Generator) -> Array:
        """Return (subjects, columns) standard normals √ρ u + √(1 - ρ) e, with one u a cluster."""
        shared = rng.standard_normal((self.cluster.max() + 1, n_columns))[self.cluster]
        own = rng.standard_normal(shared.shape)
        return np.sqrt(self.correlation) * shared + np.sqrt(1 - self.correlation) * own

    def copied(self, X: Array, templates: Array, truth: Array, rng: np.random.Generator) -> Array:
        """With chance √ρ, give a subject the results of one template for its cluster and class.

        Any function of the results then has the correlation ρ, and each class keeps its chances.
        """
        keys = self.cluster * (truth.max() + 1) + truth
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        copies = rng.random((len(X), 1)) < np.sqrt(self.correlation)
        return np.where(copies, templates[first[group]], X)
