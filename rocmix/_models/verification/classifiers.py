"""Fit the user's own scikit-learn classifiers on a row of subject weights.

A study's rows are merged and sorted, and a classifier with inner folds does not shuffle them. So it
is given one row for each subject, in a fixed random order.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from inspect import signature
from typing import Any, Literal

import numpy as np
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import get_scorer, get_scorer_names
from sklearn.model_selection import PredefinedSplit
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, TargetEncoder
from sklearn.utils.validation import has_fit_parameter

from ..._checks import Array, check_limit
from ..._logistic import Terms, categorical_levels
from ..._parallel import report_error
from ..._study import Study

_ENCODERS = (ColumnTransformer, OneHotEncoder, OrdinalEncoder, TargetEncoder)
_MOST_REPEATS = 1_000_000  # subjects; beyond it, whole counts too are passed as weights
_WEIGHTED_ROWS = 10_000  # enough for inner folds to be alike; more equal subjects share a row
_ORDER_SEED = 0  # not the user's, so that a classifier that draws nothing always gives one answer
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_ROUNDING = 1e-9  # a weight this near to a whole number is one
_MISCALIBRATED = 0.02  # a mean predicted probability less the share seen; a convention


@dataclass(frozen=True, eq=False)
class Classifier:
    """A user's unfitted classifier, and the study whose rows it is fitted to."""

    estimator: Any
    study: Study
    seed: int
    labels: tuple[Any, ...] = ()  # the user's own names for the targets 0, 1, 2

    def inputs(self, values: Array) -> Any:
        """Return X's own columns for a model that encodes them, and numbers for any other."""
        layout = self.study.layout
        if layout.library and any(map(self._known_columns, _parts(self.estimator))):
            frame = layout.restore(values)
            names = self._known_columns(self.estimator)
            return frame[names] if names else frame
        settings = list(self.estimator.get_params().values())  # these reach into a frozen model
        if any(map(_encodes, _parts([self.estimator, *settings]))):
            return layout.restore(values)
        columns = tuple(np.argsort((*layout.tests, *layout.covariates)))
        return Terms(columns, categorical_levels(self.study), {}).raw(values).T

    def fit(self, targets: Array, weights: Array) -> Any:
        """Return a copy of the classifier, fitted to (rows,) targets with (rows,) weights.

        Whole counts become repeated rows, which every classifier understands. Other weights are
        passed as `sample_weight` if it reaches every part, and are otherwise rounded to counts.
        """
        many = weights.sum() > max(_MOST_REPEATS, np.count_nonzero(weights))
        if (many or not _whole(weights)) and self.weighting != "repeated":
            return self._fit_weighted(targets, weights, routed=self.weighting == "routed")
        return self._fit_repeated(targets, weights)

    def predict(self, fitted: Any, values: Array) -> Array:
        """Return a fitted copy's (outcomes, rows) probabilities."""
        probabilities = np.asarray(fitted.predict_proba(self.inputs(values)), dtype=float).T
        if not np.isfinite(probabilities).all():
            raise ValueError(
                f"The predict_proba of {type(fitted).__name__} gave NaN or infinity. Check its "
                "settings, or use another model."
            )
        return probabilities[self._positions(fitted)]

    def refit(self, targets: Array, weights: Array, n_outcomes: int) -> Array:
        """Fit to each row of (batch, rows) weights, and predict: (batch, outcomes, rows).

        A resample that cannot be fitted gives NaN.
        """
        probabilities = np.full((len(weights), n_outcomes, len(targets)), np.nan)
        for row, result in zip(weights, probabilities, strict=True):
            if len(np.unique(targets[row > 0])) == n_outcomes:
                try:
                    result[:] = self.predict(self.fit(targets, row), self.study.values)
                except ValueError as error:  # it may be this resample's alone, as with few cases
                    report_error(f"{type(self.estimator).__name__} raised: {error}")
        return probabilities

    @cached_property
    def weighting(self) -> Literal["passed", "routed", "repeated"]:
        """How weights that are not whole reach the classifier, and all classifiers inside it."""
        models = [part for part in _parts(self.estimator) if _learns(part)]
        unweighted = [model for model in models if not has_fit_parameter(model, "sample_weight")]
        if not unweighted:
            return "passed"
        for model in unweighted:  # a transformer may go without, and a wrapper may hand them on
            wraps = any(_learns(part) for part in list(_parts(model))[1:])
            if not wraps and hasattr(model, "predict") and not hasattr(model, "transform"):
                return "repeated"
        # Only a trial shows whether every wrapper and scorer takes part in metadata routing.
        weights = self.study.counts * self.study.verified
        try:
            self._fit_weighted(self.study.labels, weights, routed=True)
        except Exception as error:  # one that is not of the routing comes again in the fit itself
            if isinstance(error, UnsetMetadataPassedError) or not isinstance(error, ValueError):
                return "repeated"
        return "routed"

    def share_rounded_away(self, targets: Array) -> float | None:
        """Return the share of the weight in rows that rounding leaves out; None if it is exact."""
        weights = self.study.counts * (targets >= 0)
        if _whole(weights) or self.weighting != "repeated":
            return None
        return float(weights[_rounded(weights, targets) == 0].sum() / weights.sum())

    @property
    def has_fixed_folds(self) -> bool:
        """Whether some `cv` lists row numbers, which were meant for the user's own rows."""
        folds = (getattr(part, "cv", None) for part in filter(_learns, _parts(self.estimator)))
        return any(isinstance(cv, list | tuple | PredefinedSplit) for cv in folds)

    def shift_by_class_weight(self, fitted: Any, targets: Array) -> tuple[float, float] | None:
        """Return an outcome's mean prediction and its share, if `class_weight` has parted them."""
        if all(getattr(part, "class_weight", None) is None for part in _parts(self.estimator)):
            return None
        weights = self.study.counts * (targets >= 0) / self.study.counts[targets >= 0].sum()
        predicted = self.predict(fitted, self.study.values) @ weights
        observed = np.bincount(targets[targets >= 0], weights[targets >= 0])
        worst = np.argmax(predicted - observed)
        if predicted[worst] - observed[worst] < _MISCALIBRATED:
            return None
        return float(predicted[worst]), float(observed[worst])

    @cached_property
    def _uses_labels(self) -> bool:
        """Whether it names classes by their labels. Others get 0, 1, 2, which all models accept."""
        for part in _parts(self.estimator):
            named = getattr(part, "class_weight", None)
            if isinstance(part, FrozenEstimator):
                named = list(getattr(part, "classes_", ()))
            if named and isinstance(named, dict | list) and all(k in self.labels for k in named):
                return True
        return False

    def _outputs(self, targets: Array) -> Array:
        return np.array(self.labels)[targets] if self._uses_labels else targets

    def _positions(self, fitted: Any) -> list[int] | slice:
        """Return the columns of `predict_proba` for the targets 0, 1, 2."""
        if not self.labels or not hasattr(fitted, "classes_"):
            return slice(None)
        known = np.asarray(fitted.classes_).tolist()
        wanted = self._outputs(np.arange(len(self.labels))).tolist()
        if set(known) != set(wanted):
            raise ValueError(
                f"{type(fitted).__name__} predicts the classes {known}, but those needed are "
                f"{list(self.labels)}. Fit it to these labels."
            )
        return [known.index(label) for label in wanted]

    def _known_columns(self, part: Any) -> list[str]:
        """Return the columns that a frozen model was fitted to, if the study has them all."""
        names = list(getattr(part, "feature_names_in_", ()))
        layout = self.study.layout
        available = {layout.names[j] for j in layout.columns}
        return names if isinstance(part, FrozenEstimator) and available.issuperset(names) else []

    def _seeded_copy(self) -> Any:
        estimator = clone(self.estimator)
        for part in unseeded_parts(estimator):
            if hasattr(part, "set_params"):
                part.set_params(random_state=self.seed)
            else:  # a splitter
                part.random_state = self.seed
        return estimator

    def _fit_repeated(self, targets: Array, weights: Array) -> Any:
        """Deal each row's copies evenly among its subjects.

        So equal subjects lie apart, as in real data, while a resample's copies of one subject lie
        together, and share an inner fold.
        """
        check_limit("rows", weights.sum(), "Use a model whose fit takes sample_weight.")
        subjects = _subjects_in_rows(self.study, _MOST_REPEATS)
        rows, turn = _shuffled(subjects)
        each, extra = np.divmod(_rounded(weights, targets), subjects)
        rows = rows.repeat(each[rows] + (turn < extra[rows]))
        if len(np.unique(targets[rows])) < len(np.unique(targets[weights > 0])):
            raise ValueError(
                f"{type(self.estimator).__name__} takes no sample_weight, and rounding the weights "
                "to whole counts leaves a class empty. Use a model that takes sample_weight."
            )
        inputs = self.inputs(self.study.values[rows])
        outputs = self._outputs(targets[rows])
        return self._seeded_copy().fit(inputs, outputs)

    def _fit_weighted(self, targets: Array, weights: Array, routed: bool) -> Any:
        """Share each row's weight evenly among its subjects."""
        subjects = _subjects_in_rows(self.study, _WEIGHTED_ROWS)
        rows = _shuffled(subjects)[0]
        rows = rows[weights[rows] > 0]
        estimator = self._seeded_copy()
        inputs = self.inputs(self.study.values[rows])
        outputs = self._outputs(targets[rows])
        with config_context(enable_metadata_routing=routed):
            if routed:
                _request_weights(estimator)
            return estimator.fit(inputs, outputs, sample_weight=(weights / subjects)[rows])


def check_classifier(name: str, model: Any, fitted: bool = False) -> None:
    """Require `predict_proba`. A stack, for one, shows it only once it is fitted."""
    promised = not fitted and hasattr(type(model), "predict_proba")
    if isinstance(model, type) or not (promised or hasattr(model, "predict_proba")):
        raise TypeError(
            f"{name} must be a scikit-learn classifier with predict_proba, such as "
            f"KNeighborsClassifier(); got {model!r}."
        )


def unseeded_parts(estimator: Any) -> list[Any]:
    """Return the estimators and shuffling splitters in a classifier that have no random_state."""
    found = []
    for part in _parts(estimator):
        if hasattr(part, "get_params"):
            unseeded = part.get_params(deep=False).get("random_state", 0) is None
        else:
            unseeded = getattr(part, "random_state", 0) is None and getattr(part, "shuffle", True)
        if unseeded:
            found.append(part)
    return found


def _encodes(part: Any) -> bool:
    """Whether a step reads categories itself, as a booster does that is told their columns."""
    columns = getattr(part, "categorical_features", None)
    return isinstance(part, _ENCODERS) or not isinstance(columns, str | None)


def _parts(value: Any) -> Iterator[Any]:
    """Yield an estimator, and every estimator and splitter in its parameters or their grids."""
    if isinstance(value, type):
        return
    if isinstance(value, FrozenEstimator):  # not its parts, which `clone` shares with the user
        yield value
    elif hasattr(value, "get_params"):
        yield value
        yield from _parts(value.get_params(deep=False))
    elif hasattr(value, "get_n_splits"):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _parts(item)


def _learns(part: Any) -> bool:
    return hasattr(part, "fit") and not isinstance(part, FrozenEstimator)


def _request_weights(estimator: Any) -> None:
    """Make every part that can use weights ask for them. Metadata routing must be on."""
    for part in filter(_learns, _parts(estimator)):
        for method in ("fit", "score"):
            request = getattr(part, f"set_{method}_request", None)
            if request and "sample_weight" in signature(request).parameters:
                request(sample_weight=True)
        scoring = getattr(part, "scoring", None)
        if isinstance(part, LogisticRegressionCV) and scoring in (None, "warn"):
            scoring = "accuracy"  # its default, which cannot be made to ask for weights
        if scoring is not None:
            part.set_params(scoring=_weighted_scoring(scoring))


def _weighted_scoring(scoring: Any) -> Any:
    """Return a search's `scoring`, as scorers that ask for weights."""
    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, dict):
        return {name: _weighted_scoring(each) for name, each in scoring.items()}
    if isinstance(scoring, str) and scoring in get_scorer_names():
        scoring = get_scorer(scoring)
    if hasattr(scoring, "set_score_request"):
        return scoring.set_score_request(sample_weight=True)
    return scoring


def _subjects_in_rows(study: Study, most: int) -> Array:
    """Return the (rows,) whole subjects, at least 1, scaled down to about `most` in all."""
    subjects = study.subjects * min(1, most / study.subjects.sum())
    return np.maximum(np.ceil(subjects - _ROUNDING), 1).astype(np.intp)


def _shuffled(subjects: Array) -> tuple[Array, Array]:
    """Shuffle (rows,) numbers of subjects. Return each one's row, and its number in that row."""
    rows = np.arange(len(subjects)).repeat(subjects)
    turn = np.arange(len(rows)) - (np.cumsum(subjects) - subjects)[rows]
    order = np.random.default_rng(_ORDER_SEED).permutation(len(rows))
    return rows[order], turn[order]


def _whole(weights: Array) -> bool:
    return np.allclose(weights, np.rint(weights), rtol=0, atol=_ROUNDING)


def _rounded(weights: Array, targets: Array) -> Array:
    """Round (rows,) weights w to the counts floor(w + u), whose mean over u in (0, 1) is w.

    The u are the fractions of the golden ratio's multiples, along each class's sorted rows. They
    are evenly spread in any stretch of rows, so that errors cancel between neighbours. They are the
    same in every resample, so that the jackknife sees only the deletion.
    """
    offsets = np.empty(len(weights))
    fractions = (0.5 + _GOLDEN_RATIO * np.arange(len(weights))) % 1
    offsets[np.argsort(targets, kind="stable")] = fractions
    return np.floor(weights + offsets.clip(_ROUNDING, 1 - 2 * _ROUNDING)).astype(np.intp)
