"""A study with all that is settled before any draw is made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._checks import Array
from ...._distributions import DiscreteClasses, Levels
from ...._inference.logistic import fit_logistic, softmax
from ...._inference.thinning import thinned
from ...._study import UNVERIFIED, Study
from ..features import Features
from .prior import MixturePrior, StepPrior, default_prior
from .regressors import Regressors, Subjects, cheap_labels, label_membership

_RIDGES = (1000.0, 100.0, 10.0, 1.0, 0.1)
_LABEL_SCALE = 3.0  # the label is the likeliest reason to verify, and so is penalised least
_MOST_ROWS = 8000
_MOST_RAISED = 1.25


def verification_chances(study: Study) -> Array:
    """Return the (rows,) chances π: the study's own, or else estimated.

    The estimate is a logistic regression on the label, tests and covariates. Its ridge is the one
    with the best marginal likelihood, so that a random sample gets nearly even chances.
    """
    if study.chances is not None:
        return study.chances
    if study.verified.all() or not study.verified.any():
        return study.verified.astype(float)
    labels = np.vstack([label_membership(study), cheap_labels(study) == UNVERIFIED])
    design = np.vstack([Features.of(study)(study.values), _LABEL_SCALE * labels])
    rows, subjects = thinned(study, _MOST_ROWS)
    counts = (np.array([~study.verified[rows], study.verified[rows]]) * subjects)[None]

    best, coefficients, start = -np.inf, np.zeros(len(design)), None
    for ridge in _RIDGES:
        fit = fit_logistic(design[:, rows], counts, ridge, start)
        start, slopes = fit.coefficients, fit.coefficients[0, 0, 1:]
        log_likelihood = (counts * np.log(softmax(fit.log_odds))).sum()
        log_prior = (len(slopes) * np.log(ridge) - ridge * slopes @ slopes) / 2
        evidence = log_likelihood + log_prior - np.linalg.slogdet(fit.information[0])[1] / 2
        if evidence > best:
            best, coefficients = evidence, fit.coefficients
    return softmax(coefficients @ design)[0, 1]


def spoken_for(study: Study, chances: Array) -> Array:
    """Return (rows,): the 1 / π - 1 unverified subjects for whom a verified one speaks, or 0.

    They are scaled to add up to the unverified who had a chance. They are hardly scaled up, unless
    fewer were verified than the chances promised, since a shortfall means a region with nobody.
    """
    verified, counts = study.verified, study.counts
    odds = np.where(verified, (1 - chances) / np.where(verified, chances, 1), 0)
    if not odds.any():
        return odds
    reachable = counts[~verified & (chances > 0)].sum()
    promised = chances @ counts / counts[verified].sum()
    return odds * min(reachable / (odds @ counts), max(_MOST_RAISED, promised))


def row_marks(study: Study) -> Array:
    """Return (marks, rows): what a row shows beyond its results. A new subject's marks are 0.

    One mark is having no label. The other is the part of the stated log π that the label and the
    results do not explain: whoever set the chances may have known more.
    """
    marks = []
    if (gaps := cheap_labels(study) == UNVERIFIED).any():
        marks.append(gaps.astype(float))
    if study.chances is not None and study.verified.any():
        logs = np.log(np.maximum(study.chances, study.chances[study.chances > 0].min()))
        design = np.vstack([Features.of(study)(study.values), label_membership(study)])
        root = np.sqrt(study.counts)
        left = logs - np.linalg.lstsq((design * root).T, logs * root, rcond=None)[0] @ design
        if (spread := np.sqrt(left**2 @ study.counts / study.n_subjects)) > 0.01:
            marks.append(left / max(spread, 0.5))
    return np.array(marks).reshape(len(marks), len(study.counts))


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
