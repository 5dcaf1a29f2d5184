"""How far the verified subjects disagree with the model, and how much more they then count.

The residuals of n verified subjects start with a weight λ₀, whatever they show. Let a quantity's
posterior mean move by d as λ goes from λ₀ to 1, where its SD is s. Then

    z = the largest |d| / s over the quantities,
    λ = λ₀ + (1 - λ₀) max(0, 1 - c / z²),   with c = 100 / n.

With c = 1 that is the positive-part rule of James and Stein, which leaves alone a gap that chance
explains. Few residuals are noisy and far from normal, so they need a larger gap. Many cost next to
no width. One λ serves every test and measure, so that all are read from one set of draws.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._checks import Array
from ...._intervals.contrasts import all_contrasts
from ...._parallel import Runner
from .cohort import Cohort
from .imputation import CorrectedImputation

_DRAWS = 200  # at each of the two weights; z then has a Monte Carlo error of about 0.1
_ENOUGH_VERIFIED = 100  # for c = 1; it balances coverage for leaning labels and real studies' width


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
        raised = share_raised(z, cohort.study.subjects[cohort.residual_weights > 0].sum())
    areas = robust[:, :n_tests]
    return Conflict(raised, np.nanmean(areas, axis=0), np.nanstd(areas, axis=0))


def share_raised(z: float, n_verified: float) -> float:
    """Return max(0, 1 - c / z²)."""
    allowance = _ENOUGH_VERIFIED / n_verified
    return float(1 - allowance / max(z**2, allowance))


def largest_gap(modelled: Array, robust: Array) -> float:
    """Return z, from paired (draws, quantities) at λ₀ and at 1. A constant quantity has no gap."""
    gaps = np.abs(np.nanmean(robust - modelled, axis=0))
    sds = np.nanstd(robust, axis=0)
    return float(np.divide(gaps, sds, out=np.zeros_like(gaps), where=sds > 1e-9).max())


def _with_differences(landmarks: Array, n_tests: int) -> Array:
    """Turn (draws, landmarks) into (draws, quantities), by adding each pair of tests."""
    areas, accuracies, shares = np.hsplit(landmarks, [n_tests, 2 * n_tests])
    contrasts = all_contrasts(n_tests, comparable=True).T
    return np.hstack([areas @ contrasts, accuracies @ contrasts, shares])
