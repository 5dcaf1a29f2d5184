"""Cut-offs that meet a stated requirement, as serologists set them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._checks import Array, check_choice, check_count, check_number
from .._distributions import ClassDistributions
from .base import Measure


@dataclass(frozen=True)
class ThresholdAtSpecificity(Measure):
    """The cut-off, in the user's units, below which a given share of the healthiest class lies.

    On empirical distributions it is the first threshold that reaches that share. The usual "mean
    plus three SDs of the negatives" is a specificity of 0.99865.

    Parameters
    ----------
    specificity : float in (0, 1)

    Examples
    --------
    >>> from rocmix import ThresholdAtSpecificity, datasets
    >>> datasets.hsieh(1).true_value(ThresholdAtSpecificity(0.975)).round(2)
    array([1.96, 1.96])
    """

    specificity: float
    smooth = False
    comparable = False

    def __post_init__(self) -> None:
        check_number("specificity", self.specificity, 0, 1, "()")

    def compute(self, classes: ClassDistributions) -> Array:
        return classes._threshold_at_specificity(self.specificity)

    def name(self, n_classes: int) -> str:
        return f"Threshold at specificity {self.specificity:g}"


@dataclass(frozen=True)
class ThresholdAtProbability(Measure):
    """The result of one test at which the probability of disease rises through a given value.

    It needs a normal mixture, and uses the study's own prevalence.

    Parameters
    ----------
    probability : float in (0, 1), default=0.5
    boundary : int, default=0
        With three classes, 0 counts the last two as disease, and 1 only the last.

    Examples
    --------
    >>> from rocmix import ThresholdAtProbability, datasets
    >>> design = datasets.ContinuousDesign([[0], [3]], [[1]], sizes=[50, 50])
    >>> design.true_value(ThresholdAtProbability(0.5)).round(2)
    array([1.5])
    """

    probability: float = 0.5
    boundary: int = 0
    uses_prevalence = True
    comparable = False
    _why_undefined = (
        "the fitted probability never rises through that value. Choose another probability."
    )

    def __post_init__(self) -> None:
        check_number("probability", self.probability, 0, 1, "()")
        check_count("boundary", self.boundary, 0)

    def compute(self, classes: ClassDistributions) -> Array:
        return classes._threshold_at_probability(self.probability, self.boundary)

    def name(self, n_classes: int) -> str:
        number = f" {self.boundary + 1} of {n_classes - 1}" if n_classes > 2 else ""
        return f"Threshold{number} at probability {self.probability:g}"

    def _check(self, labels: tuple[Any, ...], signs: Array) -> None:
        check_choice("boundary", int(self.boundary), range(len(labels) - 1))
