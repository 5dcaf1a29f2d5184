"""The features that users combine, and the values of each."""

from collections import namedtuple

import rocmix as rm

# The class for two classes, and for three.
ESTIMATORS = {
    "empirical": (rm.EmpiricalROC,) * 2,
    "verification": (rm.VerificationBiasedVUS,) * 2,
    "ordinal": (rm.VerificationBiasedOrdinalVUS,) * 2,
    "mixture": (rm.GaussianMixtureROC2, rm.GaussianMixtureROC3),
    "semiparametric": (rm.SemiparametricROC,) * 2,
    "imperfect": (rm.ImperfectReferenceROC,) * 2,
    "latent class": (rm.LatentClassROC,) * 2,
}
QUICK = ("empirical", "verification", "ordinal")  # the others sample

# Each is made from the thresholds that suit the study's tests.
MEASURES = {
    "area": lambda cuts: rm.AUC(),
    "Accuracy": rm.Accuracy,
    "AveragePrecision": lambda cuts: rm.AveragePrecision(),
    "BrierScore": lambda cuts: rm.BrierScore(),
    "CalibrationIntercept": lambda cuts: rm.CalibrationIntercept(),
    "CalibrationSlope": lambda cuts: rm.CalibrationSlope(),
    "ClassRate": lambda cuts: rm.ClassRate(cuts, label=1),
    "F1Score": rm.F1Score,
    "NegativeLikelihoodRatio": rm.NegativeLikelihoodRatio,
    "NegativePredictiveValue": rm.NegativePredictiveValue,
    "NetBenefit": lambda cuts: rm.NetBenefit(0.3, cuts),
    "ObservedOverExpected": lambda cuts: rm.ObservedOverExpected(),
    "PartialAUC": lambda cuts: rm.PartialAUC(0.6),
    "PartialVUS": lambda cuts: rm.PartialVUS(0.3, 0.3),
    "PositiveLikelihoodRatio": rm.PositiveLikelihoodRatio,
    "PositivePredictiveValue": rm.PositivePredictiveValue,
    "Prevalence": lambda cuts: rm.Prevalence(),
    "Sensitivity": rm.Sensitivity,
    "SensitivityAtSpecificity": lambda cuts: rm.SensitivityAtSpecificity(0.7),
    "Specificity": rm.Specificity,
    "Threshold": lambda cuts: rm.Threshold(),
    "ThresholdAtProbability": lambda cuts: rm.ThresholdAtProbability(),
    "ThresholdAtSpecificity": lambda cuts: rm.ThresholdAtSpecificity(0.7),
    "Youden": lambda cuts: rm.Youden(),
}

# Short runs. Each comes with words by which a methods paragraph may name it.
Strategy = namedtuple("Strategy", "method words")
STRATEGIES = {
    "auto": Strategy("auto", None),
    "Bootstrap": Strategy(rm.Bootstrap(100), "bootstrap"),
    "DeLong": Strategy(rm.DeLong(), "DeLong|delta method|half-samples"),
    "Delta": Strategy(rm.Delta("logit"), "delta method|half-samples"),
    "EMGV": Strategy(rm.EMGV(200), "generalized pivots"),
    "EMNB": Strategy(rm.EMNB(60, start="fit"), "bootstrap.* with EM"),
    "EMPB": Strategy(rm.EMPB(200), "parametric bootstrap"),
    "Jackknife": Strategy(rm.Jackknife("logit"), "jackknife|delta method|half-samples"),
    "Posterior": Strategy(rm.Posterior(400, n_chains=16, n_warmup=32), "posterior"),
}

# These make a study and its fit. Where a feature can be absent, that is its first value.
DESIGN_AXES = {
    "estimator": tuple(ESTIMATORS),
    "truth": ("everybody", "some", "nobody", "label", "label and some", "panel"),
    "classes": (2, 3),
    "test": ("continuous", "probability", "ratings", "yes/no"),
    "counts": ("none", "counts"),
    "clusters": ("none", "across groups", "within groups"),
    "survey": ("none", "weights", "strata"),
    "subgroups": ("none", "meaningless", "different"),
    "covariates": ("none", "one"),
    "prior": ("none", "prevalence", "label", "tests"),
}
AXES = DESIGN_AXES | {"measure": tuple(MEASURES), "strategy": tuple(STRATEGIES)}

# The arguments of the estimators, and of their `fit`, that each axis sets.
ARGUMENTS = {
    "truth": ("y", "truth", "reference"),
    "classes": ("n_classes",),
    "test": ("X", "continuous"),
    "counts": ("sample_weight",),
    "clusters": ("cluster",),
    "survey": ("survey_weight", "strata"),
    "subgroups": ("subgroup",),
    "covariates": ("covariates",),
    "prior": ("prior",),
}

Design = namedtuple("Design", DESIGN_AXES, defaults=[each[0] for each in DESIGN_AXES.values()])


class Case(namedtuple("Case", AXES, defaults=[values[0] for values in AXES.values()])):
    """One value of every axis. Cases of the same design share their data and their fit."""

    @property
    def design(self):
        return Design(*self[: len(DESIGN_AXES)])

    def __repr__(self):
        given = (f"{k}={v!r}" for k, v in self._asdict().items() if v != AXES[k][0])
        return f"Case({', '.join(given)})"
