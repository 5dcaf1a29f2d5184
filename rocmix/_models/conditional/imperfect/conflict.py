"""How far the verified subjects disagree with the model, and how much more they then count.

The residuals start with a weight λ₀, which depends only on how many they are. Let a quantity have
the posterior SD s at λ₀, and let its mean move by d as λ goes from λ₀ to 1. Then

    z = the largest |d| / s over the quantities,
    λ = λ₀ + (1 - λ₀) z² / (1 + z²).

So each quantity stays within z / (1 + z²) ≤ 1/2 of an SD of its doubly robust estimate. One λ
serves every test and measure, so that all are read from one set of draws.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._checks import Array
from ...._parallel import Runner
from .cohort import Cohort
from .imputation import CorrectedImputation
from .outlook import all_contrasts

_DRAWS = 200  # at each of the two weights; z then has a Monte Carlo error of about 0.1


class Conflict(NamedTuple):
    """The comparison of the draws at λ₀ with those at λ = 1."""

    raised: float  # the share of the way from λ₀ to 1 that λ goes
    areas: Array  # (tests,) the doubly robust estimates
    area_sds: Array  # (tests,)


def find_conflict(cohort: Cohort, draws: Array, seed: int, runner: Runner) -> Conflict | None:
    """Compare the two for the (draws, boundaries, 1 + terms) coefficients, if there are residuals.

    The quantities are each test's area and its share classed rightly, the differences of each
    between tests, and the prevalence.
    """
    if not cohort.residual_weights.any():
        return None
    n_tests = cohort.study.n_tests
    some_draws = draws[np.linspace(0, len(draws) - 1, min(_DRAWS, len(draws))).astype(int)]
    modelled = CorrectedImputation(cohort, draws).landmarks(some_draws, seed, runner)
    robust = CorrectedImputation(cohort, draws, 1.0).landmarks(some_draws, seed, runner)

    raised = 1.0
    if not cohort.doubly_robust:
        z = largest_gap(_with_differences(modelled, n_tests), _with_differences(robust, n_tests))
        raised = z**2 / (1 + z**2)
    areas = robust[:, :n_tests]
    return Conflict(raised, np.nanmean(areas, axis=0), np.nanstd(areas, axis=0))


def largest_gap(modelled: Array, robust: Array) -> float:
    """Return z, from paired (draws, quantities) at λ₀ and at 1. A constant quantity has no gap."""
    gaps = np.abs(np.nanmean(robust - modelled, axis=0))
    sds = np.nanstd(modelled, axis=0)
    return float(np.divide(gaps, sds, out=np.zeros_like(gaps), where=sds > 1e-9).max())


def _with_differences(landmarks: Array, n_tests: int) -> Array:
    """Turn (draws, landmarks) into (draws, quantities), by adding each pair of tests."""
    areas, accuracies, shares = np.hsplit(landmarks, [n_tests, 2 * n_tests])
    contrasts = all_contrasts(n_tests, comparable=True).T
    return np.hstack([areas @ contrasts, accuracies @ contrasts, shares])
