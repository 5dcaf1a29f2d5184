"""Accuracy of diagnostic tests when the true diagnosis is unknown, partly known or fallible."""

from . import _migration, datasets, metrics, plot, simulation
from ._beliefs import Counts, Prior
from ._checks import ReliabilityWarning
from ._distributions import ClassDistributions, OperatingPoints
from ._intervals import (
    EMGV,
    EMNB,
    EMPB,
    Bootstrap,
    DeLong,
    Delta,
    Interval,
    IntervalMethod,
    IntervalProblem,
    IntervalResult,
    Jackknife,
    JointTest,
    MarginTest,
    Posterior,
    compare,
)
from ._intervals.subgroups.result import SubgroupResult
from ._measures import (
    AUC,
    Accuracy,
    AveragePrecision,
    BrierScore,
    CalibrationIntercept,
    CalibrationSlope,
    ClassRate,
    F1Score,
    Measure,
    NegativeLikelihoodRatio,
    NegativePredictiveValue,
    NetBenefit,
    ObservedOverExpected,
    PartialAUC,
    PartialVUS,
    PositiveLikelihoodRatio,
    PositivePredictiveValue,
    Prevalence,
    Sensitivity,
    SensitivityAtSpecificity,
    Specificity,
    Threshold,
    ThresholdAtProbability,
    ThresholdAtSpecificity,
    Youden,
)
from ._models.conditional.imperfect.estimator import ImperfectReferenceROC
from ._models.conditional.imperfect.planning import VerificationPlan, plan_verification
from ._models.conditional.imperfect.reference import ReferenceResult
from ._models.conditional.semiparametric_roc import SemiparametricROC
from ._models.latent.latent_class.estimator import LatentClassROC
from ._models.latent.latent_class.goodness import FitCheck
from ._models.latent.latent_class.tables import PopulationResult
from ._models.latent.mixture.diagnostics import Diagnostics, Optimum
from ._models.mixture_roc import GaussianMixtureROC2, GaussianMixtureROC3
from ._models.verification.continuous_estimator import VerificationBiasedVUS
from ._models.verification.empirical_estimator import EmpiricalROC
from ._models.verification.ordinal_estimator import VerificationBiasedOrdinalVUS
from ._prevalence import true_prevalence
from ._readers.analysis import ReaderTest
from ._readers.compare import compare_readers
from ._readers.result import ReaderResult
from ._reports import ROCCurve, ROCSurface, Summary
from ._sweeps import NonignorableSweep, ReferenceSweep, sweep_nonignorable, sweep_reference
from ._sweeps.prior import PriorSweep, sweep_prior
from ._version import VERSION as _VERSION
from ._ways import cross_validated_accuracy, fit_study, prevalence_table, two_by_two

__version__ = _VERSION

_migration.register()

__all__ = [
    "AUC",
    "EMGV",
    "EMNB",
    "EMPB",
    "Accuracy",
    "AveragePrecision",
    "Bootstrap",
    "BrierScore",
    "CalibrationIntercept",
    "CalibrationSlope",
    "ClassDistributions",
    "ClassRate",
    "Counts",
    "DeLong",
    "Delta",
    "Diagnostics",
    "EmpiricalROC",
    "F1Score",
    "FitCheck",
    "GaussianMixtureROC2",
    "GaussianMixtureROC3",
    "ImperfectReferenceROC",
    "Interval",
    "IntervalMethod",
    "IntervalProblem",
    "IntervalResult",
    "Jackknife",
    "JointTest",
    "LatentClassROC",
    "MarginTest",
    "Measure",
    "NegativeLikelihoodRatio",
    "NegativePredictiveValue",
    "NetBenefit",
    "NonignorableSweep",
    "ObservedOverExpected",
    "OperatingPoints",
    "Optimum",
    "PartialAUC",
    "PartialVUS",
    "PopulationResult",
    "PositiveLikelihoodRatio",
    "PositivePredictiveValue",
    "Posterior",
    "Prevalence",
    "Prior",
    "PriorSweep",
    "ROCCurve",
    "ROCSurface",
    "ReaderResult",
    "ReaderTest",
    "ReferenceResult",
    "ReferenceSweep",
    "ReliabilityWarning",
    "SemiparametricROC",
    "Sensitivity",
    "SensitivityAtSpecificity",
    "Specificity",
    "SubgroupResult",
    "Summary",
    "Threshold",
    "ThresholdAtProbability",
    "ThresholdAtSpecificity",
    "VerificationBiasedOrdinalVUS",
    "VerificationBiasedVUS",
    "VerificationPlan",
    "Youden",
    "compare",
    "compare_readers",
    "cross_validated_accuracy",
    "datasets",
    "fit_study",
    "metrics",
    "plan_verification",
    "plot",
    "prevalence_table",
    "simulation",
    "sweep_nonignorable",
    "sweep_prior",
    "sweep_reference",
    "true_prevalence",
    "two_by_two",
]
