"""Measures: each turns class distributions into one number per test."""

from .._study import Study
from .accuracy import AUC, PartialAUC, PartialVUS
from .base import Measure, Stack
from .calibration import CalibrationIntercept, CalibrationSlope, ObservedOverExpected
from .classifier import AveragePrecision, BrierScore, F1Score, NetBenefit
from .cutoffs import ThresholdAtProbability, ThresholdAtSpecificity
from .decisions import Prevalence, SensitivityAtSpecificity, Threshold, Youden
from .rates import (
    Accuracy,
    ClassRate,
    NegativeLikelihoodRatio,
    NegativePredictiveValue,
    PositiveLikelihoodRatio,
    PositivePredictiveValue,
    Sensitivity,
    Specificity,
)

__all__ = [
    "AUC",
    "Accuracy",
    "AveragePrecision",
    "BrierScore",
    "CalibrationIntercept",
    "CalibrationSlope",
    "ClassRate",
    "F1Score",
    "Measure",
    "NegativeLikelihoodRatio",
    "NegativePredictiveValue",
    "NetBenefit",
    "ObservedOverExpected",
    "PartialAUC",
    "PartialVUS",
    "PositiveLikelihoodRatio",
    "PositivePredictiveValue",
    "Prevalence",
    "Sensitivity",
    "SensitivityAtSpecificity",
    "Specificity",
    "Stack",
    "Threshold",
    "ThresholdAtProbability",
    "ThresholdAtSpecificity",
    "Youden",
    "prepare_measure",
    "read_measure",
]


def read_measure(measure: object) -> Measure:
    if measure is None:
        return AUC()
    if not isinstance(measure, Measure):
        raise TypeError(
            "measure must be None, for the whole AUC or VUS, or an instance such as "
            f"PartialAUC(0.8) or Youden(); got {measure!r}."
        )
    return measure


def prepare_measure(measure: Measure, study: Study) -> Measure:
    """Return the measure in the study's own terms, or refuse one that does not fit the study."""
    labels = study.class_labels
    Measure._check(measure, labels, study.signs)  # the number of classes comes first
    measure = measure._for_study(study)
    measure._check(labels, study.signs)
    return measure
