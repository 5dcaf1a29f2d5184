"""Areas and volumes."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from math import factorial
from typing import Any, ClassVar

from .._checks import Array, check_flag, check_number
from .._distributions import ClassDistributions, DiscreteClasses
from .._distributions.ordering import ordered_share_gradient
from .base import Measure


@dataclass(frozen=True)
class AUC(Measure):
    """The area under the ROC curve. With three classes it is the VUS, the volume under the surface.

    It is the probability that one subject from each class are put in the right order, with ties
    broken at random. It is the default measure, which ``measure=None`` stands for.

    Examples
    --------
    >>> from rocmix import AUC, datasets
    >>> datasets.hsieh(1).true_value(AUC()).round(2)
    array([0.95, 0.9 ])
    """

    def compute(self, classes: ClassDistributions) -> Array:
        return classes.volume()

    def name(self, n_classes: int) -> str:
        return "AUC" if n_classes == 2 else "VUS"

    def bounds(self, n_classes: int) -> tuple[float, float]:
        return 0.0, 1.0

    def chance(self, n_classes: int) -> float:
        return 1 / factorial(n_classes)

    def _mass_gradient(self, classes: DiscreteClasses, test: int) -> Array:
        return ordered_share_gradient(classes.masses[test])


class _Partial(Measure):
    standardized: bool
    _n_classes: ClassVar[int]

    @abstractmethod
    def _region(self) -> dict[str, float]: ...

    def __post_init__(self) -> None:
        for rate, minimum in self._region().items():
            check_number(f"min_{rate}", minimum, 0, 1, "[)")
        check_flag("standardized", self.standardized)

    def compute(self, classes: ClassDistributions) -> Array:
        return self._rescale(classes.partial_volume(*self._region().values()))

    def name(self, n_classes: int) -> str:
        region = ", ".join(f"{rate} >= {minimum:g}" for rate, minimum in self._region().items())
        kind = "Standardized partial" if self.standardized else "Partial"
        return f"{kind} {AUC().name(n_classes)} ({region})"

    def bounds(self, n_classes: int) -> tuple[float, float]:
        return self._rescale(0.0), self._rescale(self._perfect())

    def chance(self, n_classes: int) -> float:
        return self._rescale(self._useless())

    def _perfect(self) -> float:
        p, q = (*self._region().values(), 0.0)[:2]
        return (1 - p) * (1 - q)

    def _useless(self) -> float:
        side = max(1 - sum(self._region().values()), 0)
        return side**self._n_classes / factorial(self._n_classes)

    def _rescale(self, value: Any) -> Any:
        """McClish's map: a useless test scores what its whole AUC or VUS would, a perfect one 1."""
        if not self.standardized:
            return value
        progress = (value - self._useless()) / (self._perfect() - self._useless())
        chance = AUC().chance(self._n_classes)
        return chance + (1 - chance) * progress


@dataclass(frozen=True)
class PartialAUC(_Partial):
    """The area under the part of the ROC curve with high specificity.

    Parameters
    ----------
    min_specificity : float in [0, 1)
        Where the part begins. The largest possible area is ``1 - min_specificity``.
    standardized : bool, default=False
        Rescale as McClish (1989) does, so that a useless test scores 1/2 and a perfect one 1.

    Examples
    --------
    >>> from rocmix import PartialAUC, datasets
    >>> datasets.hsieh(1).true_value(PartialAUC(0.8)).round(3)
    array([0.16, 0.13])
    """

    min_specificity: float
    standardized: bool = False
    _n_classes = 2

    def _region(self) -> dict[str, float]:
        return {"specificity": self.min_specificity}


@dataclass(frozen=True)
class PartialVUS(_Partial):
    """The volume under the part of the ROC surface where both outer classes are called well.

    Parameters
    ----------
    min_specificity, min_sensitivity : float in [0, 1)
        The least correct-classification rates of the healthiest and of the most diseased class.
        The largest possible volume is ``(1 - min_specificity) * (1 - min_sensitivity)``.
    standardized : bool, default=False
        Rescale linearly, so that a useless test scores 1/6 and a perfect one 1.

    Examples
    --------
    >>> from rocmix import PartialVUS, datasets
    >>> datasets.kang(1).true_value(PartialVUS(0.5, 0.5)).round(4)
    array([0.2488, 0.1363])
    """

    min_specificity: float
    min_sensitivity: float
    standardized: bool = False
    _n_classes = 3

    def _region(self) -> dict[str, float]:
        return {"specificity": self.min_specificity, "sensitivity": self.min_sensitivity}
