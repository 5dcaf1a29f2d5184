"""The factors of a normal mixture. Nothing else chooses between the kinds of reference."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ...._beliefs import Belief
from ...._checks import Array, check_limit
from ...._distributions import Scale
from ...._factors.accuracy import AccuracyBeliefs
from ...._factors.covariance_types import Full
from ...._factors.default_priors import EMPTY_CLASS_PENALTY
from ...._factors.gaussian import GaussianOptions, GaussianTests
from ...._factors.moments import mean_and_sd, n_moments
from ...._factors.power import PowerGaussianTests
from ...._factors.prevalence import Proportions, SurveyProportions
from ...._factors.reference import ExactReference, FallibleReference
from ...._inference.factor import Factor
from ...._study import Study

# Which subjects have a label: none, some or all ("gold"), or a panel beside a survey; or that
# the labels are fallible.
Reference = Literal["none", "partial", "gold", "panel", "imperfect"]

ESTIMATED_POWERS = ("box-cox", "yeo-johnson")


@dataclass(frozen=True, eq=False)
class MixtureBeliefs:
    """What the user's prior states, by the position of the class or test."""

    prevalence: Mapping[int, Belief] = field(default_factory=dict)
    accuracy: Mapping[int, Belief] = field(default_factory=dict)
    reference_accuracy: Mapping[int, Belief] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return any(vars(self).values())


NO_BELIEFS = MixtureBeliefs()


@dataclass(frozen=True, eq=False)
class NormalMixture:
    """A `Specification`: the proportions, the normal tests, and then any reference."""

    scale: Scale
    structure: Full
    reference: Reference
    reg_covar: float
    beliefs: MixtureBeliefs = NO_BELIEFS

    def __call__(self, study: Study) -> list[Factor]:
        sides = None if study.sides is None else study.sides.T
        return self.factors(study.tests.T, study.membership, study.counts, sides)

    def factors(
        self, values: Array, indicators: Array, counts: Array, sides: Array | None = None
    ) -> list[Factor]:
        """Take values (..., tests, rows) and label indicators (..., classes, rows)."""
        gold = self.reference == "gold"
        unlabelled = self.reference == "none"
        beliefs = self.beliefs
        unbiased = gold and sides is None and not np.isnan(values.sum())
        options = GaussianOptions(self.structure, self.reg_covar, unbiased, unlabelled)
        kind = PowerGaussianTests if self.scale.kind in ESTIMATED_POWERS else GaussianTests
        tests = kind(values, counts, self.scale, options, sides)
        proportions = Proportions(
            len(counts), 0.0 if gold else EMPTY_CLASS_PENALTY, beliefs.prevalence
        )
        if self.reference == "panel":
            proportions = SurveyProportions(indicators.sum(axis=0) == 0, beliefs.prevalence)
        factors: list[Factor] = [proportions, tests]
        if beliefs.accuracy:
            factors.append(AccuracyBeliefs(tests, beliefs.accuracy))
        if self.reference == "imperfect":
            factors.append(FallibleReference(indicators, beliefs.reference_accuracy))
        elif not unlabelled:
            factors.append(ExactReference(indicators, complete=gold))
        return factors


def normal_mixture(
    study: Study,
    transform: str | None,
    structure: Full,
    reference: Reference,
    reg_covar: float,
    beliefs: MixtureBeliefs,
) -> NormalMixture:
    """Return the specification, on the scale that suits the study."""
    size = (1 + n_moments(study.n_tests)) * len(study.counts)
    check_limit("values in one working array", size, "Fit fewer tests at a time.")
    return NormalMixture(find_scale(study, transform), structure, reference, reg_covar, beliefs)


def total_log_jacobian(scale: Scale, study: Study) -> float:
    """Return Σ log |d score / d value| over the measured results. Censored ones need none."""
    jacobian = scale.log_jacobian(study.tests.T).reshape(study.n_tests, -1)
    if not study.complete:
        jacobian = np.where(study.measured.T, jacobian, 0)
    return float(np.einsum("tr,r->", jacobian, study.counts))


def find_scale(study: Study, kind: str | None) -> Scale:
    """Standardise the tests, under the powers that would make a single class most normal."""
    values = study.tests.T
    counts = study.counts
    scale = Scale.plain(np.ones(study.n_tests), kind)
    if kind:
        logs = scale.logs(values)
        pivot = mean_and_sd(logs, counts)[0]
        if kind == "yeo-johnson":
            pivot = np.where((logs < 0).any(axis=1), 0, pivot)
        scale = replace(scale, pivot=pivot)
    if kind in ESTIMATED_POWERS:
        grid = np.linspace(-1, 2, 13)[:, None] * np.ones(study.n_tests)
        fits = [_one_class_likelihood(scale.with_powers(power), values, counts) for power in grid]
        scale = scale.with_powers(grid[np.nan_to_num(fits, nan=-np.inf).argmax(axis=0), 0])
    centre, spread = mean_and_sd(scale.forward(values), counts)
    return replace(scale, signs=study.signs, centre=centre, spread=spread)


def _one_class_likelihood(scale: Scale, values: Array, counts: Array) -> Array:
    """Return (tests,): the profile log-likelihood of one normal class, log Jacobian - n log SD."""
    sd = mean_and_sd(scale.forward(values), counts)[1]
    return np.where(np.isnan(values), 0, scale.log_jacobian(values) - np.log(sd)[:, None]) @ counts
