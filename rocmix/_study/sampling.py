"""How the subjects were sampled. Every strategy takes its weights and its variances from here."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._checks import Array
from .clusters import Clusters


@dataclass(frozen=True, eq=False)
class Sampling:
    """The independent *units* are the subjects, or else the clusters.

    A replicate is a row of counts, one for each kind of unit. Models see only its `row_weights`.
    """

    counts: Array  # (rows,) subjects
    strata: Array  # (rows,) groups whose sizes the design fixes
    clusters: Clusters | None = None

    @cached_property
    def units(self) -> Array:
        """The (kinds,) units of each kind: a row's subjects, or 1 of each cluster."""
        return self.counts if self.clusters is None else np.ones(len(self.clusters))

    @cached_property
    def unit_strata(self) -> Array:
        """The (kinds,) strata. Clusters keep to strata only if each lies within one."""
        if self.clusters is None:
            return self.strata
        present = self.clusters.totals(self.strata == np.unique(self.strata)[:, None]) > 0
        return present.argmax(axis=0) * (present.sum(axis=0) == 1).all()

    def independent(self) -> Sampling:
        """Return the same subjects as if they had no clusters."""
        return replace(self, clusters=None)

    # Replicates

    def row_weights(self, units: Array) -> Array:
        """Turn (batch, kinds) counts of units into (batch, rows) weights."""
        return units if self.clusters is None else self.clusters.weights(units)

    def resample(self, size: int, rng: np.random.Generator) -> Array:
        """Return multinomial (size, kinds) counts, with each stratum at its own size."""
        counts = np.rint(self.units).astype(np.int64)
        strata = [np.flatnonzero(self.unit_strata == each) for each in np.unique(self.unit_strata)]
        if counts.sum() > 3 * len(counts):
            drawn = np.empty((size, len(counts)))
            for kinds in strata:
                total = counts[kinds].sum()
                drawn[:, kinds] = rng.multinomial(total, counts[kinds] / total, size)
            return drawn
        # With few repeats it is several times faster to draw the units themselves.
        members = [kinds.repeat(counts[kinds]) for kinds in strata]
        chosen = np.hstack([own[rng.integers(len(own), size=(size, len(own)))] for own in members])
        chosen += len(counts) * np.arange(size)[:, None]
        flat = np.bincount(chosen.ravel(), minlength=size * len(counts))
        return flat.reshape(size, -1).astype(float)

    def bootstrap_weights(self, size: int, rng: np.random.Generator) -> Array:
        """Return the (size, rows) weights of resamples."""
        return self.row_weights(self.resample(size, rng))

    def half_weights(
        self, size: int, rng: np.random.Generator, units: Array | None = None
    ) -> Array:
        """Return (size, rows) weights that keep each unit with chance 1/2.

        An estimate then varies as much as between studies. `units` are (size, kinds) replicates.
        """
        counts = np.rint(self.units if units is None else units).astype(np.int64)
        return self.row_weights(rng.binomial(counts, 0.5, (size, len(self.units))).astype(float))

    def deletion_weights(self, kinds: Array) -> Array:
        """Return (len(kinds), rows) weights, each without one unit of a kind."""
        units = np.tile(self.units, (len(kinds), 1))
        units[np.arange(len(kinds)), kinds] -= 1
        return self.row_weights(units)

    # Variances

    def covariance(self, influence: Array, units: Array | None = None) -> Array:
        """Return (batch, outputs, outputs) covariances, given (batch, outputs, rows) influences.

        `units` holds the (batch, kinds) counts w of replicates; the default is the study's own.
        With the influences L centred in each stratum:

            subjects    Σ_strata n / (n - 1) Σ_i w_i L_i L_iᵀ       DeLong's, for an AUC
            clusters    G / (G - 1) Σ_g w_g T_g T_gᵀ                Obuchowski (1997)

        where T_g sums the L of cluster g's subjects, and G = Σ w_g.
        """
        units = self.units[None] if units is None else units
        if self.clusters is None:
            parts = self._by_stratum(influence, units)
        else:
            parts = iter([(self.unit_influence(influence, units), units[:, None])])
        total = np.zeros((len(units), influence.shape[1], influence.shape[1]))
        for values, counts in parts:
            size = counts.sum(axis=-1, keepdims=True)
            total += (values * counts) @ values.swapaxes(1, 2) * size / np.maximum(size - 1, 1)
        return total

    def unit_influence(self, influence: Array, units: Array) -> Array:
        """Centre (batch, outputs, rows) influences by stratum, and sum them for each unit."""
        weights, centred = self.row_weights(units), influence.copy()
        for stratum in np.flatnonzero(np.bincount(self.strata)):
            rows = self.strata == stratum
            own = (weights * rows)[..., None]
            centred -= influence @ own / own.sum(axis=1, keepdims=True) * rows
        return (
            centred if self.clusters is None else np.array(list(map(self.clusters.totals, centred)))
        )

    def effective_clusters(self, groups: Array) -> float:
        """Return the least (Σ m)² / Σ m² over (groups, rows), for their subjects m in each cluster.

        Less 1, it is the degrees of freedom of a variance between clusters.
        """
        assert self.clusters is not None
        sizes = self.clusters.totals(groups)
        return float((sizes.sum(axis=1) ** 2 / (sizes**2).sum(axis=1)).min())

    def _by_stratum(self, influence: Array, weights: Array) -> Iterator[tuple[Array, Array]]:
        """Yield each stratum's centred influences, and its (batch, 1, rows) weights."""
        for stratum in np.flatnonzero(np.bincount(self.strata)):
            rows = np.flatnonzero(self.strata == stratum)
            values, counts = influence.take(rows, axis=-1), weights.take(rows, axis=-1)[:, None]
            total = (values * counts).sum(axis=-1, keepdims=True)
            values -= total / counts.sum(axis=-1, keepdims=True)
            yield values, counts
