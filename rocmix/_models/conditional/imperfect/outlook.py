"""How wide an interval would be with other subjects verified, and how much of it is the prior's.

Let g_ik be an output's derivative in subject i's weight in class k, and p_i the model's chances.

    G = Σ_i E g_iD²                      its variance with everybody verified
    S = Σ_i Var_p(g_iD) (1 / π_i - 1)    what verifying with the chances π adds, with no prior
    P                                    what the prior adds, with nobody verified

The model then adds M = 1 / (1 / P + 1 / S), and the variance is G + (1 - λ)² M + λ (2 - λ) S.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from ...._checks import Array
from ...._measures import Measure
from ...._measures.gradient import row_gradient
from ..imputation import weighted_classes
from .cohort import Cohort
from .imputation import class_variances, trust_in_residuals

WIDTH_IN_SDS = 2 * float(ndtri(0.975))
_DRAWS = 80
_LEAST_CHANCE = 0.1  # of the mean
_EVEN_SHARE = 0.3  # of a plan's chances, so that no subject's weight is huge


def all_contrasts(n_tests: int, comparable: bool) -> Array:
    """Return (outputs, tests): each test, and then each difference."""
    single = np.eye(n_tests)
    pairs = combinations(single, 2) if comparable else ()
    return np.array([*single, *(first - second for first, second in pairs)])


@dataclass(frozen=True, eq=False)
class Outlook:
    counts: Array  # (rows,) subjects
    n_tests: int
    full: Array  # G: (outputs,)
    of_prior: Array  # P: (outputs,)
    stakes: Array  # Var_p(g): (outputs, rows)
    typical: Array  # (outputs,) the median draw's S over the mean, which a few bad draws inflate
    variances: Array  # p (1 - p): (rows,)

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
        study, expected = cohort.study, expected + 1e-12
        classes = weighted_classes(study, expected)
        sizes = (expected @ study.counts)[None]
        by_test = [row_gradient(classes, j, measure, sizes, sizes)[0] for j in range(study.n_tests)]
        gradients = np.tensordot(contrasts, np.array(by_test), 1)  # (outputs, classes, rows)
        full = (gradients**2 * expected).sum(axis=1) @ study.counts

        draws = draws[-_DRAWS:]
        stakes, variances = np.empty((len(contrasts), len(study.counts))), []
        totals = np.zeros((len(contrasts), len(draws)))
        for rows in cohort.blocks():
            chances = cohort.subjects(rows).chances(draws)
            for output, own in enumerate(gradients[:, :, None, rows]):
                by_draw = (chances * (own - (own * chances).sum(axis=0)) ** 2).sum(axis=0)
                stakes[output, rows] = by_draw.mean(axis=0)
                totals[output] += by_draw @ study.counts[rows]
            variances.append(class_variances(chances))
        typical = np.median(totals, axis=1) / (totals.mean(axis=1) + 1e-300)
        of_prior = central_variance(unverified @ contrasts.T)
        return cls(
            study.counts, study.n_tests, full, of_prior, stakes, typical, np.concatenate(variances)
        )

    def clustered(self, effects: Array) -> Outlook:
        """Multiply the sampling variances by (outputs,) design effects."""
        return replace(self, full=self.full * effects, stakes=self.stakes * effects[:, None])

    def widths(self, chances: Array) -> Array:
        """Return the (outputs,) widths of 95% intervals, for (rows,) chances of verification."""
        return WIDTH_IN_SDS * np.sqrt(self.full + sum(self._added(chances)))

    def prior_share(self, chances: Array) -> Array:
        """Return (outputs,): the share by which the width would fall without the prior's part."""
        of_prior, of_data = self._added(chances)
        rest = self.full + of_data
        return 1 - np.sqrt((rest + 1e-300) / (rest + of_prior + 1e-300))

    def to_halve(self) -> float:
        """Return how many random subjects would halve the tests' mean width, or inf if none."""

        def width(share: float) -> float:
            return float(self.widths(np.full(len(self.counts), share))[: self.n_tests].mean())

        wanted = width(0) / 2
        if not width(1) < wanted:
            return np.inf
        return brentq(lambda share: width(share) - wanted, 0, 1, rtol=1e-2) * self.counts.sum()

    def next_chances(self, so_far: Array, left: Array, n: float) -> Array:
        """Return each row's (rows,) chance in a wave that is to draw n of the subjects `left`.

        Over all waves, the chances that minimise Σ S go as √Σ Var_p(g) (Neyman's allocation). Some
        are spread evenly instead. This wave makes up what the chances `so_far` lack of those.
        """
        if n <= 0 or n >= left.sum():
            return np.full(len(left), float(n > 0))
        worth = np.sqrt(self.stakes.sum(axis=0)) + 1e-300
        worth = _EVEN_SHARE + (1 - _EVEN_SHARE) * worth / np.average(worth, weights=self.counts)
        so_far = np.minimum(so_far, 1 - 1e-9)

        def wave(scale: float) -> Array:
            return ((scale * worth - so_far) / (1 - so_far)).clip(0, 1)

        return wave(brentq(lambda scale: wave(scale) @ left - n, 0, 1 / _EVEN_SHARE, xtol=1e-15))

    def _added(self, chances: Array) -> tuple[Array, Array]:
        """Return the variance beyond G in two (outputs,) parts: the prior's, and the data's.

        The prior has the share S / (S + P) of the precision behind M.
        """
        if not chances.any():
            return self.of_prior, np.zeros_like(self.full)
        # The model extrapolates to any region that had next to no chance.
        chances = np.maximum(chances, _LEAST_CHANCE * np.average(chances, weights=self.counts))
        odds = (1 - chances) / chances
        trust = trust_in_residuals(odds, self.counts * chances, self.variances)
        unaided = self.typical * (self.stakes @ (odds * self.counts))
        reliance = unaided / (unaided + self.of_prior + 1e-300)
        modelled = (1 - trust) ** 2 * self.of_prior * reliance
        return modelled * reliance, modelled * (1 - reliance) + trust * (2 - trust) * unaided


def central_variance(draws: Array) -> Array:
    """Return the (outputs,) variance of a normal with the same 95% range as (draws, outputs)."""
    low, high = np.nanquantile(draws, [0.025, 0.975], axis=0)
    return ((high - low) / WIDTH_IN_SDS) ** 2
