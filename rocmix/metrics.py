"""The VUS as a scikit-learn metric and scorer."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._checks import Array
from ._models.empirical import EmpiricalModel
from ._study import (
    UNVERIFIED,
    find_label,
    find_layout,
    make_study,
    read_columns,
    read_labels,
    read_weights,
)

__all__ = ["vus_score", "vus_scorer"]


def vus_score(
    y_true: Any, y_score: Any, *, classes: Any = None, sample_weight: Any = None
) -> float:
    """Return the chance that one subject from each class is scored in the right order.

    Chance is 1/K! for K classes. With two it equals `sklearn.metrics.roc_auc_score`.

    Parameters
    ----------
    y_true : array-like of shape (rows,)
        The true classes. Every subject must be verified.
    y_score : array-like of shape (rows,) or (rows, classes)
        Higher for more disease. Class probabilities, healthiest first, are scored by the expected
        class number.
    classes : list, optional
        The labels from healthiest to most diseased; needed for unordered text.
    sample_weight : array-like of shape (rows,), optional

    Returns
    -------
    float

    Examples
    --------
    >>> from rocmix.metrics import vus_score
    >>> vus_score([0, 0, 1, 1, 2, 2], [0.1, 0.5, 0.4, 0.6, 0.8, 0.9])
    0.75
    """
    scores = np.asarray(y_score)
    table = read_columns(scores.reshape(-1, 1) if scores.ndim == 1 else scores)
    values = find_layout(table).encode(table)
    codes, labels = read_labels(y_true, classes, len(table))
    weights = read_weights(sample_weight, len(table))
    if ((codes == UNVERIFIED) & (weights > 0)).any():
        raise ValueError(
            f"y_true marks {(codes == UNVERIFIED).sum()} subjects as unverified, and leaving them "
            "out would bias the score. Use the score of VerificationBiasedVUS, or pass classes "
            "if -1 is a class."
        )
    if len(labels) < 2:
        raise ValueError(f"y_true has only the class {labels.tolist()}; a VUS needs two or more.")
    if values.shape[1] not in (1, len(labels)):
        raise ValueError(
            f"y_score has {values.shape[1]} columns. Give one score per subject, or one "
            f"probability for each of the {len(labels)} classes."
        )
    if np.isnan(values).any():
        raise ValueError(f"y_score has NaN in row {np.isnan(values).any(axis=1).argmax()}.")
    if values.shape[1] > 1:
        values = _expected_class(values)[:, None]
    layout = find_layout(read_columns(values[:1]))
    study = make_study(values, codes, weights, np.ones(1), labels, layout)
    study.require_verified(1, "Use stratified folds, or leave it out of classes.")
    return float(EmpiricalModel(study).fitted.volume()[0, 0])


def vus_scorer(
    estimator: Any, X: Any, y: Any, sample_weight: Any = None, *, classes: Any = None
) -> float:
    """Score any ordinal classifier or regressor by `vus_score`: pass it as `scoring`.

    It ranks subjects by the expected class under `predict_proba`, or else by a one-dimensional
    `decision_function`, or else by `predict`.

    Parameters
    ----------
    estimator : fitted estimator
    X, y, sample_weight
        The rows to score.
    classes : list, optional
        For text labels, unless `y` is an ordered categorical or the estimator has `classes`.
        Set it with ``functools.partial(vus_scorer, classes=[...])``.

    Returns
    -------
    float

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.model_selection import cross_val_score
    >>> from rocmix import datasets
    >>> from rocmix.metrics import vus_scorer
    >>> X, _, truth = datasets.kang(1).sample(0)
    >>> bool(cross_val_score(LogisticRegression(), X, truth, scoring=vus_scorer).mean() > 0.9)
    True
    """
    final = estimator.steps[-1][1] if hasattr(estimator, "steps") else estimator
    classes = getattr(final, "classes", None) if classes is None else classes
    order = read_labels(y, classes, len(y))[1].tolist()
    known = getattr(estimator, "classes_", None)
    if known is None:
        return vus_score(y, estimator.predict(X), classes=order, sample_weight=sample_weight)
    if len(known) > len(order):
        raise ValueError(
            f"These rows have only the classes {order} of {list(known)}, so their VUS would not "
            "compare with another fold's. Use stratified folds."
        )
    ranks = np.array([find_label(label, order) for label in known])
    if hasattr(estimator, "predict_proba"):
        scores = _expected_class(np.asarray(estimator.predict_proba(X)), ranks)
    elif hasattr(estimator, "decision_function") and len(known) == 2:
        scores = estimator.decision_function(X) * (ranks[1] - ranks[0])
    else:
        scores = read_labels(estimator.predict(X), order, len(y))[0]
    return vus_score(y, scores, classes=order, sample_weight=sample_weight)


def _expected_class(probabilities: Array, ranks: Array | None = None) -> Array:
    return probabilities @ (np.arange(probabilities.shape[1]) if ranks is None else ranks)
