"""The regression of the true class on the label and the tests.

For the boundary between classes b and b + 1,

    log P(D = b + 1 | x, R) / P(D = b | x, R) = a_b + θ_b · t(x, R).

A batch of coefficients has the shape (batch, boundaries, 1 + terms), with a_b first.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...._checks import Array, check_limit
from ...._logistic import SMOOTHING, Logistic, fit_logistic, softmax
from ...._study import UNVERIFIED, Study
from ..features import Features

_LARGEST_LOG_ODDS = 600.0  # beyond about 709, exp overflows


def fallible_labels(study: Study) -> Array:
    """Return the (rows,) fallible labels R, with -1 for none."""
    assert study.fallible is not None
    return study.fallible


def label_membership(study: Study) -> Array:
    """Return (classes, rows): whether the cheap label puts the row in that class."""
    return fallible_labels(study) == np.arange(study.n_classes)[:, None]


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


def class_probabilities(coefficients: Array, design: Array) -> Array:
    """Return (classes, batch, rows), for a design of shape (1 + terms, rows)."""
    against_first = coefficients.cumsum(axis=1).swapaxes(0, 1)
    probabilities = np.empty((len(against_first) + 1, len(coefficients), design.shape[1]))
    odds = np.matmul(against_first, design, out=probabilities[1:])
    np.exp(odds.clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS, out=odds), out=odds)
    np.reciprocal(1 + odds.sum(axis=0), out=probabilities[0])
    odds *= probabilities[0]
    return probabilities


def share_above(probabilities: Array) -> Array:
    """Turn (classes, ...) values into (boundaries, ...): their sums above each boundary."""
    return probabilities[:0:-1].cumsum(axis=0)[::-1]


class Subjects:
    """Some rows, ready for any coefficients.

    A row with no label is a mixture, P(D | x) = Σ_r P(R = r | x) P(D | x, r). So the design holds
    each row once, and then those rows again under each further label.
    """

    def __init__(self, regressors: Regressors, values: Array, labels: Array, marks: Array) -> None:
        features = regressors.features(values)
        n_classes = regressors.n_classes
        self.n_classes = n_classes
        self.n_rows = len(labels)
        self.scores = features[1 : 1 + regressors.features.n_tests]  # (tests, rows)
        self.gaps = np.flatnonzero(labels == UNVERIFIED)

        # The row, and the label, of each column of the design
        self.rows = np.append(np.arange(self.n_rows), np.tile(self.gaps, n_classes - 1))
        column_labels = np.append(labels.clip(0), np.arange(1, n_classes).repeat(len(self.gaps)))
        self.design = regressors(features[:, self.rows], column_labels, marks[:, self.rows])

        # Each gap's column under each label (labels, gaps), and its probability (1, labels, gaps)
        further = np.arange(self.n_rows, len(self.rows))
        self.copies = np.append(self.gaps, further).reshape(n_classes, -1)
        self.label_model = replace(regressors.label_model, design=features[:, self.gaps])
        self.label_probabilities = softmax(self.label_model.log_odds)

    def chances(self, coefficients: Array, rng: np.random.Generator | None = None) -> Array:
        """Return (classes, batch, rows): P(D | x, R). `rng` draws the label's own model too."""
        label_probabilities = self.label_probabilities
        if rng is not None and len(self.gaps):
            label_probabilities = softmax(self.label_model.draw_log_odds(len(coefficients), rng))
        return self.mixed(class_probabilities(coefficients, self.design), label_probabilities)

    def mixed(self, by_label: Array, label_probabilities: Array) -> Array:
        """Turn (classes, batch, design columns) probabilities into those of the rows."""
        if not len(self.gaps):
            return by_label
        probabilities = by_label[..., : self.n_rows].copy()
        joint = by_label[..., self.copies] * label_probabilities
        probabilities[..., self.gaps] = joint.sum(axis=2)
        return probabilities

    def pull_back(self, by_label: Array, in_probabilities: Array) -> Array:
        """Turn a gradient G in the (classes, batch, rows) probabilities into the coefficients'.

        For a column with probabilities p, the derivative in boundary b's log odds is
        Σ_k G_k p_k ([k > b] - P(D > b)).
        """
        if len(self.gaps):
            in_probabilities = in_probabilities[..., self.rows]
            in_probabilities[..., self.copies] *= self.label_probabilities
        terms = in_probabilities * by_label
        in_log_odds = share_above(terms - by_label * terms.sum(axis=0))
        return (in_log_odds @ self.design.T).swapaxes(0, 1)
