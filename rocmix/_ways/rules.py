"""Which estimator measured best for which kind of study. The evidence is in "Real studies"."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .._models.conditional.imperfect.estimator import ImperfectReferenceROC
from .._models.conditional.semiparametric_roc import SemiparametricROC
from .._models.estimator import ROCEstimator
from .._models.latent.latent_class.estimator import LatentClassROC
from .._models.mixture_roc import GaussianMixtureROC2, GaussianMixtureROC3
from .._models.verification.continuous_estimator import VerificationBiasedVUS
from .._models.verification.empirical_estimator import EmpiricalROC
from .._models.verification.ordinal_estimator import VerificationBiasedOrdinalVUS
from .._reports.description import UNCORRECTED

# From here on, the intervals of `VerificationBiasedVUS` covered on real studies, and were about as
# wide as those from the verified alone (`benchmarks/real_studies/few_verified.py`).
ENOUGH_VERIFIED = 100


@dataclass(frozen=True)
class StudyKind:
    """All that the choice depends on. Nothing here says how accurate a test is."""

    n_subjects: float
    n_verified: float  # with a right diagnosis
    n_unverified_dropped: float  # who lack a test too, and are not among the subjects
    n_classes: int
    label: bool  # there is a fallible diagnosis
    panel: bool  # the verified were collected apart
    continuous: tuple[str, ...]  # the tests that are measurements
    all_continuous: bool
    few_cells: bool  # tests and covariates are discrete, with fewer combinations than verified
    known_probabilities: bool  # of being verified
    populations: bool
    covariates: bool
    prior: bool
    prior_on_rates: bool  # on a test's sensitivity or specificity

    @property
    def needs_latent_classes(self) -> bool:
        return self.populations or self.prior_on_rates


@dataclass(frozen=True)
class Choice:
    """An estimator, when it applies, and why. `reason` may name the fields of `StudyKind`."""

    applies: Callable[[StudyKind], bool]
    estimator: type[ROCEstimator]
    reason: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    caution: str = ""

    def explain(self, kind: StudyKind, subject: str = "It") -> str:
        reason = self.reason.format_map(vars(kind))
        return f"{subject} was chosen because {reason}. {self.caution}".strip()


_SOME = "{n_verified:.12g} of {n_subjects:.12g} subjects have a right diagnosis"
_MIXTURE = "no subject has a diagnosis, and all tests are continuous"

# The first rule that applies is taken.
RULES = (
    # A fallible diagnosis, whether or not some were verified
    Choice(
        lambda study: study.label,
        ImperfectReferenceROC,
        "the diagnosis is fallible, and the errors of real diagnoses tend to depend on the test "
        "results",
    ),
    # No diagnosis
    Choice(
        lambda study: not study.n_verified and study.needs_latent_classes,
        LatentClassROC,
        "no subject has a diagnosis, and there are several populations or a prior on a test's "
        "sensitivity or specificity",
    ),
    Choice(
        lambda study: not study.n_verified and not study.all_continuous,
        LatentClassROC,
        "no subject has a diagnosis, and there are yes/no tests or ratings",
    ),
    Choice(
        lambda study: not study.n_verified and study.covariates,
        LatentClassROC,
        "no subject has a diagnosis, and there are covariates",
    ),
    Choice(
        lambda study: not study.n_verified and study.n_classes == 2, GaussianMixtureROC2, _MIXTURE
    ),
    Choice(
        lambda study: not study.n_verified and study.n_classes == 3, GaussianMixtureROC3, _MIXTURE
    ),
    Choice(
        lambda study: not study.n_verified,
        LatentClassROC,
        "no subject has a diagnosis, and there are more than three classes",
    ),
    # Known controls or cases, collected apart
    Choice(
        lambda study: study.panel and (study.needs_latent_classes or not study.continuous),
        LatentClassROC,
        "a panel of known subjects was collected apart, and there are yes/no tests, ratings or "
        "several populations",
    ),
    Choice(
        lambda study: study.panel,
        SemiparametricROC,
        "a panel of known subjects was collected apart, and a continuous test then needs no "
        "assumed distribution",
    ),
    # A right diagnosis for all
    Choice(
        lambda study: study.n_verified == study.n_subjects and study.n_unverified_dropped > 0,
        EmpiricalROC,
        "the {n_unverified_dropped:.12g} subjects without a diagnosis also lack a test, and were "
        "dropped",
        caution=UNCORRECTED,
    ),
    Choice(
        lambda study: study.n_verified == study.n_subjects,
        EmpiricalROC,
        "every subject has a right diagnosis, so nothing needs correcting",
    ),
    # A right diagnosis for some
    Choice(
        lambda study: study.needs_latent_classes,
        LatentClassROC,
        f"{_SOME}, and there are several populations or a prior on a test's sensitivity or "
        "specificity",
    ),
    Choice(
        lambda study: study.known_probabilities,
        VerificationBiasedVUS,
        f"{_SOME}, and each subject's probability of being verified is known",
    ),
    Choice(
        lambda study: study.prior,
        SemiparametricROC,
        f"{_SOME}, and there is a prior",
        {"reference": "exact"},
    ),
    Choice(
        lambda study: study.few_cells,
        VerificationBiasedOrdinalVUS,
        f"{_SOME}, and the tests are yes/no or ratings",
    ),
    Choice(
        lambda study: study.n_verified < ENOUGH_VERIFIED,
        SemiparametricROC,
        f"only {_SOME}, and the usual corrections need about {ENOUGH_VERIFIED}",
        {"reference": "exact"},
    ),
    Choice(
        lambda study: True,
        VerificationBiasedVUS,
        f"{_SOME}, and the tests or covariates are continuous or take many values",
    ),
)


def choose(kind: StudyKind) -> Choice:
    return next(rule for rule in RULES if rule.applies(kind))
