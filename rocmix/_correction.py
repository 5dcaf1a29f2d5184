"""A quick doubly robust correction of one model's results, with no sampling and no limits.

Subject i has this weight in each class (Robins, Rotnitzky and Zhao 1994):

    p_i + V_i (D_i - p_i) / π_i

    V_i   1 if it was verified, and else 0
    D_i   the indicator of its true class
    π_i   its probability of being verified: the study's own, or else from a logistic regression
          on the label and the columns of X
    p_i   its probability of each class, from a logistic regression on those and the results.
          A verified subject's comes from the fit without it, or its residual would be too small.

The residuals count in full, since a label that shares one model's errors shows only in them.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import narwhals.stable.v1 as nw
import numpy as np
from scipy.sparse import issparse
from scipy.special import ndtri
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from ._checks import Array, warn
from ._distributions import DiscreteClasses, Levels
from ._logistic import SMOOTHING, fit_by_evidence, fit_logistic, softmax
from ._measures import Measure, prepare_measure
from ._models.conditional.features import NormalScores
from ._models.conditional.imperfect.cohort import LABEL_SCALE, residual_weights
from ._models.conditional.imperfect.model import nonnegative
from ._models.estimator import ROCEstimator
from ._study import UNVERIFIED, Reader, read_labels
from ._study.labels import read_truth
from ._study.study import read_weights
from ._study.verification_probability import read_probabilities

_MOST_COLUMNS = 10  # of X in a regression, which bounds the time; see `_strongest`
_MOST_GROUPS = 30  # a column of text with more values is free text or an identifier
_MOST_DENSE = 10**7  # values of a sparse X that are worth filling in
_EXPECTED = 10.0  # none verified is no accident where so many were due: e^-10 by chance
_TELLING_SHARE = 0.1  # of the subjects; fewer are just the tail of a smooth rule
_STRATIFY = (
    "Use fewer folds, or share the verified among them with cv=list(StratifiedKFold().split(X, "
    "truth)), where truth is -1 for the unverified."
)


NO_TRUTH = (
    "no truth reached the scorer. Call sklearn.set_config(enable_metadata_routing=True), and pass "
    "truth= to the search's fit, or params={'truth': ...} to cross_validate."
)


class ScoredFold(NamedTuple):
    """What is known of the rows to be scored. Each array has the shape (rows,)."""

    order: list[Any]  # the user's labels, healthiest first
    labels: Array | None  # the fallible class numbers, with -1 for none
    true: Array  # the right class numbers, with -1 for none
    counts: Array
    probabilities: Array | None  # of being verified, if the study set them

    @classmethod
    def read(
        cls, y: Any, classes: Any, unverified: Any, weights: Any, truth: Any, probability: Any
    ) -> ScoredFold:
        n_rows = len(y)
        try:
            codes, order = read_labels(y, classes, n_rows, unverified)
        except ValueError as error:
            raise ValueError(
                f"{error} A corrected scorer takes classes and unverified from its estimator=. "
                "Or else number the classes from 0, healthiest first, with -1 for the unverified."
            ) from None
        counts = read_weights(weights, n_rows)
        used = counts > 0
        true = codes if truth is None else read_truth(truth, order, n_rows, unverified)
        verified = true != UNVERIFIED
        if not verified[used].any():
            raise ValueError(
                f"Nobody in this fold of {used.sum()} rows was verified, so no score can be "
                f"corrected. {_STRATIFY}"
            )
        if len(order) < 2:
            raise ValueError(f"y has only the class {order.tolist()} in this fold. {_STRATIFY}")
        if probability is not None:
            probability = read_probabilities(probability, verified, used)
            if truth is None and verified.all() and (1 - probability) @ used >= _EXPECTED:
                raise ValueError(
                    "verification_probability says that only some were verified, but y marks "
                    f"nobody as unverified, and {NO_TRUTH}"
                )
        return cls(order.tolist(), None if truth is None else codes, true, counts, probability)

    def subset(self, rows: Array) -> ScoredFold:
        arrays: list[Any] = [None if each is None else each[rows] for each in self[1:]]
        return ScoredFold(self.order, *arrays)


def value_by(estimator: ROCEstimator, measure: Measure, results: Array, fold: ScoredFold) -> float:
    """Return the measure from a fit of the user's own choice of estimator, or NaN for 0/0."""
    name = type(estimator).__name__
    fallible = has_fit_parameter(estimator, "truth")
    if fallible and fold.labels is None:
        raise ValueError(f"{name} corrects a fallible label, but {NO_TRUTH}")
    if not fallible and fold.labels is not None:
        raise ValueError(f"{name} takes no truth. Use ImperfectReferenceROC, or no estimator.")
    in_words = np.array([*fold.order, None], dtype=object)
    known: dict[str, Any] = {"truth": in_words[fold.true]} if fallible else {}
    if fold.probabilities is not None:
        if not has_fit_parameter(estimator, "verification_probability"):
            raise ValueError(
                f"{name} takes no verification_probability. Use VerificationBiasedVUS, or no "
                "estimator."
            )
        known["verification_probability"] = fold.probabilities
    y = in_words[fold.true if fold.labels is None else fold.labels]
    fit = clone(estimator)
    fit.classes = fold.order
    fit.fit(results[:, None], y, fold.counts, **known)
    if np.isnan(fit._point_values(prepare_measure(measure, fit._model.study))[0]):
        return np.nan
    value = float(fit.evaluate(measure)[0])
    if np.isnan(value):
        raise ValueError(
            f"{measure!r} depends on subjects of this fold who could not have been verified, so "
            "it has no estimate. Verify a random sample of them too."
        )
    return value


def corrected_value(measure: Measure, results: Array, X: Any, fold: ScoredFold) -> float:
    """Return the doubly robust measure of (rows,) results, or NaN for 0/0.

    X is None where the harness does not pass it on.
    """
    if not np.isfinite(results).all():
        raise ValueError("The model gave NaN or infinity for some rows, so it cannot be scored.")
    used = fold.counts > 0
    complete = (fold.true[used] != UNVERIFIED).all()
    table = _as_numbers(None if complete else X, len(used))[:, used]
    fold = fold.subset(used)
    results = results[used].astype(float)
    labels = tuple(fold.order)

    reader = Reader(classes=fold.order)
    measure = prepare_measure(measure, reader.read(results[:, None], None, None))
    for k in measure._classes_needed(labels) if complete else range(len(labels)):
        if not (fold.true == k % len(labels)).any():
            raise ValueError(f"Nobody in this fold was verified as {labels[k]!r}. {_STRATIFY}")

    weights = class_weights(results, table, fold) * fold.counts
    classes = DiscreteClasses.of((Levels.of(results, 1.0),), weights[None], labels)
    classes = replace(classes, masses=tuple(map(nonnegative, classes.masses)))
    return float(measure._in_range(measure(classes), len(labels))[0, 0])


def class_weights(results: Array, table: Array, fold: ScoredFold) -> Array:
    """Return the (classes, rows) weights of one subject in each row, by the formula above.

    `table` has the (columns, rows) numbers of X. Without any, π is regressed on the results.
    """
    order, labels, true, counts, probabilities = fold
    verified = true != UNVERIFIED
    membership = true == np.arange(len(order))[:, None]
    if verified.all():
        return membership.astype(float)
    if (counts % 1).any():  # they are relative weights, whose scale must not matter
        counts = counts / counts.mean()

    base = np.ones((1, len(counts)))
    if labels is not None:
        base = np.vstack([base, LABEL_SCALE * (labels == np.unique(labels)[:, None])])
    own = _normal_scores(results[None], counts)
    columns = _normal_scores(_strongest(table, verified, counts), counts)

    if probabilities is None:
        design = np.vstack([base, columns if len(table) else own])
        outcomes = np.array([~verified, verified]) * counts
        probabilities = softmax(fit_by_evidence(design, outcomes[None]) @ design)[0, 1]
    _warn_if_unreached(probabilities, verified, counts)

    design = np.vstack([base, own, columns])
    outcomes = (membership * counts)[None, :, verified]
    fit = fit_logistic(design[:, verified], outcomes, SMOOTHING)
    expected = softmax(fit.coefficients @ design)[0]

    imputed = np.where(verified, membership, expected)
    residuals = np.zeros_like(expected)
    residuals[:, verified] = fit.held_out_residuals(membership[:, verified], counts[verified])
    weights = imputed + residual_weights(verified, counts, probabilities) * residuals
    outweighed = (weights @ counts < membership @ counts).any()  # a rare class, by its residuals
    return imputed if outweighed else weights


def _normal_scores(columns: Array, counts: Array) -> Array:
    """Return (columns, rows), from (columns, rows) values."""
    scores = [NormalScores.of(column, 1.0, counts)(column) for column in columns]
    return np.reshape(scores, columns.shape)


def _as_numbers(X: Any, n_rows: int) -> Array:
    """Return (columns, rows): the numbers of a table, and indicators of its groups and gaps.

    Text, images and the like have no such columns.
    """
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        given = [frame.get_column(name).to_numpy() for name in frame.columns]
    elif issparse(X):
        given = X.toarray().T if np.prod(X.shape) <= _MOST_DENSE else []
    else:
        array = np.asarray(X, dtype=object if isinstance(X, list) else None)
        given = list(array.T) if array.ndim == 2 else []
    columns = []
    for column in given:
        try:
            numbers = column.astype(float)
        except (TypeError, ValueError):
            groups, codes = np.unique(column.astype(str), return_inverse=True)
            if len(groups) <= _MOST_GROUPS:
                columns += [codes == code for code in range(len(groups))]
            continue
        gaps = ~np.isfinite(numbers)
        if gaps.any():
            numbers[gaps] = 0.0 if gaps.all() else np.median(numbers[~gaps])
            columns.append(gaps)
        columns.append(numbers)
    return np.array(columns, dtype=float).reshape(-1, n_rows)


def _strongest(table: Array, verified: Array, counts: Array) -> Array:
    """Return a narrow (columns, rows) table whole, and of a wide one what went with verification.

    Those columns have the largest score statistics z = r √n, beyond Bonferroni's 5% limit.
    """
    if len(table) <= _MOST_COLUMNS:
        return table
    shares = counts / counts.sum()
    centred = table - (table @ shares)[:, None]
    rate = verified @ shares
    spreads = np.sqrt(centred**2 @ shares * rate * (1 - rate))
    z = np.abs(centred @ (shares * (verified - rate))) / (spreads + 1e-300) * np.sqrt(counts.sum())
    best = np.argsort(-z, kind="stable")[:_MOST_COLUMNS]
    return table[best[z[best] > -ndtri(0.025 / len(table))]]


def _warn_if_unreached(probabilities: Array, verified: Array, counts: Array) -> None:
    """Warn if subjects had no chance of being verified, or many had less than any who was."""
    below = probabilities < probabilities[verified].min()
    share = counts[below].sum() / counts.sum()
    telling = share >= _TELLING_SHARE and share * counts[verified].sum() >= _EXPECTED
    if telling or not probabilities.all():
        warn(
            f"Nobody was verified among the {share:.0%} of these subjects who were least likely to "
            "be. The score extrapolates to them, and may favour the wrong model. Verify a random "
            "sample of them too."
        )
