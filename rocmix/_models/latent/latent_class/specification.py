"""The factors of a latent-class model: the prevalence, the tests, and any verified classes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._factors.categorical import CategoricalTests
from ...._factors.coding import Coding
from ...._factors.dependence import DependentPairs, RandomEffectTests
from ...._factors.prevalence import PopulationProportions
from ...._factors.reference import ExactReference
from ...._inference.factor import Factor
from ...._study import Study


@dataclass(frozen=True, eq=False)
class PatternFactors:
    """A `Specification`. With neither a `spacing` nor `pairs`, the tests are independent."""

    coding: Coding
    spacing: float | None = None  # of a random effect's nodes
    pairs: tuple[tuple[int, int], ...] = ()
    panel: bool = False  # the labelled subjects are of no population

    def __call__(self, study: Study) -> list[Factor]:
        coding, labelled = self.coding, bool(study.verified.any())
        in_population = coding.population(study.values) == np.arange(coding.n_populations)[:, None]
        in_population &= ~(study.verified & self.panel)
        factors: list[Factor] = [PopulationProportions(in_population)]
        if self.spacing is None:
            factors.append(CategoricalTests(coding, study.tests, study.counts, not labelled))
        else:
            factors.append(RandomEffectTests(coding, study.tests, self.spacing))
        if self.pairs:
            factors.append(DependentPairs(coding, study.tests, self.pairs))
        if labelled:
            factors.append(ExactReference(study.membership, bool(study.verified.all())))
        return factors
