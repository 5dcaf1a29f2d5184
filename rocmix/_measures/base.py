"""The open base class of the measures."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import groupby
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._checks import Array
from .._distributions import ClassDistributions, DiscreteClasses
from .._study import Study


class Measure(ABC):
    """A number for each test, computed from its class distributions.

    Subclass it and write `compute`; the measure then works with every estimator and strategy.

    Attributes
    ----------
    uses_prevalence : bool
        Whether the value depends on the class shares. If so, resampling lets them vary even when
        every subject is verified.
    smooth : bool
        False if, on empirical distributions, the value moves in jumps, as a quantile does.
        `Delta` and `Jackknife` then use half-samples.
    comparable : bool
        False if a difference between tests has no meaning, so that tables leave it out. Such a
        measure cannot score a model.
    greater_is_better : bool
        False for a loss, such as the Brier score. A scorer then changes its sign.

    Examples
    --------
    >>> from rocmix import Measure, datasets
    >>> class Gini(Measure):
    ...     def compute(self, classes):
    ...         return 2 * classes.volume() - 1
    ...     def bounds(self, n_classes):
    ...         return -1, 1
    >>> datasets.hsieh(1).true_value(Gini()).round(2)
    array([0.9, 0.8])
    """

    uses_prevalence: ClassVar[bool] = False
    smooth: ClassVar[bool] = True
    comparable: ClassVar[bool] = True
    greater_is_better: ClassVar[bool] = True
    _n_classes: ClassVar[int | None] = None
    _null_name: ClassVar[str] = ""  # what the value of `chance` stands for, if not a useless test
    _why_no_pvalue: ClassVar[str] = ""  # against `chance`, for one test
    _is_ratio: ClassVar[bool] = False
    _rough_error: ClassVar[bool] = False  # a few subjects decide its standard error
    _uses_results: ClassVar[bool] = True  # and not the class shares alone
    _why_undefined: ClassVar[str] = (
        "it divides by a rate of 0. Choose a threshold with subjects on both sides."
    )
    _enough_subjects: ClassVar[float] = 0.25  # for normal limits: see `_few_subjects`

    @abstractmethod
    def compute(self, classes: ClassDistributions) -> Array:
        """Return the values, of shape (batch, tests)."""

    def name(self, n_classes: int) -> str:
        """Return the heading for tables and plots."""
        return type(self).__name__

    def bounds(self, n_classes: int) -> tuple[float, float]:
        """Return the range of possible values, which limits never leave."""
        return -np.inf, np.inf

    def chance(self, n_classes: int) -> float | None:
        """Return the value of a useless test, the default null of a p-value, if there is one."""
        return None

    def _as_score(self, value: float) -> float:
        """Return a number that is greater for a better test."""
        return value if self.greater_is_better else -value

    def _for_study(self, study: Study) -> Measure:
        """Return the measure with any names of ratings turned into the study's own numbers."""
        return self

    def _check(self, labels: tuple[Any, ...], signs: Array) -> None:
        """Refuse a study that the measure does not fit, before any work."""
        if self._n_classes not in (None, len(labels)):
            raise ValueError(
                f"{type(self).__name__} is for {self._n_classes} classes, and there are "
                f"{len(labels)}. PartialAUC serves two classes, PartialVUS three, and Youden and "
                "ClassRate any number."
            )

    def _few_subjects(self, fitted: ClassDistributions, sizes: Array) -> Array:
        """Return (tests,): how many subjects keep the estimate from an end of its range.

        `sizes` holds each class's verified subjects. An AUC of 0.99 in classes of 50 is half a
        subject from 1.
        """
        low, high = self.bounds(len(sizes))
        if not np.isfinite(high - low):
            return np.full(fitted.n_tests, np.inf)
        values = self(fitted)[0]
        return np.minimum(values - low, high - values) / (high - low) * sizes.min()

    def _classes_needed(self, labels: tuple[Any, ...]) -> list[int]:
        """Return the classes without whose subjects the measure has no value."""
        return list(range(len(labels)))

    def _given_thresholds(self, study: Study) -> Array | None:
        """Return the (tests, classes - 1) thresholds, if only a result's side of them matters."""
        return None

    def _of_predicted_classes(self, n_classes: int) -> Measure | None:
        """Return the measure for results that are class numbers, if it lacks its thresholds."""
        return None

    def _conditions(self, study: Study) -> str:
        """Return what a paper must say beyond the name, such as the thresholds."""
        own = not type(self).__module__.startswith("rocmix.")
        return ", ".join(f"{key}={value!r}" for key, value in vars(self).items() if own)

    def _caveats(self, study: Study) -> tuple[str, ...]:
        """Return what must stand under the table, such as how results were changed."""
        return ()

    def _in_range(self, values: Array, n_classes: int) -> Array:
        """Bring back values that rounding, or SPE's negative weights, took out of range."""
        return np.clip(values, *self.bounds(n_classes))

    def _mass_gradient(self, classes: DiscreteClasses, test: int) -> Array | None:
        """Return the derivative in one test's masses, if it has a closed form."""
        return None

    def _share_gradient(self, classes: DiscreteClasses, test: int) -> Array | None:
        """Like `_mass_gradient`, but in the masses times the class shares, whose sum is free."""
        return None

    @classmethod
    def _side_by_side(cls, measures: tuple[Any, ...], classes: ClassDistributions) -> Array:
        """Return the (batch, measures * tests) values of several of one kind, which share work."""
        return np.hstack([measure(classes) for measure in measures])

    def __call__(self, classes: ClassDistributions | ClassesInGroups) -> Array:
        if isinstance(classes, ClassesInGroups):
            return classes.measured_by(self)
        with np.errstate(all="ignore"):  # failed resamples are NaN, and are counted later
            values = np.asarray(self.compute(classes), dtype=float)
        if values.ndim != 2 or len(values) != len(classes.prevalence):
            raise ValueError(
                f"{type(self).__name__}.compute must return shape (batch, tests) with a batch of "
                f"{len(classes.prevalence)}; got {values.shape}."
            )
        return np.where(np.isfinite(classes.prevalence).all(axis=1, keepdims=True), values, np.nan)


class ClassesInGroups(ABC):
    """The class distributions of several subgroups, which stand where a measure expects one's."""

    @abstractmethod
    def measured_by(self, measure: Measure) -> Array:
        """Return the (batch, outputs) values."""


class Output(NamedTuple):
    """The labels of one number that a statistic gives."""

    measure: int  # its position in the `Stack`
    test: str
    subgroup: str = ""


@dataclass(frozen=True)
class Stack:
    """Several measures side by side, so that they share one set of draws."""

    measures: tuple[Measure, ...]
    ignored: tuple[int, ...] = ()  # outputs that are set to 0, so that they can fail no resample

    def outputs(self, tests: tuple[str, ...]) -> list[Output]:
        """Return the labels of the (batch, outputs) values, in order."""
        return [Output(i, test) for i in range(len(self.measures)) for test in tests]

    def __call__(self, classes: ClassDistributions) -> Array:
        runs = [tuple(run) for _, run in groupby(self.measures, type)]
        values = np.hstack([run[0]._side_by_side(run, classes) for run in runs])
        values[:, list(self.ignored)] = 0
        return values
