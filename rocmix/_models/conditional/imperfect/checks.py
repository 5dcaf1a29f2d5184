"""What `ImperfectReferenceROC` needs of its input, and its warnings about a fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...._beliefs import read_prior
from ...._checks import Array
from ...._findings import Finding
from ...._parallel import Runner
from ...._study import UNVERIFIED, Study
from ...discrepant import concordant, discrepant_findings
from ...labels import class_beliefs
from ...reach import describe_missed, describe_unreached
from ..beliefs import allowed_by, contradictions
from .cohort import Cohort
from .model import ImperfectModel
from .posterior import StepBeliefs
from .prior import StepPrior
from .regressors import fallible_labels

# A label that runs against the truth by so many standard errors is refused, or draws a warning.
# Both are conventions: one-sided tails of about 0.001 and 0.1.
_Z_TO_REFUSE = 3.0
_Z_TO_WARN = 1.3
_FEW_FOR_FULL = 80  # verified: too few, even allowing for chance in a sample meant to be of 100


def check_classes(codes: Array, labels: Array) -> tuple[Array, Array]:
    if (codes == UNVERIFIED).all():
        raise ValueError(
            "ImperfectReferenceROC requires y to be passed, but the target y is None or holds no "
            "label. y is the fallible label, and the true one goes in truth=. With only some true "
            "labels, use VerificationBiasedVUS or SemiparametricROC(reference='exact')."
        )
    if len(labels) == 1:
        raise ValueError(
            f"y has only one class, {labels.tolist()[0]!r}, so it says nothing of who is diseased. "
            "With some true labels, pass those as y to SemiparametricROC(reference='exact')."
        )
    return codes, labels


def check_labels(study: Study) -> None:
    for label, size in zip(study.classes.tolist(), study.reference_sizes, strict=True):
        if not size:
            raise ValueError(
                f"y gives no usable subject the label {label!r}, and the model needs some of each. "
                "Merge that class with a neighbour. A label with fewer levels than the truth can "
                "be a covariate of SemiparametricROC(reference='exact')."
            )
    if study.verified.all():
        study.require_verified(1, "Everybody is verified, so merge it with a neighbour.")
    if _agreement(study) < -_Z_TO_REFUSE and not concordant(study):
        raise ValueError(
            "The label runs against the truth: among the verified, y is lower where truth is "
            "higher. One of them is probably coded the other way round. Write both with the same "
            "labels, so that each means the same class."
        )


def check_residuals(cohort: Cohort) -> None:
    if cohort.doubly_robust and not cohort.study.verified.any():
        raise ValueError(
            "debias='full' corrects the model by the verified subjects, but nobody was verified. "
            "Pass their true labels as truth=, or use debias='auto', which then rests on the prior."
        )
    if cohort.doubly_robust and cohort.unreached.any():
        raise ValueError(
            "debias='full' rests on everybody having had a chance of being verified. "
            f"{describe_unreached(cohort.study, cohort.unreached)} Verify a random sample of them. "
            "Or use debias='auto', which rests on the prior for them, or "
            "VerificationBiasedVUS, which gives the worst cases."
        )


def _agreement(study: Study) -> float:
    """Return r √n for the correlation r of label and truth, among the n who have both."""
    both = study.verified & (fallible_labels(study) != UNVERIFIED)
    pairs = np.array([study.labels[both], fallible_labels(study)[both]])
    counts = study.counts[both]
    if not both.any() or not np.ptp(pairs, axis=1).all():
        return 0.0
    covariance = np.cov(pairs, aweights=counts, ddof=0)
    return float(covariance[0, 1] * np.sqrt(counts.sum() / np.diag(covariance).prod()))


def read_step_beliefs(prior: Any, study: Study, step: StepPrior) -> StepBeliefs:
    remedy = "It estimates the tests' accuracy, and reference_accuracy describes y."
    usable = ["reference_accuracy", "prevalence"]
    prior = read_prior(prior, usable, "ImperfectReferenceROC", remedy)
    return StepBeliefs(*class_beliefs(prior, "imperfect", study), step)


def fit_findings(model: ImperfectModel, runner: Runner) -> Iterator[Finding]:
    study = model.study
    if discrepant := discrepant_findings(study, "How many there are rests mainly on the prior."):
        yield from discrepant
    elif _agreement(study) < -_Z_TO_WARN:
        yield Finding(
            "Among the verified, the label tends to run against the truth.",
            "Check that y and truth are coded the same way round.",
        )
    n_verified = study.subjects[study.verified].sum()
    if model.cohort.doubly_robust and model.imputation.trust and n_verified < _FEW_FOR_FULL:
        yield Finding(
            f"debias='full' needs about 100 verified subjects, and there are {n_verified:.12g}. "
            "Its interval may be too narrow.",
            "Use debias='auto', or verify more.",
        )
    if model.cohort.prior_draws is not None:
        yield Finding(
            f"{describe_unreached(study, model.cohort.unreached)} Their classes rest on the prior "
            "and on extrapolation, however many others are verified.",
            "Verify some of them: plan_verification gives everybody a chance.",
        )
    elif region := describe_missed(study):
        despite = ", and even with debias='full'" if model.cohort.doubly_robust else ""
        yield Finding(
            f"{region} There the answer rests on the model, however many others are "
            f"verified{despite}.",
            "Verify some of them: plan_verification gives everybody a chance.",
        )
    if model.beliefs.stated:
        yield from _belief_findings(model, runner)
        if np.trace(np.median(model.confusion, axis=0)) < 1:
            yield Finding(
                "With the share of subjects who have each label, the prior can hold only if the "
                "label is worse than chance.",
                "Check which class each prior is for, and that it is a probability of being right.",
            )


def _belief_findings(model: ImperfectModel, runner: Runner) -> tuple[Finding, ...]:
    """Return a finding for each stated prior that the data contradict.

    With verified subjects, a second fit without those priors shows what the data allow. With none,
    only the share of subjects with each label can contradict a prior, and the fit itself shows it.
    """
    beliefs = model.beliefs
    judge = model
    if model.study.verified.any():
        unstated = replace(beliefs, accuracy={}, prevalence={})
        judge = model.sample(model.cohort, unstated, np.random.default_rng(model.seed), runner)
    allowed = allowed_by(judge.confusion, judge.shares)
    return contradictions(model.labels, beliefs.accuracy, beliefs.prevalence, allowed)
