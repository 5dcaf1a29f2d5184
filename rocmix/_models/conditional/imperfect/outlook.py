"""How wide an interval would be with other subjects verified, and how much of it is the prior's.

Let g_ik be an output's derivative in subject i's weight in class k, and p_i its probabilities.

    G = Σ_i E g_iD²                      its variance with everybody verified
    S = Σ_i Var_p(g_iD) (1 / π_i - 1)    what verifying with the probabilities π adds, with no prior
    P                                    what the prior adds, with nobody verified

The model then adds M = 1 / (1 / P + 1 / S), and the variance is G + (1 - λ)² M + λ (2 - λ) S.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from ...._checks import Array
from ...._measures import Measure
from ...._measures.gradient import row_gradient
from ..imputation import weighted_classes
from .cohort import Cohort
from .imputation import class_variances, trust_in_residuals

WIDTH_IN_SDS = 2 * float(ndtri(0.975))  # of a 95% interval
_DRAWS = 80  # over which Var_p(g) is averaged; it bounds the time
_LEAST_PROBABILITY = 0.1  # of the mean π. The model extrapolates to any region with less.
_EVEN_SHARE = 0.3  # of a plan's probabilities is spread evenly, so that no weight is huge


@dataclass(frozen=True, eq=False)
class Outlook:
    """The parts of that variance. An output is a test, or a difference between two."""

    counts: Array  # (rows,) subjects
    n_tests: int
    full_variance: Array  # G: (outputs,)
    prior_variance: Array  # P: (outputs,)
    row_variances: Array  # Var_p(g): (outputs, rows)
    median_over_mean: Array  # (outputs,) of S over the draws, a few of which inflate the mean
    class_variances: Array  # p (1 - p): (rows,)
    raised: float = 0.0  # see `trust_in_residuals`

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        draws: Array,
        expected: Array,
        unverified: Array,
        measure: Measure,
        contrasts: Array,
    ) -> Outlook:
        """Look ahead for a smooth measure, and its (outputs, tests) contrasts.

        `draws` are the fit's coefficients, and `expected` its (classes, rows) weights. `unverified`
        holds (draws, tests) values of the measure as they would be with nobody verified.
        """
        study = cohort.study
        expected = expected + 1e-12
        classes = weighted_classes(study, expected)
        sizes = (expected @ study.counts)[None]
        by_test = [row_gradient(classes, j, measure, sizes, sizes)[0] for j in range(study.n_tests)]
        gradients = np.tensordot(contrasts, np.array(by_test), 1)  # g: (outputs, classes, rows)

        draws = draws[-_DRAWS:]
        row_variances = np.empty((len(contrasts), len(study.counts)))
        totals = np.zeros((len(contrasts), len(draws)))
        of_classes = np.empty(len(study.counts))
        for rows in cohort.blocks():
            probabilities = cohort.subjects(rows).chances(draws)
            of_classes[rows] = class_variances(probabilities)
            for output, gradient in enumerate(gradients[:, :, None, rows]):
                mean = (probabilities * gradient).sum(axis=0)
                by_draw = (probabilities * (gradient - mean) ** 2).sum(axis=0)
                row_variances[output, rows] = by_draw.mean(axis=0)
                totals[output] += by_draw @ study.counts[rows]
        return cls(
            counts=study.counts,
            n_tests=study.n_tests,
            full_variance=(gradients**2 * expected).sum(axis=1) @ study.counts,
            prior_variance=central_variance(unverified @ contrasts.T),
            row_variances=row_variances,
            median_over_mean=np.median(totals, axis=1) / (totals.mean(axis=1) + 1e-300),
            class_variances=of_classes,
        )

    def clustered(self, effects: Array) -> Outlook:
        """Multiply the sampling variances by (outputs,) design effects."""
        return replace(
            self,
            full_variance=self.full_variance * effects,
            row_variances=self.row_variances * effects[:, None],
        )

    def widths(self, probabilities: Array) -> Array:
        """Return the (outputs,) widths of 95% intervals, for (rows,) probabilities π."""
        return WIDTH_IN_SDS * np.sqrt(self.full_variance + sum(self._added(probabilities)))

    def prior_share(self, probabilities: Array, of_unreached: Array | float = 0.0) -> Array:
        """Return (outputs,): the share by which the width would fall without the prior's part.

        That part includes the (outputs,) variance from subjects who could not have been verified.
        """
        of_prior, of_data = self._added(probabilities)
        of_prior = of_prior + of_unreached
        rest = self.full_variance + of_data
        return 1 - np.sqrt((rest + 1e-300) / (rest + of_prior + 1e-300))

    def to_halve(self) -> float:
        """Return how many random subjects would halve the tests' mean width, or inf if none."""

        def width(share: float) -> float:
            return float(self.widths(np.full(len(self.counts), share))[: self.n_tests].mean())

        wanted = width(0) / 2
        if not width(1) < wanted:
            return np.inf
        return brentq(lambda share: width(share) - wanted, 0, 1, rtol=1e-2) * self.counts.sum()

    def next_wave(self, so_far: Array, left: Array, n: float) -> Array:
        """Return the (rows,) probabilities of a wave that is to draw n of the subjects `left`.

        Over all waves, the π that minimise Σ S go as √Σ Var_p(g) (Neyman's allocation). A part is
        spread evenly instead. This wave makes up what the probabilities `so_far` lack of those.
        """
        if n <= 0 or n >= left.sum():
            return np.full(len(left), float(n > 0))
        sds = np.sqrt(self.row_variances.sum(axis=0)) + 1e-300
        allocation = _EVEN_SHARE + (1 - _EVEN_SHARE) * sds / np.average(sds, weights=self.counts)
        so_far = np.minimum(so_far, 1 - 1e-9)

        def wave(scale: float) -> Array:
            return ((scale * allocation - so_far) / (1 - so_far)).clip(0, 1)

        return wave(brentq(lambda scale: wave(scale) @ left - n, 0, 1 / _EVEN_SHARE, xtol=1e-15))

    def _added(self, probabilities: Array) -> tuple[Array, Array]:
        """Return the variance beyond G in two (outputs,) parts: the prior's, and the data's.

        The prior has the share S / (S + P) of the precision behind M.
        """
        if not probabilities.any():
            return self.prior_variance, np.zeros_like(self.full_variance)
        least = _LEAST_PROBABILITY * np.average(probabilities, weights=self.counts)
        probabilities = np.maximum(probabilities, least)
        odds = (1 - probabilities) / probabilities
        verified = self.counts * probabilities
        trust = trust_in_residuals(odds, verified, self.class_variances, self.raised)
        sampling = self.median_over_mean * (self.row_variances @ (odds * self.counts))  # S
        prior_share = sampling / (sampling + self.prior_variance + 1e-300)
        of_model = (1 - trust) ** 2 * self.prior_variance * prior_share  # (1 - λ)² M
        of_residuals = trust * (2 - trust) * sampling
        return of_model * prior_share, of_model * (1 - prior_share) + of_residuals


def central_variance(draws: Array) -> Array:
    """Return the (outputs,) variance of a normal with the same 95% range as (draws, outputs)."""
    low, high = np.nanquantile(draws, [0.025, 0.975], axis=0)
    return ((high - low) / WIDTH_IN_SDS) ** 2
