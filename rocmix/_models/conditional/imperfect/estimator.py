"""The estimator for a fallible label, with the truth for none, a few or many."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...._beliefs import Prior
from ...._checks import Array, Seed, check_choice, check_level, seed_sequence
from ...._designs.base import Design
from ...._intervals import IntervalResult
from ...._reports.description import Description, PlottedPrior
from ...._tables import Block
from ...._types import Data, Direction, Label, Labels, Levels, Missing, MissingCodes, Name, Names
from ... import docstrings
from ...empirical import EmpiricalModel
from ...estimator import Naive
from ..estimator import DrawnEstimator, log_score
from .checks import check_classes, check_labels, check_residuals, fit_findings, read_step_beliefs
from .cohort import Cohort
from .description import describe, plotted_priors
from .model import ImperfectModel, imperfect_design
from .prior import StepPrior
from .reference import ReferenceResult, reference_result
from .regressors import label_membership

if TYPE_CHECKING:
    from typing_extensions import Self


@docstrings.documented(common=docstrings.COMMON_PARAMETERS, attributes=docstrings.COMMON_ATTRIBUTES)
class ImperfectReferenceROC(DrawnEstimator):
    """Accuracy from a cheap, fallible label, and the true one for none, a few or many subjects.

    Real labels err most on the subjects whom the tests find hard, and this model allows for that.
    With nobody verified, a prior from real studies carries the step from label to truth, and the
    interval is wide. Verified subjects narrow it. As they grow many, or disagree with the model,
    the answer stops resting on it, and with everybody verified it is `EmpiricalROC`'s.

    Tests may be continuous, ratings or yes/no, and only their order matters. There may be any
    number of ordered classes. Every estimate is a posterior median.

    Parameters
    ----------
    covariates : list of str or int, optional
        The columns of X that help to tell the class, but are not tests to be assessed. Further
        cheap labels or scores go here.
    prior : Prior, optional
        Priors on `reference_accuracy` and `prevalence`, in the place of the default's. With
        verified subjects, `fit` then samples twice, to see whether they contradict the priors.
    {common}
    debias : {"auto", "full"}, default "auto"
        How far the verified subjects correct the model. With "auto" they count for more as they
        grow many, or disagree with it. "full" gives the doubly robust estimate, which holds even
        if the model is wrong. It needs about 100 verified, and refuses a study in which some
        subjects had no chance of that.

    Attributes
    ----------
    vus_ : ndarray of shape (tests,)
        The VUS, which for two classes is the AUC, and is also `auc_`.
    naive_vus_ : ndarray of shape (tests,)
        From taking the label at its word.
    weights_ : ndarray of shape (classes,)
        The true classes' shares. Medians need not add up to exactly 1.
    confusion_ : ndarray of shape (classes, classes)
        Each label's probability, with a row for each true class. See `reference_intervals`.
    prior_share_ : ndarray of shape (tests,)
        About how much of the width of each area's interval is the prior's.
    n_verified_ : int
    n_effective_ : float
        The effective number of posterior draws. Below 400, `fit` warns.
    {attributes}

    See Also
    --------
    plan_verification : Which subjects to verify next.

    Examples
    --------
    >>> from rocmix import ImperfectReferenceROC, datasets
    >>> errors = {"reference_error": 0.15, "error_correlation": 0.5}
    >>> design = datasets.hsieh(2, 1000, verification=1, validation=100, **errors)
    >>> study = design.sample_validated(0)
    >>> model = ImperfectReferenceROC(random_state=0).fit(study.X, study.y, truth=study.verified)
    >>> area = model.confidence_interval()[0]
    >>> bool(area.low < design.true_value()[0] < area.high)
    True
    """

    _label_fit: ImperfectModel  # which is `_model` too, unless everybody was verified
    _has_fallible_label = True
    _step_prior = StepPrior()
    naive_vus_: Array
    weights_: Array
    confusion_: Array
    prior_share_: Array
    n_verified_: int
    n_effective_: float

    def __init__(
        self,
        *,
        covariates: Names = None,
        prior: Prior | None = None,
        direction: Direction = "higher",
        classes: Labels = None,
        missing: Missing = "drop",
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        unverified: Label | Labels = None,
        sort_classes: bool | None = None,
        cluster: Name | None = None,
        levels: Levels = None,
        missing_codes: MissingCodes = None,
        survey_weight: Name | None = None,
        strata: Name | None = None,
        subgroup: Names = None,
        debias: Literal["auto", "full"] = "auto",
    ) -> None:
        self.covariates = covariates
        self.prior = prior
        self.direction = direction
        self.classes = classes
        self.missing = missing
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.unverified = unverified
        self.sort_classes = sort_classes
        self.cluster = cluster
        self.levels = levels
        self.missing_codes = missing_codes
        self.survey_weight = survey_weight
        self.strata = strata
        self.subgroup = subgroup
        self.debias = debias

    def fit(
        self,
        X: Data,
        y: Labels = None,
        sample_weight: ArrayLike | None = None,
        *,
        truth: Labels = None,
        verification_probability: ArrayLike | None = None,
    ) -> Self:
        """Estimate each test's accuracy for the true class.

        Parameters
        ----------
        X : array-like or data frame of shape (rows, columns)
            One column per test, and any covariates or cluster.
        y : array-like of shape (rows,)
            The fallible label. -1, NaN, None, pd.NA, "" or anything in `unverified` means none.
        sample_weight : array-like of shape (rows,), optional
            The number of subjects that each row stands for.
        truth : array-like of shape (rows,), optional
            The right label where it is known, written like `y`, with the same marks for none.
        verification_probability : float or array-like of shape (rows,), optional
            Each subject's probability of being verified, if the study set it. Otherwise it is
            estimated, and must depend on nothing but `y` and X.

        Returns
        -------
        self
        """
        known = {"truth": truth, "verification_probability": verification_probability}
        return self._fit_and_store(X, y, sample_weight, **known)

    def reference_intervals(self, confidence_level: float = 0.95) -> ReferenceResult:
        """Return the label's own accuracy, and how far its errors follow each test."""
        self._fitted_model()
        check_level(confidence_level)
        return reference_result(self._label_fit, confidence_level)

    def score(
        self, X: Data, y: Labels, sample_weight: ArrayLike | None = None, *, truth: Labels = None
    ) -> float:
        """Return the mean log probability that the fit gives to the true classes of these rows.

        Unverified rows are left out. Without `truth` it is that of the labels, which no prior
        affects. It is not the tests' accuracy: a search for that would pick a flattering prior.
        """
        study = self._study_to_score(X, y, sample_weight, truth=truth)
        model = self._label_fit
        if truth is None:
            indicators = label_membership(study)
            probabilities = model.cohort.label_probabilities(study.values)
        else:
            indicators = study.membership
            probabilities = model.predict(study.values, study.fallible).T
        return log_score(study, indicators, probabilities, "Pass y or truth.")

    def _fit(
        self, X: Data, y: Labels, sample_weight: ArrayLike | None, **known: Any
    ) -> dict[str, Any]:
        fit = self._sample(X, y, sample_weight, **known)
        check_residuals(fit.cohort)
        model = EmpiricalModel(fit.study) if fit.gold_standard else fit
        return {
            "_model": model,
            "_label_fit": fit,
            "_findings": (*self._findings_of(model), *fit_findings(fit, self._runner())),
            "vus_": self._volumes(model),
            "naive_vus_": fit.cohort.naive_classes().volume()[0],
            "weights_": model.fitted.prevalence[0].copy(),
            "confusion_": np.median(fit.confusion, axis=0),
            "prior_share_": fit.prior_share.copy(),
            "n_verified_": round(fit.study.verified_sizes.sum()),
            "n_effective_": float(fit.mixing.effective),
        }

    def _sample(
        self,
        X: Data,
        y: Labels,
        sample_weight: ArrayLike | None,
        truth: Labels = None,
        verification_probability: ArrayLike | None = None,
    ) -> ImperfectModel:
        check_choice("debias", self.debias, ("auto", "full"))
        study = self._own_reader(check_classes).read(
            X, y, sample_weight, truth=truth, verification_probability=verification_probability
        )
        check_labels(study)
        beliefs = read_step_beliefs(self.prior, study, self._step_prior)
        rng = np.random.default_rng(seed_sequence(self.random_state))
        cohort = Cohort.of(study, doubly_robust=self.debias == "full")
        return ImperfectModel.sample(cohort, beliefs, rng, self._runner())

    def _chances(self, values: Array) -> Array:
        return self._label_fit.predict(values)

    def _own_blocks(self, level: float, results: Sequence[IntervalResult]) -> list[Block]:
        return self.reference_intervals(level)._blocks()

    def _description(self, result: IntervalResult) -> Description:
        return describe(self._label_fit, result._credible, self.naive_vus_)

    def _design(self, **options: Any) -> Design:
        return imperfect_design(self._label_fit, **options)

    def _plotted_priors(self, defaults: bool = False) -> Iterator[PlottedPrior]:
        return plotted_priors(self._label_fit)

    def _naive(self) -> Naive:
        return Naive(self._label_fit.cohort.naive_classes(), "labels as given")
