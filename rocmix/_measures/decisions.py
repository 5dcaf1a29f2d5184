"""Measures at an operating point that the data choose, and the prevalence."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, check_choice, check_count, check_number
from .._distributions import CRITERIA, ClassDistributions
from .._study import find_label
from .._types import Criterion, Label
from .base import Measure


@dataclass(frozen=True)
class Youden(Measure):
    """Youden's index at the best ordered thresholds.

    It is (the sum of the correct-classification rates - 1) / (classes - 1), so with two classes
    sensitivity + specificity - 1.

    Notes
    -----
    A maximum over thresholds is biased upward on empirical distributions, most of all for a weak
    test in a small study. So one test has no p-value against 0: to show that it beats chance, use
    its AUC or VUS. Differences have p-values.

    Examples
    --------
    >>> from rocmix import Youden, datasets
    >>> datasets.hsieh(1).true_value(Youden()).round(3)
    array([0.755, 0.635])
    """

    _why_no_pvalue = (
        "Youden's index is a maximum, so even a useless test's estimate and limits lie above 0, "
        "and one test gets no p-value. Use its AUC or VUS to show that it beats chance."
    )

    def compute(self, classes: ClassDistributions) -> Array:
        rates = classes.class_rates(classes.optimal_thresholds("youden"))
        return (rates.sum(axis=-1) - 1) / (rates.shape[-1] - 1)

    def name(self, n_classes: int) -> str:
        return "Youden index"

    def bounds(self, n_classes: int) -> tuple[float, float]:
        return 0.0, 1.0

    def chance(self, n_classes: int) -> float:
        return 0.0


@dataclass(frozen=True)
class Threshold(Measure):
    """One optimal threshold, in the user's units, so that it can have an interval.

    Parameters
    ----------
    criterion : {"youden", "closest", "volume"}, default="youden"
        As in `optimal_thresholds`.
    boundary : int, default=0
        Which threshold: 0 lies between the two healthiest classes.

    Examples
    --------
    >>> from rocmix import Threshold, datasets
    >>> datasets.kang(1).true_value(Threshold(boundary=1)).round(2)
    array([3.5, 3.5])
    """

    criterion: Criterion = "youden"
    boundary: int = 0
    smooth = False
    comparable = False

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, CRITERIA)
        check_count("boundary", self.boundary, 0)

    def compute(self, classes: ClassDistributions) -> Array:
        return classes.optimal_thresholds(self.criterion)[..., self.boundary]

    def name(self, n_classes: int) -> str:
        number = f" {self.boundary + 1} of {n_classes - 1}" if n_classes > 2 else ""
        return f"Threshold{number} ({self.criterion})"

    def _check(self, labels: tuple[Any, ...], signs: Array) -> None:
        check_choice("boundary", int(self.boundary), range(len(labels) - 1))


@dataclass(frozen=True)
class SensitivityAtSpecificity(Measure):
    """The height of the ROC curve at a given specificity.

    With more than two classes it is the most diseased class's rate at the threshold where the
    healthiest has the given one.

    Parameters
    ----------
    specificity : float in (0, 1)

    Examples
    --------
    >>> from rocmix import SensitivityAtSpecificity, datasets
    >>> datasets.hsieh(1).true_value(SensitivityAtSpecificity(0.9)).round(3)
    array([0.852, 0.702])
    """

    specificity: float
    smooth = False

    def __post_init__(self) -> None:
        check_number("specificity", self.specificity, 0, 1, "()")

    def compute(self, classes: ClassDistributions) -> Array:
        return classes.sensitivity_at(np.array([self.specificity]))[..., 0]

    def name(self, n_classes: int) -> str:
        return f"Sensitivity at specificity {self.specificity:g}"

    def bounds(self, n_classes: int) -> tuple[float, float]:
        return 0.0, 1.0

    def chance(self, n_classes: int) -> float:
        return 1 - self.specificity


@dataclass(frozen=True)
class Prevalence(Measure):
    """The share of subjects in a class. Every test gets the same value.

    Parameters
    ----------
    label : optional
        The class, by the user's label. The default is the most diseased.
    population : optional
        One group of `LatentClassROC`'s `population`. The default is the whole study.

    Examples
    --------
    >>> from rocmix import Prevalence, datasets
    >>> datasets.hsieh(1, prevalence=0.3).true_value(Prevalence())
    array([0.3, 0.3])
    """

    label: Label = None
    population: Label = None
    uses_prevalence = True
    comparable = False
    _uses_results = False

    def compute(self, classes: ClassDistributions) -> Array:
        shares = classes.prevalence
        if self.population is not None:
            shares = classes._prevalence_in(self.population)
        share = shares[:, self._position(classes.labels), None]
        return share.repeat(classes.n_tests, axis=1)

    def name(self, n_classes: int) -> str:
        name = "Prevalence" if self.label is None else f"Prevalence of {self.label}"
        return name if self.population is None else f"{name} in {self.population}"

    def bounds(self, n_classes: int) -> tuple[float, float]:
        return 0.0, 1.0

    def _check(self, labels: tuple[Any, ...], signs: Array) -> None:
        self._position(labels)

    def _classes_needed(self, labels: tuple[Any, ...]) -> list[int]:
        return []

    def _position(self, labels: tuple[Any, ...]) -> int:
        return -1 if self.label is None else find_label(self.label, labels)
