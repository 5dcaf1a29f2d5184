"""From draws of the truth's regression to draws of the tests' class distributions.

In one draw, subject i has this weight in each class:

    w_i D_i + V_i (1 / π_i - 1) (λ + √(λ (2 - λ)) e_i) (D_i - p_i)

    V_i   1 if it was verified, which had the probability π_i, and else 0
    p_i   the model's probability of each class
    D_i   the indicator of its class: the true one if it was verified, and else one drawn from p_i
    w_i   its weight in the Bayesian bootstrap
    e_i   Exponential(1) - 1
    λ     the `trust` in the residuals, which rises from 0 to 1 as the verified grow many,
          or as they disagree with the model (see `conflict`)

The first term is multiple imputation. The second is the weighted residual of Robins, Rotnitzky and
Zhao (1994). At λ = 1 it cancels the model, and with it any bias. In general it leaves 1 - λ of the
model's own error, and its noise restores the variance: (1 - λ)² + λ (2 - λ) = 1.

With `debias="full"` the residuals alone speak for the model's errors, and a sample that lacks those
has both a wrong estimate and a small variance. So half an error is added: see `_unseen_errors`.

Where π_i = 0, no residual can correct the model, and the verified may be unlike the subject. So
p_i there comes from a draw of the coefficients as they were before anybody was verified. One draw
in five keeps the model's own p_i, so that the interval also reaches to where the verified point.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._checks import Array
from ...._distributions import DiscreteClasses, Levels, PaddedClasses
from ...._inference.draws import weigh_subjects
from ...._inference.run import monitored_quantities
from ...._inference.thinning import Thinning
from ...._measures import AUC, AveragePrecision, CalibrationSlope, Measure, Stack
from ...._parallel import Runner
from ..imputation import Imputation, levels_of, weighted_classes
from .cohort import Cohort
from .regressors import Subjects

# λ₀ is 1/2 when the verified hold this much information, Σ p (1 - p). That is about the number of
# subjects whom the model is expected to get wrong, so that the residuals' sum is near to normal.
HALF_TRUST = 25.0
_DRAWS_FOR_TRUST = 40  # over which p (1 - p) is averaged

# A sample stands for the unverified rows if they pass both of these limits. They bound the time.
_MOST_UNVERIFIED = 12_000
_UNVERIFIED_PER_VERIFIED = 12

_FEWEST_WITHOUT_PADDING = 20  # subjects with each label; a convention
_MOST_REMOVED = 0.75  # of a class's weight, by the residuals, so that its size stays positive
_EXTRAPOLATED = 0.2  # of the draws: enough to set a limit, and too few to set the median
_UNSEEN_ERRORS = 0.5  # Jeffreys's prior for the rate of the model's errors
_STEP = 1e-6  # of a numerical derivative


def trust_in_residuals(weights: Array, counts: Array, variances: Array, raised: float) -> float:
    """Return λ, from (rows,) residual weights, counts and variances p (1 - p).

    It lies the share `raised` of the way from λ₀ = E² / (E² + 25²) to 1. The information E is
    Kish's effective number of subjects, times their weighted mean variance.
    """
    total = weights @ counts
    if not total > 0:
        return 0.0
    information = total * (weights * variances) @ counts / (weights**2 @ counts)
    least = information**2 / (information**2 + HALF_TRUST**2)
    return float(1 - (1 - raised) * (1 - least))


def class_variances(probabilities: Array) -> Array:
    """Turn (classes, draws, rows) into the (rows,) mean of (1 - Σ p²) / 2, which is p (1 - p)."""
    return (1 - (probabilities**2).sum(axis=0)).mean(axis=0) / 2


@dataclass(frozen=True, eq=False)
class SignedClasses(DiscreteClasses):
    """Residuals can make a mass negative, but no area or rate may leave its range."""

    def volume(self) -> Array:
        return super().volume().clip(0, 1)

    def class_rates(self, thresholds: Array) -> Array:
        return super().class_rates(thresholds).clip(0, 1)


class ImputedRows(NamedTuple):
    """The rows of a chunk of draws. The verified ones come first."""

    subjects: Subjects
    counts: Array  # (rows,) subjects that each stands for
    levels: tuple[Levels, ...]
    label_columns: Array  # (rows, columns): see `label_columns`
    unreached: Array  # (rows,) flags


class CorrectedImputation(Imputation):
    """Imputes the classes of the unverified, and adds the residuals of the verified.

    The (draws, boundaries, 1 + terms) coefficients given here serve only to choose λ₀. For
    `raised`, see `trust_in_residuals`.
    """

    fewest_draws_per_chunk = 8  # since each chunk of a large study prepares its own rows

    def __init__(self, cohort: Cohort, draws: Array, raised: float = 0.0) -> None:
        study = cohort.study
        self.cohort = cohort
        self.study = study
        self.verified = np.flatnonzero(study.verified)
        self.true_classes = study.membership[:, None, self.verified].astype(float)  # D
        self.residual_weights = cohort.residual_weights[self.verified]  # 1 / π - 1
        self.pads_areas = _needs_padding(cohort)

        # With one or two columns the sample's cells are fine, and it has next to no error.
        per_verified = _UNVERIFIED_PER_VERIFIED if study.values.shape[1] > 2 else 1
        size = max(_MOST_UNVERIFIED, per_verified * len(self.verified))
        self.unverified = Thinning.by_label(study, np.flatnonzero(~study.verified), size)
        self.central_rows = self._rows(0.5)
        self.n_rows = len(self.central_rows.counts)

        some_draws = draws[:: max(len(draws) // _DRAWS_FOR_TRUST, 1)]
        variances = class_variances(cohort.subjects(self.verified).chances(some_draws))
        counts = study.counts[self.verified]
        self.trust = trust_in_residuals(self.residual_weights, counts, variances, raised)

    def draw(self, parameters: Array, rng: np.random.Generator) -> DiscreteClasses:
        rows = self._rows_for_chunk(rng)
        return self._classes(rows, self.weigh(rows, parameters, rng), rng)

    def overview(self, draws: Array, seed: int, runner: Runner) -> Array:
        """Return (draws, quantities): those of `monitored_quantities`, then `label_quantities`."""
        return self._in_chunks(self._overview, draws, seed, runner)

    def landmarks(self, draws: Array, seed: int, runner: Runner) -> Array:
        """Return (draws, 2 tests + classes): the areas, `shares_right` and the prevalence."""
        return self._in_chunks(self._landmarks, draws, seed, runner)

    def weigh(self, rows: ImputedRows, coefficients: Array, rng: np.random.Generator) -> Array:
        """Return the (classes, batch, rows) weights of the formula above."""
        weights, correction = self._two_terms(rows, coefficients, rng)
        return self._corrected(weights, correction)

    def _two_terms(
        self, rows: ImputedRows, coefficients: Array, rng: np.random.Generator
    ) -> tuple[Array, Array | float]:
        """Return the formula's first term for all rows, and its second for the verified."""
        verified = slice(len(self.verified))
        probabilities = rows.subjects.chances(coefficients, rng)
        if (prior_draws := self.cohort.prior_draws) is not None:
            by_prior = rows.subjects.chances(rng.choice(prior_draws, len(coefficients)), rng)
            from_prior = rng.random((len(coefficients), 1)) >= _EXTRAPOLATED
            probabilities = np.where(from_prior & rows.unreached, by_prior, probabilities)
        residuals = self.true_classes - probabilities[..., verified]
        probabilities[..., verified] = self.true_classes
        weights = weigh_subjects(probabilities.copy(), rows.counts, rng)

        # A draw may leave a rare class with nobody. It then has the model's shape, and no size.
        sizes = weights.sum(axis=2)
        empty = sizes == 0
        if empty.any():
            weights[empty] = 1e-6 * probabilities[empty]

        if not self.trust:
            return weights, 0.0
        return weights, self._correction(residuals, rows.counts[verified], sizes, rng)

    def _corrected(self, weights: Array, correction: Array | float) -> Array:
        corrected = weights.copy()
        corrected[..., : len(self.verified)] += correction
        return corrected

    def _correction(
        self, residuals: Array, counts: Array, sizes: Array, rng: np.random.Generator
    ) -> Array:
        """Return the formula's second term, for (classes, batch, verified rows) residuals D - p.

        A row holds `counts` subjects, whose e_i add up to Gamma(count) - count. A draw's terms are
        all scaled down if they would take too much from one of its (classes, batch) `sizes`.
        """
        trust = self.trust
        noise = rng.standard_gamma(counts, residuals.shape[1:]) - counts
        multipliers = trust * counts + np.sqrt(trust * (2 - trust)) * noise
        correction = residuals * (self.residual_weights * multipliers)
        if self.cohort.doubly_robust:
            correction += self._unseen_errors(residuals, counts, rng)
        removed = (-correction.sum(axis=2) / (sizes + 1e-300)).max(axis=0)
        correction /= np.maximum(removed / _MOST_REMOVED, 1)[:, None]
        return correction

    def _unseen_errors(self, residuals: Array, counts: Array, rng: np.random.Generator) -> Array:
        """Return (classes, batch, verified rows): the weighted residuals of the prior's errors.

        For each of the K classes, a draw copies one verified subject i of another class, and puts
        the copy in this one. With D* for its indicator, it adds G (1 / π_i - 1) (D* - p_i), where
        G ~ Gamma(1 / (2 K)). The variance that this adds falls as 1 / n² with n verified.
        """
        n_classes, n_batch, n_rows = residuals.shape
        batch = np.arange(n_batch)
        probabilities = self.true_classes - residuals
        errors = np.zeros_like(residuals)
        for indicator, members in zip(np.eye(n_classes), self.true_classes[:, 0], strict=True):
            others = counts * (1 - members) * (self.residual_weights > 0)
            if others.any():
                copied = rng.choice(n_rows, n_batch, p=others / others.sum())
                amounts = rng.standard_gamma(_UNSEEN_ERRORS / n_classes, n_batch)
                own_residuals = indicator[:, None] - probabilities[:, batch, copied]
                errors[:, batch, copied] += amounts * own_residuals
        return errors * self.residual_weights

    def _classes(
        self, rows: ImputedRows, weights: Array, rng: np.random.Generator
    ) -> DiscreteClasses:
        """Return the distributions for (classes, batch, rows) weights.

        Rates at a threshold get the padding of `PaddedClasses`. Areas seldom need it.
        """
        classes = SignedClasses.of(rows.levels, weights.swapaxes(0, 1), self.study.class_labels)
        return PaddedClasses.around(classes, weights.sum(axis=2).T, rng, areas=self.pads_areas)

    def _statistic(self, statistic: Stack, parameters: Array, rng: np.random.Generator) -> Array:
        """Negative weights can take a measure out of its range, so it is brought back."""
        rows = self._rows_for_chunk(rng)
        weights, correction = self._two_terms(rows, parameters, rng)
        classes = self._classes(rows, self._corrected(weights, correction), rng)
        by_measure = np.split(np.asarray(statistic(classes)), len(statistic.measures), axis=1)
        for m, measure in enumerate(statistic.measures):
            if self.trust and isinstance(measure, AveragePrecision | CalibrationSlope):
                by_measure[m] = self._one_step(measure, rows, weights, correction, rng)
        pairs = zip(statistic.measures, by_measure, strict=True)
        return np.hstack([measure._in_range(own, self.study.n_classes) for measure, own in pairs])

    def _one_step(
        self,
        measure: Measure,
        rows: ImputedRows,
        weights: Array,
        correction: Array | float,
        rng: np.random.Generator,
    ) -> Array:
        """Return (batch, tests): f(w) + f'(w) c, for the weights w and the correction c.

        In an average precision a case's weight multiplies a precision that it is itself part of.
        So f(w + c) holds each residual's square, and is too high. This has no such term.
        A calibration slope may have no finite value at all with the negative weights of w + c.
        """
        here, near = (
            measure(SignedClasses.of(rows.levels, own.swapaxes(0, 1), self.study.class_labels))
            for own in (weights, self._corrected(weights, _STEP * correction))
        )
        return measure(self._classes(rows, weights, rng)) + (near - here) / _STEP

    def _overview(self, coefficients: Array, rng: np.random.Generator) -> Array:
        rows = self._rows_for_chunk(rng)
        weights = self.weigh(rows, coefficients, rng)
        classes = self._classes(rows, weights, rng)
        of_label = label_quantities(weights @ rows.label_columns, rng)
        return np.hstack([monitored_quantities(classes), of_label])

    def _landmarks(self, coefficients: Array, rng: np.random.Generator) -> Array:
        classes = self.draw(coefficients, rng)
        return np.hstack([classes.volume(), shares_right(classes), classes.prevalence])

    def _rows_for_chunk(self, rng: np.random.Generator) -> ImputedRows:
        """Each chunk takes its own sample of a large study, so that its error is in the limits."""
        if self.unverified.exact:
            return self.central_rows
        return self._rows(rng.random())

    def _rows(self, start: float) -> ImputedRows:
        """Return the verified rows, and the systematic sample of the others from this start."""
        unverified, counts = self.unverified.sample(start)
        rows = np.append(self.verified, unverified)
        subjects = self.cohort.subjects(rows)
        return ImputedRows(
            subjects,
            np.append(self.study.counts[self.verified], counts),
            levels_of(self.study, rows),
            label_columns(subjects, self.cohort.labels[rows]),
            self.cohort.unreached[rows],
        )


def _needs_padding(cohort: Cohort) -> bool:
    """Whether a class is small, or most are verified and an area is within a subject of its end.

    Otherwise the drawn classes and weights already allow for outcomes that were not seen.
    """
    study = cohort.study
    if study.reference_sizes.min() < _FEWEST_WITHOUT_PADDING:
        return True
    if 2 * study.class_sizes.sum() < study.n_subjects:
        return False
    margins = AUC()._few_subjects(weighted_classes(study, study.membership), study.class_sizes)
    return not margins.min() >= 1


def shares_right(classes: DiscreteClasses) -> Array:
    """Return (batch, tests): the share of subjects whom each test puts in their own class.

    It is cut so as to call about as many to each class as there are, on average over the batch.
    A strong test's few errors show in this, though they hardly move its area.
    """
    cuts = classes.prevalence.mean(axis=0).cumsum()[:-1]
    by_test = []
    for masses in classes.masses:
        joint = masses * classes.prevalence[..., None]  # (batch, classes, levels)
        at_level = joint.sum(axis=1).mean(axis=0)
        called = (at_level.cumsum() - at_level / 2 > cuts[:, None]).sum(axis=0)
        by_test.append(joint[:, called, np.arange(len(called))].sum(axis=1))
    return np.column_stack(by_test)


def label_columns(subjects: Subjects, labels: Array) -> Array:
    """Return (rows, columns): each [R = r], then each test's z, z² and R z. No label gives 0.

    R is the (rows,) fallible label, and z a test's normal score.
    """
    scores = subjects.scores
    indicators = labels == np.arange(subjects.n_classes)[:, None]
    return (np.vstack([indicators, scores, scores**2, labels * scores]) * (labels >= 0)).T


def label_quantities(sums: Array, rng: np.random.Generator) -> Array:
    """Turn the (classes, batch, columns) sums of `label_columns` into (batch, classes² + tests).

    First comes the confusion matrix, row by row, with half a prior subject labelled rightly and
    half wrongly. Then comes each test's correlation with the label within a true class,

        Σ_k n_k Cov_k(R, z) / √(Σ_k n_k Var_k(R) Σ_k n_k Var_k(z)),

    which is 0 if the errors are independent of the test.
    """
    n_classes, n_batch, _ = sums.shape
    table = sums[..., :n_classes].clip(0)
    scores, squares, products = np.split(sums[..., n_classes:], 3, axis=-1)

    prior_subjects = np.where(np.eye(n_classes), 0.5, 0.5 / (n_classes - 1))[:, None]
    padded = table + rng.standard_gamma(prior_subjects, table.shape)
    confusion = (padded / padded.sum(axis=-1, keepdims=True)).swapaxes(0, 1)

    ranks = np.arange(n_classes)[:, None]
    sizes = table.sum(axis=-1, keepdims=True) + 1e-9
    labels = table @ ranks
    covariance = (products - labels * scores / sizes).sum(axis=0)
    label_variance = (table @ ranks**2 - labels**2 / sizes).sum(axis=0)
    score_variance = (squares - scores**2 / sizes).sum(axis=0)
    correlations = covariance / np.sqrt(np.maximum(label_variance * score_variance, 1e-6))
    return np.hstack([confusion.reshape(n_batch, -1), correlations.clip(-1, 1)])
