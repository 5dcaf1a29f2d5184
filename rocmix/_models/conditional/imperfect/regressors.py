"""The regression of the true class on the label and the tests.

For the boundary between classes b and b + 1,

    log P(D = b + 1 | x, R) / P(D = b | x, R) = a_b + θ_b · t(x, R).

A batch of coefficients has the shape (batch, boundaries, 1 + terms), with a_b first.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...._checks import Array, check_limit
from ...._inference.logistic import SMOOTHING, Logistic, fit_logistic, softmax
from ...._study import UNVERIFIED, Study
from ..features import Features

_STEEPEST = 600.0  # log odds


def cheap_labels(study: Study) -> Array:
    assert study.fallible is not None
    return study.fallible


def label_membership(study: Study) -> Array:
    """Return (classes, rows): whether the cheap label puts the row in that class."""
    return cheap_labels(study) == np.arange(study.n_classes)[:, None]


@dataclass(frozen=True, eq=False)
class Regressors:
    """The terms t, in order.

    1. The label's steps [R > b].
    2. The linear terms: the tests' normal scores, and the covariates.
    3. The departures: squares and products, each score times the label, and the row's own `marks`.
    """

    features: Features
    n_classes: int
    n_marks: int
    label_model: Logistic  # of the label on the features, for subjects who have none

    @classmethod
    def of(cls, study: Study, n_marks: int) -> Regressors:
        features = Features.of(study)
        counts = (label_membership(study) * study.counts)[None]
        fit = fit_logistic(features(study.values), counts, SMOOTHING)
        regressors = cls(features, study.n_classes, n_marks, replace(fit, design=np.empty(0)))
        remedy = "Use fewer tests, or merge classes or the groups of a covariate."
        check_limit("coefficients", (1 + regressors.size) * (study.n_classes - 1), remedy)
        return regressors

    @property
    def size(self) -> int:
        return self.linear.stop + len(self.features.pairs) + self.features.n_tests + self.n_marks

    @property
    def linear(self) -> slice:
        """Where the linear terms are among the terms."""
        first = self.n_classes - 1
        return slice(first, first + self.features.size - 1 - len(self.features.pairs))

    def __call__(self, features: Array, labels: Array, marks: Array) -> Array:
        """Return (1 + terms, rows), for (features, rows), (rows,) labels and (marks, rows)."""
        first_pair = 1 + self.features.n_tests
        one, scores, pairs, covariates = np.split(
            features, [1, first_pair, first_pair + len(self.features.pairs)]
        )
        steps = labels > np.arange(self.n_classes - 1)[:, None]
        by_label = scores * (steps.mean(axis=0) - 0.5)
        return np.vstack([one, steps, scores, covariates, pairs, by_label, marks])


def class_chances(coefficients: Array, design: Array) -> Array:
    """Return (classes, batch, rows), for a design of shape (1 + terms, rows)."""
    against_first = coefficients.cumsum(axis=1).swapaxes(0, 1)
    chances = np.empty((len(against_first) + 1, len(coefficients), design.shape[1]))
    odds = np.matmul(against_first, design, out=chances[1:])
    np.exp(odds.clip(-_STEEPEST, _STEEPEST, out=odds), out=odds)
    np.reciprocal(1 + odds.sum(axis=0), out=chances[0])
    odds *= chances[0]
    return chances


def share_above(chances: Array) -> Array:
    """Turn (classes, ...) values into (boundaries, ...): their sums above each boundary."""
    return chances[:0:-1].cumsum(axis=0)[::-1]


class Subjects:
    """Some rows, ready for any coefficients.

    A row with no label is a mixture, P(D | x) = Σ_r P(R = r | x) P(D | x, r). So the design holds
    each row once, and then those rows again under each further label.
    """

    def __init__(self, regressors: Regressors, values: Array, labels: Array, marks: Array) -> None:
        features, n_classes = regressors.features(values), regressors.n_classes
        self.n_classes, self.scores = n_classes, features[1 : 1 + regressors.features.n_tests]
        self.n_rows, self.gaps = len(labels), np.flatnonzero(labels == UNVERIFIED)
        rows = np.append(np.arange(self.n_rows), np.tile(self.gaps, n_classes - 1))
        tried = np.append(labels.clip(0), np.arange(1, n_classes).repeat(len(self.gaps)))
        self.design = regressors(features[:, rows], tried, marks[:, rows])
        self.rows = rows  # of each column of the design
        self.copies = np.append(self.gaps, np.arange(self.n_rows, len(rows))).reshape(n_classes, -1)
        self.label_model = replace(regressors.label_model, design=features[:, self.gaps])
        self.label_chances = softmax(self.label_model.log_odds)  # (1, labels, gaps)

    def chances(self, coefficients: Array, rng: np.random.Generator | None = None) -> Array:
        """Return (classes, batch, rows). With `rng`, the label's own model is drawn too."""
        label_chances = self.label_chances
        if rng is not None and len(self.gaps):
            label_chances = softmax(self.label_model.draw_log_odds(len(coefficients), rng))
        return self.mixed(class_chances(coefficients, self.design), label_chances)

    def mixed(self, by_label: Array, label_chances: Array) -> Array:
        """Turn (classes, batch, design columns) chances into those of the rows."""
        if not len(self.gaps):
            return by_label
        chances = by_label[..., : self.n_rows].copy()
        chances[..., self.gaps] = (by_label[..., self.copies] * label_chances).sum(axis=2)
        return chances

    def pull_back(self, by_label: Array, in_chances: Array) -> Array:
        """Turn a gradient G in the rows' (classes, batch, rows) chances into the coefficients'.

        For a column with chances p, the derivative in boundary b's log odds is
        Σ_k G_k p_k ([k > b] - P(D > b)).
        """
        if len(self.gaps):
            in_chances = in_chances[..., self.rows]
            in_chances[..., self.copies] *= self.label_chances
        terms = in_chances * by_label
        in_log_odds = share_above(terms - by_label * terms.sum(axis=0))
        return (in_log_odds @ self.design.T).swapaxes(0, 1)
