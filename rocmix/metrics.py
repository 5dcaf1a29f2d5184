"""Scorers for scikit-learn: the VUS, and any measure corrected for fallible or missing labels."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import clone
from sklearn.metrics import balanced_accuracy_score
from sklearn.utils.metadata_routing import UNCHANGED, MetadataRequest
from sklearn.utils.validation import has_fit_parameter

from ._checks import Array, check_choice, warn, warn_once
from ._correction import NO_TRUTH, ScoredFold, corrected_value, value_by
from ._findings import warnings_of
from ._measures import AUC, Measure, read_measure
from ._models.empirical import EmpiricalModel
from ._models.estimator import ROCEstimator
from ._responses import RESPONSE_METHODS, innermost, results_for, results_of
from ._study import UNVERIFIED, Reader, Study, make_study, read_labels
from ._study.study import read_weights
from ._types import Label, Labels

__all__ = ["make_corrected_scorer", "make_vus_scorer", "vus_score", "vus_scorer"]

_ROUTING = "enable_metadata_routing"
_METADATA = ("sample_weight", "truth", "verification_probability")
_COLUMN_OPTIONS = ("covariates", "population", "cluster", "survey_weight", "strata", "subgroup")
_MOST_STAGES = 4  # more numbered classes are more often kinds than stages


def vus_score(
    y_true: ArrayLike,
    y_score: ArrayLike,
    *,
    classes: Labels = None,
    sample_weight: ArrayLike | None = None,
    unverified: Label | Labels = None,
) -> float:
    """Return the probability that one subject from each class is scored in the right order.

    Chance is 1/K! for K classes. With two it equals `sklearn.metrics.roc_auc_score`.

    Parameters
    ----------
    y_true : array-like of shape (rows,)
        The true classes. Every subject must be verified.
    y_score : array-like of shape (rows,) or (rows, classes)
        One test, higher for more disease; an ordered categorical goes by its order. Class
        probabilities, healthiest first, are scored by the expected class number. With more than
        four numbered classes that draws a warning, unless `classes` says that they are ordered.
    classes : list, optional
        The labels from healthiest to most diseased; needed for unordered text.
    sample_weight : array-like of shape (rows,), optional
    unverified : list, optional
        More values of `y_true` that mean "not verified", as for the estimators. Such a subject is
        refused unless its weight is 0.

    Returns
    -------
    float

    Examples
    --------
    >>> from rocmix.metrics import vus_score
    >>> vus_score([0, 0, 1, 1, 2, 2], [0.1, 0.5, 0.4, 0.6, 0.8, 0.9])
    0.75
    """
    reader = Reader(_require_two, "higher", classes, unverified, missing="raise", ratings=True)
    study = reader.read(_as_table(y_score), y_true, sample_weight)
    _refuse_unverified(study.counts[study.labels == UNVERIFIED].sum())
    study.require_verified(1, "Use stratified folds, or leave it out of classes.")
    warn_once(warnings_of(study.findings))
    if study.n_tests > 1:
        study = _by_expected_class(study)
        if classes is None:
            _warn_if_unordered(study.classes)
    return float(np.clip(EmpiricalModel(study).fitted.volume()[0, 0], 0, 1))


def _refuse_unverified(n_subjects: float) -> None:
    if n_subjects:
        raise ValueError(
            f"y_true marks {n_subjects:g} subjects as unverified, as -1 and gaps do, and leaving "
            "them out would bias the score. Use make_corrected_scorer or the score of "
            "VerificationBiasedVUS, or pass classes if -1 is a class."
        )


def _warn_if_unordered(labels: Array) -> None:
    """Numbers are put in order without being asked. Text has an order only if it was given one."""
    if len(labels) > _MOST_STAGES and labels.dtype.kind in "iuf":
        warn(
            f"The {len(labels)} classes are taken as ordered, from {labels[0]} to {labels[-1]}, as "
            "stages of a disease are. If they have no order, a VUS means nothing: use "
            "sklearn.metrics.roc_auc_score with multi_class='ovr'. If they have, say so with "
            "classes=[...], in vus_score or make_vus_scorer."
        )


def _as_table(scores: Any) -> Any:
    """Make one score per subject a single column, keeping any index, order and mask."""
    if hasattr(scores, "to_frame") and not hasattr(scores, "columns"):
        return scores.to_frame()
    if getattr(scores, "ordered", False):  # a bare pandas.Categorical
        return np.where(scores.codes < 0, np.nan, scores.codes)[:, None]
    return np.asanyarray(scores)[:, None] if np.ndim(scores) == 1 else scores


def _require_two(codes: Array, labels: Array) -> tuple[Array, Array]:
    if len(labels) < 2:
        raise ValueError(f"y_true has only the class {labels.tolist()}; a VUS needs two or more.")
    return codes, labels


def _by_expected_class(study: Study) -> Study:
    """Replace a column of probabilities for each class by the one score, sum of k P(class k)."""
    probabilities = study.values
    # Probabilities may have been rounded for a file, but tests hardly ever add up to 1.
    adds_up = probabilities.min() >= 0 and np.abs(probabilities.sum(axis=1) - 1).max() < 0.03
    if study.n_tests != study.n_classes or not adds_up:
        raise ValueError(
            f"y_score has {study.n_tests} columns. Give one score per subject, or one probability "
            f"for each of the {study.n_classes} classes, adding up to 1. For several tests, call "
            "vus_score on each, or fit VerificationBiasedOrdinalVUS to compare them."
        )
    expected = probabilities @ np.arange(study.n_classes)
    layout = replace(study.layout, tests=(0,))
    return make_study(
        expected[:, None], study.labels, study.counts, np.ones(1), study.classes, layout
    )


class _RoutedScorer:
    """What makes a callable one of scikit-learn's scorers, which takes part in metadata routing."""

    __name__: str

    def _requests(self) -> dict[str, bool | str | None]:
        raise NotImplementedError

    def get_metadata_routing(self) -> MetadataRequest:
        """Tell scikit-learn which metadata to route here."""
        request = MetadataRequest(owner=self.__name__)
        for name, alias in self._requests().items():
            request.score.add_request(param=name, alias=alias)
        return request

    # scikit-learn has no public way for a scorer to answer the next two questions. It reads these
    # names, and nothing here calls into it: if it stops, the scorer loses nothing else.

    def _accept_sample_weight(self) -> bool:
        """Without routing, a search asks this of every scorer in a dict."""
        return True

    # TunedThresholdClassifierCV scores yes/no predictions by these, and by a `_score_func`.
    _sign = 1
    _kwargs: ClassVar[dict[str, Any]] = {}
    _get_metadata_request = get_metadata_routing  # as scikit-learn 1.6 calls it


@dataclass(frozen=True, repr=False)
class _Scorer(_RoutedScorer):
    """Score any ordinal classifier or regressor by `vus_score`: pass it as `scoring`.

    It ranks subjects by the expected class under `predict_proba`, or else by a one-dimensional
    `decision_function`, or else by `predict`. With metadata routing it asks for `sample_weight`.
    To change that, or to name the classes, make your own with `make_vus_scorer`.

    Parameters
    ----------
    estimator : fitted estimator
    X, y, sample_weight
        The rows to score.
    classes : list, optional
        For text labels, unless `y` is an ordered categorical or the estimator has `classes`.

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

    _weights_request: bool | str | None = True
    _classes: Any = field(default=None, compare=False)
    _shared: bool = True
    __name__ = "vus_scorer"

    def __call__(
        self, estimator: Any, X: Any, y: Any, sample_weight: Any = None, *, classes: Any = None
    ) -> float:
        if classes is not None and sample_weight is None and get_config()[_ROUTING]:
            warn(
                "functools.partial hides vus_scorer from metadata routing, so any sample_weight "
                "did not reach it. Use make_vus_scorer(classes=[...])."
            )
        classes = self._classes if classes is None else classes
        inner = innermost(estimator)
        classes = getattr(inner, "classes", None) if classes is None else classes
        unverified = getattr(inner, "unverified", None)
        codes, labels = read_labels(y, classes, len(y), unverified)
        _refuse_unverified(read_weights(sample_weight, len(y))[codes == UNVERIFIED].sum())
        if classes is None and hasattr(estimator, "classes_") and not hasattr(inner, "classes"):
            _warn_if_unordered(labels)
        order = labels.tolist()
        scores = results_of(estimator, X, order)
        return vus_score(
            y, scores, classes=order, sample_weight=sample_weight, unverified=unverified
        )

    def set_score_request(self, *, sample_weight: bool | str | None) -> _Scorer:
        """Ask for routed weights, decline them, or take another name, and return the scorer.

        Everybody shares `vus_scorer` itself, so that stays as it is and returns a changed copy.
        """
        scorer = replace(self) if self._shared else self
        object.__setattr__(scorer, "_weights_request", sample_weight)
        return scorer

    def _requests(self) -> dict[str, bool | str | None]:
        return {"sample_weight": self._weights_request}

    _score_func = staticmethod(balanced_accuracy_score)  # the AUC of yes/no predictions

    def __repr__(self) -> str:
        return self.__name__


vus_scorer = _Scorer()


def make_vus_scorer(*, classes: Labels = None) -> _Scorer:
    """Return your own `vus_scorer`, which takes part in metadata routing.

    Its `set_score_request` changes it in place, as that of scikit-learn's scorers does.

    Parameters
    ----------
    classes : list, optional
        The labels from healthiest to most diseased.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from rocmix.metrics import make_vus_scorer
    >>> X, y = [[0], [1], [2], [3]], ["well", "well", "ill", "ill"]
    >>> make_vus_scorer(classes=["well", "ill"])(LogisticRegression().fit(X, y), X, y)
    1.0
    """
    return _Scorer(_classes=classes, _shared=False)


@dataclass(eq=False, repr=False)
class _CorrectedScorer(_RoutedScorer):
    """See `make_corrected_scorer`."""

    measure: Measure
    estimator: ROCEstimator | None
    response_method: str
    _aliases: dict[str, bool | str | None] = field(default_factory=dict)
    __name__ = "corrected_scorer"

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        truth: Any = None,
        verification_probability: Any = None,
    ) -> float:
        inner = innermost(estimator)
        n_verified = getattr(inner, "n_verified_", 0)
        if truth is None and n_verified and has_fit_parameter(inner, "truth"):
            raise ValueError(f"The model was fitted with truth, but {NO_TRUTH}")
        classes = self._option("classes", inner)
        known: Any = getattr(estimator, "classes_", [])
        if classes is None and self.measure == AUC() and len(known) == 2:
            classes = known if isinstance(known[0], str) else None  # either order gives one AUC
        unverified = self._option("unverified", inner)
        fold = ScoredFold.read(
            y, classes, unverified, sample_weight, truth, verification_probability
        )
        results, measure = results_for(self.measure, estimator, X, fold.order, self.response_method)
        return self._score(measure, results, X, fold)

    def _score_func(
        self,
        y: Any,
        predicted: Any,
        sample_weight: Any = None,
        truth: Any = None,
        verification_probability: Any = None,
    ) -> float:
        """Score the classes at one threshold. The extreme ones call everybody the same."""
        measure = self.measure._of_predicted_classes(2) or self.measure
        if vars(self.measure).get("thresholds") is not None:
            raise ValueError(
                f"{measure!r} has its own threshold, so there is none to tune. Leave it out."
            )
        classes = self._option("classes")
        unverified = self._option("unverified")
        fold = ScoredFold.read(
            y, classes, unverified, sample_weight, truth, verification_probability
        )
        results = read_labels(predicted, fold.order, len(predicted))[0]
        return self._score(measure, results, None, fold, quiet=True)

    def _option(self, name: str, model: Any = None) -> Any:
        """Return a setting of the estimator that corrects, or else that of the model."""
        own = getattr(self.estimator, name, None)
        return getattr(model, name, None) if own is None else own

    def _score(
        self, measure: Measure, results: Array, X: Any, fold: ScoredFold, quiet: bool = False
    ) -> float:
        if self.estimator is None:
            value = corrected_value(measure, results, X, fold)
        else:
            value = value_by(self.estimator, measure, results, fold)
        if np.isnan(value):
            value = _if_undefined(measure, len(fold.order), quiet)
        score = float(measure._as_score(value))
        if score == np.inf:
            warn(
                f"{measure!r} is infinite in a fold with no false positive. So is the mean over "
                "the folds, however the model does in the others. Choose a measure that is "
                "bounded, such as SensitivityAtSpecificity(0.95)."
            )
        return score

    def set_score_request(
        self,
        *,
        sample_weight: bool | str | None = UNCHANGED,
        truth: bool | str | None = UNCHANGED,
        verification_probability: bool | str | None = UNCHANGED,
    ) -> _CorrectedScorer:
        """Ask for routed metadata, decline it, or take another name, and return the scorer."""
        given = (sample_weight, truth, verification_probability)
        for name, alias in zip(_METADATA, given, strict=True):
            if alias != UNCHANGED:
                self._aliases[name] = alias
        return self

    def _requests(self) -> dict[str, bool | str | None]:
        return {name: self._aliases.get(name, True) for name in _METADATA}

    def __repr__(self) -> str:
        own = "" if self.estimator is None else f", estimator={self.estimator!r}"
        if self.response_method != "auto":
            own += f", response_method={self.response_method!r}"
        return f"make_corrected_scorer({self.measure!r}{own})"


def _if_undefined(measure: Measure, n_classes: int, quiet: bool) -> float:
    """Return what a rate of 0/0 counts as: a useless test's value, or else 0 as in scikit-learn."""
    problem = f"{measure!r} is undefined for this model: {measure._why_undefined}"
    if "thresholds" not in vars(measure):
        raise ValueError(problem)
    value = measure.chance(n_classes) or 0.0
    if not quiet:
        warn(f"{problem} It counts as {value:g}.")
    return value


def make_corrected_scorer(
    measure: Measure | None = None,
    *,
    estimator: ROCEstimator | None = None,
    response_method: str = "auto",
) -> _CorrectedScorer:
    """Return a scorer of any classifier, for labels that are fallible or partly missing.

    With `truth`, `y` is a fallible label, and `truth` holds the right one where it is known.
    Without it, a subject whose `y` is -1 or a gap is unverified. With everybody verified the score
    is scikit-learn's own. A greater score is always better, and the same input gives the same one.

    The scorer asks for `truth`, `verification_probability` and `sample_weight`. They reach it only
    after ``sklearn.set_config(enable_metadata_routing=True)``.

    Parameters
    ----------
    measure : Measure, optional
        The default is the AUC or VUS. A loss, such as `BrierScore`, has its sign changed.
        Calibration scores minus the absolute value of the intercept, or of the logarithm of the
        slope or of observed over expected (each at least 0.01). A measure that was given no
        thresholds, such as ``F1Score()``, judges the classes from `predict`.
    estimator : rocmix estimator, optional
        It is fitted to the model's results in each fold, with seed 0 unless it has one. Its
        `classes` and `unverified` say how to read `y`. The default is a quick doubly robust
        correction. That needs a verified subject of each class in each fold, and
        `verification_probability` unless verification depended only on `y` and the columns of X.
    response_method : {"auto", "predict_proba", "decision_function", "predict"}, default="auto"
        "auto" takes the first that the model has. With three or more ordered classes,
        probabilities are turned into the expected class number.

    Returns
    -------
    callable
        Pass it as `scoring`, or call it as ``scorer(model, X, y, truth=truth)``.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from rocmix import datasets
    >>> from rocmix.metrics import make_corrected_scorer
    >>> design = datasets.hsieh(2, 1000, verification=1, validation=200, reference_error=0.15)
    >>> study = design.sample_validated(0)
    >>> model = LogisticRegression().fit(study.X, study.y)
    >>> scorer = make_corrected_scorer()
    >>> scorer(model, study.X, study.y, truth=study.verified) > scorer(model, study.X, study.y)
    True
    """
    measure = read_measure(measure)
    check_choice("response_method", response_method, RESPONSE_METHODS)
    if not measure.comparable:
        raise ValueError(
            f"{measure!r} does not say which of two models is better, so it cannot be a score. "
            "Choose a measure of accuracy, such as AUC() or Youden()."
        )
    if estimator is not None:
        estimator = _as_corrector(estimator)
    return _CorrectedScorer(measure, estimator, response_method)


def _as_corrector(estimator: ROCEstimator) -> ROCEstimator:
    """Return a seeded copy, so that every candidate meets the same random numbers."""
    if not isinstance(estimator, ROCEstimator):
        raise TypeError(
            "estimator is the rocmix estimator that corrects, such as ImperfectReferenceROC(); got "
            f"{estimator!r}. The model to be scored goes to the search, or to cross_validate."
        )
    options = estimator.get_params(deep=False)
    about_columns = [name for name in _COLUMN_OPTIONS if options.get(name) is not None]
    if estimator.direction != "higher":
        about_columns.append("direction")
    if about_columns:
        raise ValueError(
            "estimator is fitted to one column, the model's results, which are higher for more "
            f"disease. Leave out {' and '.join(about_columns)}."
        )
    seeded: ROCEstimator = clone(estimator)
    if seeded.random_state is None:
        seeded.random_state = 0
    return seeded
