"""From any fitted scikit-learn model to the result of a test, higher for more disease."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._checks import Array, check_choice, silenced, warn
from ._measures import BrierScore, Measure, NetBenefit
from ._measures.calibration import Calibration
from ._study import UNVERIFIED, find_label, read_labels

RESPONSE_METHODS = ("auto", "predict_proba", "decision_function", "predict")
_CALIBRATE = "Wrap the model in CalibratedClassifierCV to get probabilities."


def results_of(estimator: Any, X: Any, order: Sequence[Any], method: str = "auto") -> Array:
    """Return one number for each row of X, given the labels from healthiest to most diseased.

    "predict_proba" gives the expected class number, Σ k P(class k), which with two classes is the
    probability of disease. "decision_function" serves two classes. "predict" gives the number of
    the predicted class, or a regressor's own value. "auto" takes the first of these that applies.
    """
    check_choice("response_method", method, RESPONSE_METHODS)
    known = getattr(estimator, "classes_", None)
    if method == "auto":
        method = _first_method(estimator, known)
    elif not hasattr(estimator, method):
        raise ValueError(
            f"{type(estimator).__name__} has no {method}. Choose another response_method, or "
            "wrap the model in CalibratedClassifierCV to get probabilities."
        )
    if known is None:
        return np.asarray(estimator.predict(X))
    ranks = _class_numbers(known, order)
    if method == "decision_function" and len(known) != 2:
        raise ValueError(
            f"decision_function gives no single score for {len(known)} classes. Use "
            "response_method='predict_proba' or 'predict'."
        )
    with silenced():  # columns are matched to classes by name here, so their order is safe
        response = getattr(estimator, method)(X)
    if method == "predict_proba":
        return np.asarray(response) @ ranks
    if method == "decision_function":
        return np.asarray(response) * (ranks[1] - ranks[0])
    return read_labels(response, list(order), len(response))[0]


def results_for(
    measure: Measure, estimator: Any, X: Any, order: Sequence[Any], method: str = "auto"
) -> tuple[Array, Measure]:
    """Return `results_of` a model, and the measure as it applies to them.

    A measure that needs thresholds and was given none judges the classes from `predict`.
    """
    of_classes = measure._of_predicted_classes(len(order))
    if of_classes is None:
        if method == "auto" and hasattr(estimator, "classes_"):
            _check_without_probabilities(measure, estimator)
        return results_of(estimator, X, order, method), measure
    if method not in ("auto", "predict") or not hasattr(estimator, "classes_"):
        raise ValueError(
            f"{type(measure).__name__} without thresholds judges the classes that a classifier "
            "predicts. To judge a probability or another score, give it thresholds."
        )
    return results_of(estimator, X, order, "predict"), of_classes


def _check_without_probabilities(measure: Measure, classifier: Any) -> None:
    """Refuse, or warn of, a result that "auto" would take and that cannot stand for them."""
    method = _first_method(classifier, classifier.classes_)
    if method == "predict_proba":
        return
    lacks = f"{type(classifier).__name__} has no predict_proba"
    thresholds = getattr(measure, "thresholds", None)
    at_risk = isinstance(measure, NetBenefit) and thresholds is None
    if at_risk or isinstance(measure, Calibration | BrierScore):
        raise ValueError(f"{measure!r} needs a probability of disease, but {lacks}. {_CALIBRATE}")
    if thresholds is None:
        if method == "predict":
            warn(
                f"{lacks}, so subjects are ranked by their predicted class alone. The ties put it "
                f"at a disadvantage beside a model with a finer score. {_CALIBRATE}"
            )
    elif method == "decision_function" and _like_a_probability(thresholds):
        warn(
            f"{lacks}, so the threshold {thresholds} cuts its decision function, and is no "
            f"probability. {_CALIBRATE}"
        )


def _like_a_probability(thresholds: Any) -> bool:
    given = np.asarray(thresholds)
    return given.dtype.kind == "f" and bool(((given > 0) & (given < 1)).all())


def innermost(estimator: Any) -> Any:
    """Look inside searches, pipelines and other wrappers for the estimator that has `classes`."""
    while not hasattr(estimator, "classes"):
        if hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif hasattr(estimator, "steps"):
            estimator = estimator.steps[-1][1]
        elif getattr(estimator, "estimator", None) is not None:
            estimator = estimator.estimator
        else:
            break
    return estimator


def _first_method(estimator: Any, known: Any) -> str:
    if known is not None and hasattr(estimator, "predict_proba"):
        return "predict_proba"
    if known is not None and len(known) == 2 and hasattr(estimator, "decision_function"):
        return "decision_function"
    return "predict"


def _class_numbers(known: Any, order: Sequence[Any]) -> Array:
    """Return the position in `order` of each class that the model learnt."""
    if UNVERIFIED in list(known) and UNVERIFIED not in order:
        raise ValueError(
            "The estimator learnt -1 as a class, but here -1 marks an unverified subject. Fit it "
            "to the verified subjects, as the manual's page on scikit-learn shows, or use "
            "make_vus_scorer(classes=[...]) if -1 is a class."
        )
    if len(known) > len(order):
        raise ValueError(
            f"These rows have only the classes {list(order)} of {list(known)}, so their VUS would "
            "not compare with another fold's. Use stratified folds."
        )
    return np.array([find_label(label, order) for label in known])
