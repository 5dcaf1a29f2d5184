"""A study with all that is settled before any draw is made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._checks import Array
from ...._distributions import DiscreteClasses, Levels
from ...._inference.logistic import softmax
from ...._study import UNVERIFIED, Study
from .default_priors import StepPrior
from .prior import MixturePrior, default_prior
from .regressors import Regressors, Subjects, cheap_labels, label_membership
from .selection import row_marks, spoken_for, verification_chances
from .thinning import thinned

_ROWS_FOR_PRIOR, _ROWS_AT_ONCE = 2000, 4096


def in_blocks(rows: Array) -> list[Array]:
    return np.array_split(rows, 1 + len(rows) // _ROWS_AT_ONCE)


@dataclass(frozen=True, eq=False)
class Cohort:
    study: Study
    regressors: Regressors
    marks: Array  # (marks, rows)
    chances: Array  # (rows,) of being verified
    spoken_for: Array  # (rows,)

    @classmethod
    def of(cls, study: Study) -> Cohort:
        marks, chances = row_marks(study), verification_chances(study)
        regressors = Regressors.of(study, len(marks))
        return cls(study, regressors, marks, chances, spoken_for(study, chances))

    @property
    def labels(self) -> Array:
        return cheap_labels(self.study)

    def subjects(self, rows: Array) -> Subjects:
        values = self.study.values[rows]
        return Subjects(self.regressors, values, self.labels[rows], self.marks[:, rows])

    def new_subjects(self, values: Array, labels: Array) -> Subjects:
        """Return complete rows of subjects from outside the study."""
        return Subjects(self.regressors, values, labels, np.zeros((len(self.marks), len(values))))

    def blocks(self) -> list[Array]:
        """Split the rows, so that many draws of each block fit in memory."""
        return in_blocks(np.arange(len(self.study.counts)))

    def label_chances(self, values: Array) -> Array:
        """Return the (labels, rows) chances given complete rows of results."""
        log_odds = self.regressors.label_model.coefficients @ self.regressors.features(values)
        return softmax(log_odds)[0]

    def at_their_word(self) -> DiscreteClasses:
        """Return the distributions that come from taking the labels to be right."""
        return self.classes(label_membership(self.study))

    def classes(self, weights: Array) -> DiscreteClasses:
        """Return the distributions for one subject's (classes, rows) weights."""
        study = self.study
        levels = tuple(map(Levels.of, study.tests.T, study.signs))
        return DiscreteClasses.of(
            levels, (weights * study.counts)[None], tuple(study.classes.tolist())
        )

    def prior(self, step: StepPrior) -> MixturePrior:
        """Return the default prior, which does not depend on who was verified."""
        rows, counts = thinned(self.study, _ROWS_FOR_PRIOR, self.labels != UNVERIFIED)
        by_label = label_membership(self.study)[:, rows] * counts
        return default_prior(self.regressors, self.subjects(rows).design, by_label, step)
