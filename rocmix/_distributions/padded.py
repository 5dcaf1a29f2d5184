"""Empirical class distributions with Jeffreys' half a subject added on either side."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._checks import Array
from .discrete import DiscreteClasses

_JEFFREYS = 0.5  # pseudo-subjects a side, so that x of n gives Beta(x + 1/2, n - x + 1/2)


@dataclass(frozen=True, eq=False)
class PaddedClasses(DiscreteClasses):
    """Bayesian-bootstrap draws that allow for outcomes that were never observed.

    The Bayesian bootstrap alone puts no mass on them, so 20 of 20 would give a rate of exactly 1.
    Here each class of each test also holds two pseudo-subjects with Gamma(1/2) weights. At given
    thresholds one is classified correctly and one wrongly. For areas and curves, which have no
    threshold, one is spread as the healthiest class is, and one as the most diseased.
    """

    observed: DiscreteClasses = field(kw_only=True)
    padding: Array = field(kw_only=True)  # (2, batch, tests, classes), as shares of the class

    @classmethod
    def around(
        cls, observed: DiscreteClasses, sizes: Array, rng: np.random.Generator, areas: bool = True
    ) -> PaddedClasses:
        """Pad classes whose verified subjects have the total weights `sizes`.

        Their shape is (batch, classes), or with gaps (batch, tests, classes).
        Without `areas`, only the rates at given thresholds are padded.
        """
        sizes = sizes[:, None] if sizes.ndim == 2 else sizes
        n_batch, _, n_classes = sizes.shape
        weights = rng.standard_gamma(_JEFFREYS, (2, n_batch, observed.n_tests, n_classes))
        padding = weights / (sizes + weights.sum(axis=0))
        masses = list(observed.masses)
        for test, own in enumerate(observed.masses if areas else ()):
            healthy, diseased = padding[:, :, test, :, None]
            masses[test] = (1 - healthy - diseased) * own
            masses[test] += healthy * own[:, :1] + diseased * own[:, -1:]
        return cls(
            observed.levels,
            tuple(masses),
            observed.prevalence,
            observed.labels,
            own_prevalence=observed.own_prevalence,
            observed=replace(observed, subjects=None),
            padding=padding,
        )

    def class_rates(self, thresholds: Array) -> Array:
        right, wrong = self.padding
        return (1 - right - wrong) * self.observed.class_rates(thresholds) + right
