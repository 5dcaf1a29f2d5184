"""What is settled before any draw: the regression's terms, and the verification design."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._checks import Array
from ...._distributions import DiscreteClasses
from ...._inference.thinning import thinned
from ...._logistic import fit_by_evidence, softmax
from ...._study import UNVERIFIED, Study
from ...reach import unreached_rows
from ..features import Features
from ..imputation import in_blocks, weighted_classes
from .prior import MixturePrior, StepPrior, default_prior
from .regressors import Regressors, Subjects, fallible_labels, label_membership

LABEL_SCALE = 3.0  # the label is the likeliest reason to verify, and so is penalised least
_MOST_RAISED = 1.25  # the factor by which the residual weights may usually be scaled up

# Rows of a large study that are used for each purpose. These bound the time.
_ROWS_FOR_VERIFICATION = 8000
_ROWS_FOR_PRIOR = 2000


@dataclass(frozen=True, eq=False)
class Cohort:
    """A study, ready for any coefficients of the truth's regression."""

    study: Study
    regressors: Regressors
    marks: Array  # (marks, rows): see `row_marks`
    chances: Array  # (rows,) the probabilities π of being verified
    residual_weights: Array  # (rows,) about 1 / π - 1 for a verified subject, and else 0
    doubly_robust: bool = False  # the residuals count in full, whatever they show
    prior_draws: Array | None = None  # the coefficients for the `unreached`, if there are any

    @classmethod
    def of(cls, study: Study, doubly_robust: bool = False) -> Cohort:
        marks = row_marks(study)
        probabilities = verification_probabilities(study)
        regressors = Regressors.of(study, len(marks))
        weights = residual_weights(study.verified, study.counts, probabilities)
        return cls(study, regressors, marks, probabilities, weights, doubly_robust)

    @property
    def labels(self) -> Array:
        """The (rows,) fallible labels, with -1 for none."""
        return fallible_labels(self.study)

    @property
    def unreached(self) -> Array:
        """Flags of the (rows,) who could not have been verified, though others were."""
        return np.asarray((self.chances == 0) & self.study.verified.any())

    def subjects(self, rows: Array) -> Subjects:
        """Return these rows of the study."""
        values = self.study.values[rows]
        return Subjects(self.regressors, values, self.labels[rows], self.marks[:, rows])

    def new_subjects(self, values: Array, labels: Array) -> Subjects:
        """Return complete rows of subjects from outside the study."""
        return Subjects(self.regressors, values, labels, np.zeros((len(self.marks), len(values))))

    def blocks(self) -> list[Array]:
        """Split the rows, so that many draws of each block fit in memory."""
        return in_blocks(np.arange(len(self.study.counts)))

    def label_probabilities(self, values: Array) -> Array:
        """Return (labels, rows): P(label | tests), for complete rows of results."""
        log_odds = self.regressors.label_model.coefficients @ self.regressors.features(values)
        return softmax(log_odds)[0]

    def naive_classes(self) -> DiscreteClasses:
        """Return the distributions that come from taking the labels to be right."""
        return weighted_classes(self.study, label_membership(self.study))

    def prior(self, step: StepPrior) -> MixturePrior:
        """Return the default prior, which does not depend on who was verified."""
        rows, counts = thinned(self.study, _ROWS_FOR_PRIOR, self.labels != UNVERIFIED)
        by_label = label_membership(self.study)[:, rows] * counts
        return default_prior(self.regressors, self.subjects(rows).design, by_label, step)


def verification_probabilities(study: Study) -> Array:
    """Return the (rows,) probabilities π of being verified: the study's own, or else estimated.

    The estimate is a logistic regression on the label, tests and covariates. Its ridge is chosen
    from the data, so that a random sample gets nearly equal probabilities.
    Those who could not have been verified get 0, and no part in it.
    """
    if study.chances is not None:
        return study.chances
    if study.verified.all() or not study.verified.any():
        return study.verified.astype(float)
    reached = ~unreached_rows(study)
    if reached.all():
        return _estimated_probabilities(study)
    probabilities = np.zeros(len(reached))
    probabilities[reached] = _estimated_probabilities(study.subset(reached))
    return probabilities


def _estimated_probabilities(study: Study) -> Array:
    if study.verified.all():
        return np.ones(len(study.counts))
    labels = np.vstack([label_membership(study), fallible_labels(study) == UNVERIFIED])
    design = np.vstack([Features.of(study)(study.values), LABEL_SCALE * labels])
    rows, subjects = thinned(study, _ROWS_FOR_VERIFICATION)
    counts = (np.array([~study.verified[rows], study.verified[rows]]) * subjects)[None]
    return softmax(fit_by_evidence(design[:, rows], counts) @ design)[0, 1]


def residual_weights(verified: Array, counts: Array, probabilities: Array) -> Array:
    """Return (rows,): the 1 / π - 1 unverified subjects that a verified one represents, or 0.

    They are scaled to add up to the unverified whose π is above 0. They are hardly scaled up,
    unless fewer were verified than expected, since a shortfall means a region with nobody.
    """
    odds = np.zeros(len(counts))
    odds[verified] = (1 - probabilities[verified]) / probabilities[verified]
    if not odds.any():
        return odds
    n_reachable = counts[~verified & (probabilities > 0)].sum()
    expected_over_verified = probabilities @ counts / counts[verified].sum()
    largest_factor = max(_MOST_RAISED, expected_over_verified)
    return odds * min(n_reachable / (odds @ counts), largest_factor)


def row_marks(study: Study) -> Array:
    """Return (marks, rows): regressors that come from the design. A new subject's are 0.

    One mark is having no label. The other is the part of the stated log π that the label and the
    results do not explain: whoever set the probabilities may have known more.
    """
    marks = []
    unlabelled = fallible_labels(study) == UNVERIFIED
    if unlabelled.any():
        marks.append(unlabelled.astype(float))
    if study.chances is not None and study.verified.any():
        smallest = study.chances[study.chances > 0].min()
        logs = np.log(np.maximum(study.chances, smallest))
        design = np.vstack([Features.of(study)(study.values), label_membership(study)])
        root = np.sqrt(study.counts)
        coefficients = np.linalg.lstsq((design * root).T, logs * root, rcond=None)[0]
        residuals = logs - coefficients @ design
        sd = np.sqrt(residuals**2 @ study.counts / study.n_subjects)
        if sd > 0.01:
            marks.append(residuals / max(sd, 0.5))
    return np.array(marks).reshape(len(marks), len(study.counts))
