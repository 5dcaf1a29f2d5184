"""From draws of the truth's regression to draws of the tests' class distributions.

In one draw, subject i has this weight in each class:

    w_i D_i + V_i (1 / π_i - 1) (λ + √(λ (2 - λ)) e_i) (D_i - p_i)

D_i marks its class: the true one if it was verified (V_i = 1), and else one drawn from the model's
chances p_i. The w_i are the Bayesian bootstrap's, and the e_i are Exponential(1) - 1.

The second term is the weighted residual of Robins, Rotnitzky and Zhao (1994). At λ = 1 it cancels
the model, and with it any bias. It leaves 1 - λ of the model's own doubt, and its noise restores
the variance: (1 - λ)² + λ (2 - λ) = 1. λ rises from 0 to 1 as the verified grow many.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._checks import Array
from ...._distributions import DiscreteClasses, Levels, PaddedClasses
from ...._inference.draws import weigh_subjects
from ...._inference.run import monitored_quantities
from ...._inference.thinning import Thinning
from ...._measures import Stack, Volume
from ...._parallel import Runner, batch_size
from ..model import VALUES_PER_CHUNK, Work, in_chunks
from .cohort import Cohort
from .regressors import Subjects


def label_columns(subjects: Subjects, labels: Array) -> Array:
    """Return (rows, columns): each [R = r], then each test's z, z² and R z. No label gives 0."""
    scores, indicators = subjects.scores, labels == np.arange(subjects.n_classes)[:, None]
    return (np.vstack([indicators, scores, scores**2, labels * scores]) * (labels >= 0)).T


def label_quantities(sums: Array, rng: np.random.Generator) -> Array:
    """Turn the (classes, batch, columns) sums of those into (batch, classes² + tests).

    First comes the confusion matrix, row by row, with half a prior subject labelled rightly and
    half wrongly. Then comes each test's correlation with the label within a true class,

        Σ_k n_k Cov_k(R, z) / √(Σ_k n_k Var_k(R) Σ_k n_k Var_k(z)),

    which is 0 if the errors are independent of the test.
    """
    n_classes, n_batch, _ = sums.shape
    table = sums[..., :n_classes].clip(0)
    scores, squares, products = np.split(sums[..., n_classes:], 3, axis=-1)
    shapes = np.where(np.eye(n_classes), 0.5, 0.5 / (n_classes - 1))[:, None]
    padded = table + rng.standard_gamma(shapes, table.shape)
    confusion = (padded / padded.sum(axis=-1, keepdims=True)).swapaxes(0, 1)

    ranks = np.arange(n_classes)[:, None]
    sizes, labels = table.sum(axis=-1, keepdims=True) + 1e-9, table @ ranks
    covariance = (products - labels * scores / sizes).sum(axis=0)
    in_label = (table @ ranks**2 - labels**2 / sizes).sum(axis=0)
    in_scores = (squares - scores**2 / sizes).sum(axis=0)
    correlations = covariance / np.sqrt(np.maximum(in_label * in_scores, 1e-6))
    return np.hstack([confusion.reshape(n_batch, -1), correlations.clip(-1, 1)])


_MOST_UNVERIFIED, _FOR_EACH_VERIFIED = 12_000, 12  # rows; beyond both, a sample stands for them
# The weighted residuals count half when the verified hold this much information, Σ p (1 - p). That
# is about the number of subjects whom the model is expected to get wrong, so that the residuals'
# sum is near to normal.
HALF_TRUST = 25.0
_FEWEST_DRAWS = 8  # in a chunk
_SMALL_CLASS = 20  # subjects
_MOST_REMOVED = 0.75  # of a class's weight, by the residuals


def trust_in_residuals(weights: Array, counts: Array, variances: Array) -> float:
    """Return λ = E² / (E² + 25²), for rows with residual weights, counts and variances p (1 - p).

    The information E is Kish's effective number of subjects, times their weighted mean variance.
    """
    if not weights @ counts > 0:
        return 0.0
    information = (weights @ counts) * (weights * variances) @ counts / (weights**2 @ counts)
    return float(information**2 / (information**2 + HALF_TRUST**2))


def class_variances(chances: Array) -> Array:
    """Turn (classes, draws, rows) chances into the (rows,) mean of p (1 - p), for two classes."""
    return (1 - (chances**2).sum(axis=0)).mean(axis=0) / 2


@dataclass(frozen=True, eq=False)
class SignedClasses(DiscreteClasses):
    """Residuals can make a mass negative, but no area or rate may leave its range."""

    def volume(self) -> Array:
        return super().volume().clip(0, 1)

    def class_rates(self, thresholds: Array) -> Array:
        return super().class_rates(thresholds).clip(0, 1)


def _needs_padding(cohort: Cohort) -> bool:
    """Whether a class is small, or most are verified and an area is within a subject of its end.

    Otherwise the drawn classes and weights already allow for outcomes that were not seen.
    """
    study = cohort.study
    if study.reference_sizes.min() < _SMALL_CLASS:
        return True
    if 2 * study.class_sizes.sum() < study.n_subjects:
        return False
    margins = Volume()._few_subjects(cohort.classes(study.membership), study.class_sizes)
    return not margins.min() >= 1


class ImputedRows(NamedTuple):
    """The rows of a chunk of draws. The verified ones come first."""

    subjects: Subjects
    counts: Array  # (rows,)
    levels: tuple[Levels, ...]
    label_columns: Array  # (rows, columns)


class CorrectedImputation:
    def __init__(self, cohort: Cohort, draws: Array) -> None:
        self.cohort, self.draws, study = cohort, draws, cohort.study
        self.verified = np.flatnonzero(study.verified)
        self.known = study.membership[:, None, self.verified].astype(float)
        self.spoken_for = cohort.spoken_for[self.verified]
        self.pads_areas = _needs_padding(cohort)
        # With one or two columns the sample's cells are fine, and it has next to no error.
        for_each = _FOR_EACH_VERIFIED if study.values.shape[1] > 2 else 1
        size = max(_MOST_UNVERIFIED, for_each * len(self.verified))
        self.unverified = Thinning.by_label(study, np.flatnonzero(~study.verified), size)
        self.usual = self._rows(0.5)

        some = draws[:: max(len(draws) // 40, 1)]
        variances = class_variances(cohort.subjects(self.verified).chances(some))
        self.trust = trust_in_residuals(self.spoken_for, study.counts[self.verified], variances)

    def values(self, statistic: Stack, seed: int, runner: Runner) -> Array:
        """Return the (draws, outputs) statistic."""
        return self._in_chunks(partial(self._statistic, statistic), seed, runner)

    def overview(self, seed: int, runner: Runner) -> Array:
        """Return (draws, quantities): those of `monitored_quantities`, then `label_quantities`."""
        return self._in_chunks(self._overview, seed, runner)

    def weigh(self, rows: ImputedRows, coefficients: Array, rng: np.random.Generator) -> Array:
        """Return the (classes, batch, rows) weights of the formula above."""
        chances, verified = rows.subjects.chances(coefficients, rng), slice(len(self.verified))
        residuals = self.known - chances[..., verified]
        chances[..., verified] = self.known
        subjects = weigh_subjects(chances.copy(), rows.counts, rng)

        # A draw may leave a rare class with nobody. It then has the model's shape, and no size.
        totals = subjects.sum(axis=2)
        if (empty := totals == 0).any():
            subjects[empty] = 1e-6 * chances[empty]
        if not self.trust:
            return subjects

        counts, trust = rows.counts[verified], self.trust
        noise = rng.standard_gamma(counts, residuals.shape[1:]) - counts
        residuals *= self.spoken_for * (trust * counts + np.sqrt(trust * (2 - trust)) * noise)
        removed = (-residuals.sum(axis=2) / (totals + 1e-300)).max(axis=0)
        residuals /= np.maximum(removed / _MOST_REMOVED, 1)[:, None]
        subjects[..., verified] += residuals
        return subjects

    def _in_chunks(self, work: Work, seed: int, runner: Runner) -> Array:
        n_rows = len(self.usual.counts)
        size = int(np.clip(VALUES_PER_CHUNK // n_rows, _FEWEST_DRAWS, 500))
        size = min(size, batch_size(n_rows * self.cohort.study.n_tests))
        return in_chunks(work, self.draws.__getitem__, len(self.draws), size, seed, runner)

    def _statistic(self, statistic: Stack, coefficients: Array, rng: np.random.Generator) -> Array:
        values, n_classes = statistic(self._draw(coefficients, rng)[0]), len(self.known)
        parts = np.split(values, len(statistic.measures), axis=1)
        pairs = zip(statistic.measures, parts, strict=True)
        return np.hstack([measure._in_range(part, n_classes) for measure, part in pairs])

    def _overview(self, coefficients: Array, rng: np.random.Generator) -> Array:
        classes, subjects, rows = self._draw(coefficients, rng)
        of_label = label_quantities(subjects @ rows.label_columns, rng)
        return np.hstack([monitored_quantities(classes), of_label])

    def _draw(
        self, coefficients: Array, rng: np.random.Generator
    ) -> tuple[DiscreteClasses, Array, ImputedRows]:
        """Each chunk takes its own sample of a large study, so that its error is in the limits.

        Rates at a threshold get the padding of `PaddedClasses`. Areas seldom need it.
        """
        study = self.cohort.study
        rows = self.usual if self.unverified.exact else self._rows(rng.random())
        subjects = self.weigh(rows, coefficients, rng)
        labels = tuple(study.classes.tolist())
        classes = SignedClasses.of(rows.levels, subjects.swapaxes(0, 1), labels)
        padded = PaddedClasses.around(classes, subjects.sum(axis=2).T, rng, areas=self.pads_areas)
        return padded, subjects, rows

    def _rows(self, start: float) -> ImputedRows:
        study = self.cohort.study
        unverified, counts = self.unverified.sample(start)
        rows = np.append(self.verified, unverified)
        subjects = self.cohort.subjects(rows)
        return ImputedRows(
            subjects,
            np.append(study.counts[self.verified], counts),
            tuple(map(Levels.of, study.tests[rows].T, study.signs)),
            label_columns(subjects, self.cohort.labels[rows]),
        )
