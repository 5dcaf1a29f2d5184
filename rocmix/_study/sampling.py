"""How the subjects were sampled. Every strategy takes its weights and its variances from here."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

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
        if self.clusters is None:
            return self.counts
        return np.ones(len(self.clusters)) if self.clusters.copies is None else self.clusters.copies

    @property
    def is_survey(self) -> bool:
        return self.clusters is not None and self.clusters.strata is not None

    @cached_property
    def _stratum_sizes(self) -> Array:
        """The (kinds,) number of units in each one's stratum."""
        return np.bincount(self.unit_strata, self.units)[self.unit_strata]

    @cached_property
    def unit_strata(self) -> Array:
        """The (kinds,) strata. Clusters keep to strata only if each lies within one."""
        if self.clusters is None:
            return self.strata
        if self.clusters.strata is not None:
            return self.clusters.strata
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
        """Return multinomial (size, kinds) counts, with each stratum at its own size.

        A survey draws n - 1 of a stratum's n units, and counts each n / (n - 1) times (Rao and Wu
        1988).
        """
        counts = np.rint(self.units).astype(np.int64)
        strata = [np.flatnonzero(self.unit_strata == each) for each in np.unique(self.unit_strata)]
        if self.is_survey or counts.sum() > 3 * len(counts):
            drawn = np.empty((size, len(counts)))
            for kinds in strata:
                total = counts[kinds].sum()
                taken = max(total - self.is_survey, 1)
                drawn[:, kinds] = rng.multinomial(taken, counts[kinds] / total, size) * (
                    total / taken
                )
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
        Halves would upset a survey's strata, so it gets resamples, which vary as much.
        """
        if self.is_survey:
            resamples = self.resample(size, rng)
            return self.row_weights(resamples if units is None else resamples * units / self.units)
        counts = np.rint(self.units if units is None else units).astype(np.int64)
        return self.row_weights(rng.binomial(counts, 0.5, (size, len(self.units))).astype(float))

    def deletion_weights(self, kinds: Array) -> Array:
        """Return (len(kinds), rows) weights, each without one unit of a kind.

        In a survey, the rest of its stratum then makes up for it.
        """
        units = np.tile(self.units, (len(kinds), 1))
        units[np.arange(len(kinds)), kinds] -= 1
        if self.is_survey:
            sizes = self._stratum_sizes[kinds, None]
            same = self.unit_strata[kinds, None] == self.unit_strata
            units *= np.where(same, sizes / np.maximum(sizes - 1, 1), 1)
        return self.row_weights(units)

    def jackknife_covariance(self, values: Array) -> Array:
        """Return Σ_strata (n - 1) times the deletions' covariance, with the divisor n.

        `values` has shape (kinds, outputs), with NaN where one failed. Only a survey has strata
        here.
        """
        strata = self.unit_strata * self.is_survey
        usable = np.isfinite(values).all(axis=1)
        total = np.zeros((values.shape[1],) * 2)
        for stratum in np.unique(strata):
            own = (strata == stratum) & usable
            changes = values[own]
            kept = self.units[own]
            changes = changes - kept @ changes / kept.sum()
            n = self.units[strata == stratum].sum()
            total += (n - 1) / kept.sum() * (changes.T * kept) @ changes
        return total

    # Variances

    def covariance(self, influence: Array, units: Array | None = None) -> Array:
        """Return (batch, outputs, outputs) covariances, given (batch, outputs, rows) influences.

        `units` holds the (batch, kinds) counts w of replicates; the default is the study's own.
        With the influences L centred in each stratum:

            subjects    Σ_strata n / (n - 1) Σ_i w_i L_i L_iᵀ       DeLong's, for an AUC
            clusters    G / (G - 1) Σ_g w_g T_g T_gᵀ                Obuchowski (1997)

        where T_g sums the L of cluster g's subjects, and G = Σ w_g. A survey has the first, with
        its units' T in the place of L.
        """
        units = self.units[None] if units is None else units
        if self.clusters is None:
            parts = _by_stratum(influence, units, self.strata)
        elif self.is_survey:
            parts = _by_stratum(self.unit_influence(influence, units), units, self.unit_strata)
        else:
            parts = iter([(self.unit_influence(influence, units), units[:, None])])
        total = np.zeros((len(units), influence.shape[1], influence.shape[1]))
        for values, counts in parts:
            size = counts.sum(axis=-1, keepdims=True)
            total += _products(values * counts, values) * size / np.maximum(size - 1, 1)
        return total

    def sparse_covariance(self, influence: Any) -> Array:
        """Return the same (outputs, outputs) for sparse (outputs, rows) influences.

        They must add up to 0 in any class of fixed size. It is Σ_strata n / (n - 1) (Σ w T Tᵀ - S
        Sᵀ / n), where S = Σ w T.
        """
        totals = csr_array(
            influence if self.clusters is None else influence @ self.clusters.members.T
        )
        strata = self.unit_strata * (self.is_survey or self.clusters is None)
        sizes = np.bincount(strata, self.units)
        factors = sizes / np.maximum(sizes - 1, 1)
        in_stratum = csr_array((self.units, (np.arange(len(strata)), strata)))
        sums = (totals @ in_stratum).toarray()
        squares = (csr_array(totals.multiply(self.units * factors[strata])) @ totals.T).toarray()
        return squares - (sums * factors / np.maximum(sizes, 1)) @ sums.T

    def unit_influence(self, influence: Array, units: Array) -> Array:
        """Centre (batch, outputs, rows) influences by stratum, and sum them for each unit."""
        weights = self.row_weights(units)
        centred = influence.copy()
        for stratum in np.flatnonzero(np.bincount(self.strata)):
            rows = self.strata == stratum
            own = (weights * rows)[:, None]
            total = (influence * own).sum(axis=-1, keepdims=True)  # no matrix product: `_products`
            centred -= total / own.sum(axis=-1, keepdims=True) * rows
        return (
            centred if self.clusters is None else np.array(list(map(self.clusters.totals, centred)))
        )


def _products(left: Array, right: Array) -> Array:
    """Return the (batch, outputs, outputs) sums of products over the rows.

    A matrix product's last digit depends on its size. So it serves only many outputs, and a measure
    in a summary has exactly the limits that it has alone.
    """
    if left.shape[1] > 32:
        return left @ right.swapaxes(1, 2)
    return np.einsum("bir,bjr->bij", left, right)


def _by_stratum(influence: Array, weights: Array, strata: Array) -> Iterator[tuple[Array, Array]]:
    """Yield each stratum's centred influences, and its (batch, 1, rows) weights."""
    for stratum in np.flatnonzero(np.bincount(strata)):
        rows = np.flatnonzero(strata == stratum)
        values = influence.take(rows, axis=-1)
        counts = weights.take(rows, axis=-1)[:, None]
        total = (values * counts).sum(axis=-1, keepdims=True)
        values -= total / counts.sum(axis=-1, keepdims=True)
        yield values, counts
