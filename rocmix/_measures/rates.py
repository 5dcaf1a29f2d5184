"""Measures at thresholds that the user gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .._checks import Array, as_floats, check_number
from .._distributions import ClassDistributions, DiscreteClasses
from .._rounding import zero_if_empty
from .._study import Study, find_label, find_test, row_labels
from .._types import Label, Thresholds
from .base import Measure


def _read_thresholds(thresholds: Any) -> Any:
    """Return nested lists, or a dict by test, of floats and of text for the names of ratings."""

    def read(value: Any) -> float | str:
        if isinstance(value, str):
            return str(value)
        if isinstance(value, np.float32 | np.float16):
            value = str(value)  # 5.3 as it was typed, and not 5.3000002
        return float(as_floats("thresholds", value, ()))

    labels = row_labels(thresholds)
    if labels is not None and any(isinstance(label, str) for label in labels):
        thresholds = dict(zip(labels, np.asarray(thresholds), strict=True))
    if isinstance(thresholds, Mapping):
        return {test: _read_thresholds(each) for test, each in thresholds.items()}
    if isinstance(thresholds, list | tuple):
        return [_read_thresholds(each) for each in thresholds]
    if np.ndim(thresholds):
        return [_read_thresholds(each) for each in np.asarray(thresholds)]
    return read(thresholds)


def positive_result(oriented: Array, sign: float) -> float | None:
    """Return the result at which a yes/no test is positive, or None for any other test."""
    levels = np.unique(oriented[~np.isnan(oriented)])
    if (sign * levels).tolist() in ([0], [1]):  # a test of 0 and 1 may have given only one of them
        levels = np.sort(sign * np.arange(2.0))
    return float(sign * levels[1]) if len(levels) == 2 else None


def _positive_results(oriented: Any, signs: Any, n_classes: int) -> list[list[Any]]:
    """Return the thresholds at which yes/no tests are positive, given each test's values."""
    results = [positive_result(*test) for test in zip(oriented, signs, strict=True)]
    if n_classes != 2 or not results or None in results:
        raise ValueError(
            "Only yes/no tests and two classes need no threshold. Give one for each test, as in "
            'Sensitivity([1, 3]), or by name, as in Sensitivity({"crp": 10}).'
        )
    return [[result] for result in results]


def _test_of(key: Any, names: tuple[str, ...]) -> int:
    """As in `direction`, a dict's key is a name, or failing that a position."""
    return find_test(str(key) if str(key) in names else key, names)


def _in_order(
    by_test: Mapping[Any, Any], names: tuple[str, ...], n_classes: int, study: Study | None = None
) -> list[list[Any]]:
    """Return a row of thresholds for each test. A study's yes/no tests may have been left out."""
    rows: dict[int, list[Any]] = {}
    for key, given in by_test.items():
        test = _test_of(key, names)
        if test in rows:
            raise ValueError(f"thresholds names the test {names[test]!r} twice. Name it once.")
        rows[test] = given if isinstance(given, list) else [given]
        if np.shape(np.array(rows[test], dtype=object)) != (n_classes - 1,):
            raise ValueError(
                f"thresholds holds {given!r} for {names[test]!r}. With {n_classes} classes, give "
                f"{n_classes - 1} for each test."
            )
    for test in set(range(len(names))) - set(rows):
        if study is not None and n_classes == 2:
            sign = study.signs[test]
            if (result := positive_result(sign * study.tests[:, test], sign)) is not None:
                rows[test] = [result]
    if absent := [name for test, name in enumerate(names) if test not in rows]:
        raise ValueError(
            f"thresholds has none for {absent}. Give one for each test. Only a yes/no test, with "
            "two classes, needs none."
        )
    return [rows[test] for test in range(len(names))]


@dataclass(frozen=True)
class _AtThresholds(Measure):
    thresholds: Thresholds = None
    _title: ClassVar[str]
    _enough_subjects = 10  # from here on, logit limits are within 0.01 of Wilson's

    def __post_init__(self) -> None:
        if self.thresholds is not None:
            object.__setattr__(self, "thresholds", _read_thresholds(self.thresholds))

    def name(self, n_classes: int) -> str:
        return self._title

    def bounds(self, n_classes: int) -> tuple[float, float]:
        return 0.0, 1.0

    def _for_study(self, study: Study) -> Measure:
        if self.thresholds is None:
            return replace(
                self,
                thresholds=_positive_results(
                    study.tests.T * study.signs[:, None], study.signs, study.n_classes
                ),
            )
        if isinstance(self.thresholds, dict):
            rows = _in_order(self.thresholds, study.names, study.n_classes, study)
            named = {_test_of(key, study.names) for key in self.thresholds}
            for test in named:
                rows[test] = [study.layout.encode_threshold(test, value) for value in rows[test]]
            return replace(self, thresholds=rows)
        table = self._table(study.n_tests, study.n_classes, object)
        numbers = [
            [study.layout.encode_threshold(test, value) for value in row]
            for test, row in enumerate(table)
        ]
        return self if numbers == table.tolist() else replace(self, thresholds=numbers)

    def _check(self, labels: tuple[Any, ...], signs: Array) -> None:
        super()._check(labels, signs)
        if self.thresholds is None:
            return
        if (np.diff(self._table(len(signs), len(labels))) * signs[:, None] < 0).any():
            raise ValueError(
                f"thresholds {self.thresholds!r} are out of order. Give the healthiest boundary "
                "first: rising where direction is 'higher', falling where it is 'lower'."
            )

    def _classes_used(self, labels: tuple[Any, ...]) -> list[int]:
        """Return the classes whose rates enter the value."""
        return list(range(len(labels)))

    def _classes_needed(self, labels: tuple[Any, ...]) -> list[int]:
        """At the study's own prevalence, a class with nobody in it just counts for nothing."""
        return [] if self.uses_prevalence else self._classes_used(labels)

    def _few_subjects(self, fitted: ClassDistributions, sizes: Array) -> Array:
        rates = self._rates(fitted)[:, 0]
        counts = np.minimum(rates, 1 - rates) * sizes[:, None]
        return counts[self._classes_used(fitted.labels)].min(axis=0) + 1e-9

    def _conditions(self, study: Study) -> str:
        table = self._table(study.n_tests, study.n_classes)
        layout = study.layout
        cuts = (
            f"{layout.names[j]} {'>=' if sign > 0 else '<='} "
            + " and ".join(layout.write_threshold(j, sign, value) for value in row)
            for j, sign, row in zip(layout.tests, study.signs, table, strict=True)
        )
        return f"at the thresholds {', '.join(cuts)}"

    def _given_thresholds(self, study: Study) -> Array:
        return self._table(study.n_tests, study.n_classes)

    def _of_predicted_classes(self, n_classes: int) -> Measure | None:
        if self.thresholds is not None:
            return None
        return replace(self, thresholds=list(range(1, n_classes)))

    def _table(self, n_tests: int, n_classes: int, kind: type = float) -> Array:
        """Return the thresholds with shape (tests, classes - 1)."""
        given: Any = self.thresholds
        if isinstance(given, dict):  # for a design, whose tests have the default names
            given = _in_order(given, tuple(f"x{j}" for j in range(n_tests)), n_classes)
        table = as_floats("thresholds", given) if kind is float else np.array(given, dtype=object)
        shape = (n_tests, n_classes - 1)
        if n_classes == 2 and table.ndim < 2:
            table = table.reshape(-1, 1)
        if table.shape not in (shape, shape[1:], (1, shape[1])):
            raise ValueError(
                f"thresholds must have shape {shape}, one row per test, or be one row for all "
                f"tests; got shape {np.array(self.thresholds, dtype=object).shape}."
            )
        return np.broadcast_to(table, shape)

    def _rates(self, classes: ClassDistributions) -> Array:
        """Return (classes, batch, tests)."""
        if self.thresholds is None:  # a design's true value, which has no study
            levels = classes.levels if isinstance(classes, DiscreteClasses) else ()
            values = [test.values for test in levels]
            signs = [test.sign for test in levels]
            table = np.array(_positive_results(values, signs, len(classes.labels)))
        else:
            table = self._table(classes.n_tests, len(classes.labels))
        return np.moveaxis(classes.class_rates(table[None]), -1, 0)


class _RateOfOneClass(_AtThresholds):
    def compute(self, classes: ClassDistributions) -> Array:
        (k,) = self._classes_used(classes.labels)
        return self._rates(classes)[k]

    def _mass_gradient(self, classes: DiscreteClasses, test: int) -> Array:
        """It is 1 at the levels that the thresholds assign to the class, and otherwise 0."""
        (k,) = self._classes_used(classes.labels)
        gradient = np.zeros_like(classes.masses[test])
        thresholds = self._table(classes.n_tests, len(classes.labels))[test]
        cuts = classes.levels[test].count_below(thresholds)
        np.split(gradient[:, k], cuts, axis=1)[k][:] = 1
        return gradient


@dataclass(frozen=True)
class ClassRate(_RateOfOneClass):
    """The share of one class that the given thresholds classify correctly.

    Parameters
    ----------
    thresholds : dict by test, or array-like of shape (tests, classes - 1) or (classes - 1,)
        In the user's units, healthiest boundary first. A value equal to a threshold is on its
        diseased side. With two classes, also one number or one per test. For ratings in words,
        give the rating's name; a number would count the ratings from 0. Yes/no tests need none,
        and a dict may leave them out.
    label
        The class, by the user's label.

    Examples
    --------
    >>> from rocmix import ClassRate, datasets
    >>> datasets.kang(1).true_value(ClassRate([1.0, 3.5], label=1)).round(3)
    array([0.976, 0.669])
    """

    label: Label = None

    def _classes_used(self, labels: tuple[Any, ...]) -> list[int]:
        return [find_label(self.label, labels)]

    def name(self, n_classes: int) -> str:
        return f"Correct-classification rate of {self.label}"

    def _check(self, labels: tuple[Any, ...], signs: Array) -> None:
        super()._check(labels, signs)
        find_label(self.label, labels)


@dataclass(frozen=True)
class Sensitivity(_RateOfOneClass):
    """The correct-classification rate of the most diseased class.

    Parameters
    ----------
    thresholds : float, dict or array-like, optional
        As in `ClassRate`.

    Examples
    --------
    >>> from rocmix import Sensitivity, datasets
    >>> datasets.hsieh(1).true_value(Sensitivity(1.0)).round(3)
    array([0.908, 0.792])
    """

    _title = "Sensitivity"

    def _classes_used(self, labels: tuple[Any, ...]) -> list[int]:
        return [-1]


@dataclass(frozen=True)
class Specificity(_RateOfOneClass):
    """The correct-classification rate of the healthiest class.

    Parameters
    ----------
    thresholds : float, dict or array-like, optional
        As in `ClassRate`.

    Examples
    --------
    >>> from rocmix import Specificity, datasets
    >>> datasets.hsieh(1).true_value(Specificity(1.0)).round(3)
    array([0.841, 0.841])
    """

    _title = "Specificity"

    def _classes_used(self, labels: tuple[Any, ...]) -> list[int]:
        return [0]


@dataclass(frozen=True)
class Accuracy(_AtThresholds):
    """The share of the subjects whom the given thresholds classify correctly.

    It is the sum over the classes of (the class's share) (its correct-classification rate), so it
    depends on the prevalence.

    Parameters
    ----------
    thresholds : float, dict or array-like, optional
        As in `ClassRate`.

    Examples
    --------
    >>> from rocmix import Accuracy, EmpiricalROC
    >>> model = EmpiricalROC().fit([[0.1], [0.4], [0.35], [0.8]], [0, 0, 1, 1])
    >>> model.evaluate(Accuracy(0.3))
    array([0.75])
    """

    _title = "Accuracy"
    uses_prevalence = True

    def compute(self, classes: ClassDistributions) -> Array:
        rates = np.moveaxis(self._rates(classes), 0, -1)
        return (classes._test_shares() * rates).sum(axis=-1)


@dataclass(frozen=True)
class _PredictiveValue(_AtThresholds):
    prevalence: float | None = None
    uses_prevalence = True
    _n_classes = 2
    _called: ClassVar[int]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prevalence is not None:
            check_number("prevalence", self.prevalence, 0, 1, "()")

    def _classes_needed(self, labels: tuple[Any, ...]) -> list[int]:
        return [] if self.prevalence is None else self._classes_used(labels)

    def _conditions(self, study: Study) -> str:
        share = "the study's own" if self.prevalence is None else f"a {100 * self.prevalence:g}%"
        return f"{super()._conditions(study)}, and at {share} prevalence"

    def compute(self, classes: ClassDistributions) -> Array:
        rates = self._rates(classes)
        k = self._called
        diseased = classes._test_prevalence() if self.prevalence is None else self.prevalence
        shares = (1 - diseased, diseased)
        right = shares[k] * zero_if_empty(rates[k])
        wrong = shares[1 - k] * zero_if_empty(1 - rates[1 - k])
        return right / (right + wrong)


@dataclass(frozen=True)
class PositivePredictiveValue(_PredictiveValue):
    """The probability of disease after a positive result.

    Parameters
    ----------
    thresholds : float, dict or array-like of shape (tests,), optional
    prevalence : float in (0, 1), optional
        The default is the study's own, which is wrong for a case-control study.

    Examples
    --------
    >>> from rocmix import PositivePredictiveValue, datasets
    >>> datasets.hsieh(1).true_value(PositivePredictiveValue(1.0, prevalence=0.1)).round(3)
    array([0.389, 0.357])
    """

    _title = "Positive predictive value"
    _called = 1


@dataclass(frozen=True)
class NegativePredictiveValue(_PredictiveValue):
    """The probability of health after a negative result.

    Parameters
    ----------
    thresholds : float, dict or array-like of shape (tests,), optional
    prevalence : float in (0, 1), optional
        The default is the study's own, which is wrong for a case-control study.

    Examples
    --------
    >>> from rocmix import NegativePredictiveValue, datasets
    >>> datasets.hsieh(1).true_value(NegativePredictiveValue(1.0, prevalence=0.1)).round(3)
    array([0.988, 0.973])
    """

    _title = "Negative predictive value"
    _called = 0


def _ratio(numerator: Array, denominator: Array) -> Array:
    """Divide two rates. One that is 0 but for rounding is 0, so a ratio may be infinite or NaN."""
    return zero_if_empty(numerator.clip(0)) / zero_if_empty(denominator.clip(0))


class _LikelihoodRatio(_AtThresholds):
    _n_classes = 2
    _is_ratio = True

    def bounds(self, n_classes: int) -> tuple[float, float]:
        return 0.0, np.inf

    def chance(self, n_classes: int) -> float:
        return 1.0


@dataclass(frozen=True)
class PositiveLikelihoodRatio(_LikelihoodRatio):
    """Sensitivity / (1 - specificity).

    With no false positive the estimate is infinite, and the default interval has a finite lower
    limit.

    Parameters
    ----------
    thresholds : float, dict or array-like of shape (tests,), optional

    Examples
    --------
    >>> from rocmix import PositiveLikelihoodRatio, datasets
    >>> datasets.hsieh(1).true_value(PositiveLikelihoodRatio(1.0)).round(2)
    array([5.72, 4.99])
    """

    _title = "Positive likelihood ratio"

    def compute(self, classes: ClassDistributions) -> Array:
        specificity, sensitivity = self._rates(classes)
        return _ratio(sensitivity, 1 - specificity)


@dataclass(frozen=True)
class NegativeLikelihoodRatio(_LikelihoodRatio):
    """(1 - sensitivity) / specificity.

    Parameters
    ----------
    thresholds : float, dict or array-like of shape (tests,), optional

    Examples
    --------
    >>> from rocmix import NegativeLikelihoodRatio, datasets
    >>> datasets.hsieh(1).true_value(NegativeLikelihoodRatio(1.0)).round(2)
    array([0.11, 0.25])
    """

    _title = "Negative likelihood ratio"
    greater_is_better = False

    def compute(self, classes: ClassDistributions) -> Array:
        specificity, sensitivity = self._rates(classes)
        return _ratio(1 - sensitivity, specificity)
