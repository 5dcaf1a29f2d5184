"""The estimator for a fallible or partial diagnosis that assumes no shape.

Its model is in `semiparametric`. Its summary also fits the one in `imperfect`, so it is above both.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..._beliefs import Belief, Prior
from ..._checks import Array, Seed, check_choice, seed_sequence
from ..._designs.base import Design
from ..._intervals import IntervalResult
from ..._parallel import Runner
from ..._reports.description import Description, PlottedPrior
from ..._reports.estimates import Reported
from ..._reports.rivals import Comparison, Under
from ..._study import UNVERIFIED
from ..._types import (
    Data,
    Direction,
    Label,
    Labels,
    Levels,
    Missing,
    MissingCodes,
    Name,
    Names,
)
from .. import docstrings
from ..estimator import Naive
from .beliefs import contradicted
from .estimator import DrawnEstimator, log_score
from .imperfect.cohort import Cohort
from .imperfect.description import describe as describe_dependent
from .imperfect.model import ImperfectModel
from .imperfect.posterior import StepBeliefs
from .semiparametric.checks import (
    allowed_ranges,
    belief_findings,
    check_classes,
    check_direction,
    check_labels,
    narrowing,
    read_label_beliefs,
)
from .semiparametric.classical import classical_report
from .semiparametric.description import describe, plotted_priors
from .semiparametric.model import SemiparametricDesign, SemiparametricModel, naive_classes
from .semiparametric.posterior import Reference


@docstrings.documented(common=docstrings.COMMON_PARAMETERS, attributes=docstrings.COMMON_ATTRIBUTES)
class SemiparametricROC(DrawnEstimator):
    """Accuracy from a few verified subjects, a panel of known controls, or independent errors.

    It models the class given the tests' ranks, and never the tests themselves. So skew, ties,
    units and detection limits cannot mislead it. Tests may be continuous, ratings or yes/no, and
    there may be any number of ordered classes. `fit` samples the posterior, and every estimate is
    a posterior median.

    For a real fallible diagnosis, whose errors tend to follow the tests, use
    `ImperfectReferenceROC`.

    Parameters
    ----------
    reference : {"imperfect", "exact", "panel"}, default="imperfect"
        What `y` is. "imperfect": fallible, with errors that do not depend on the tests within a
        class. "exact": right where it is given. "panel": the labelled subjects are known controls
        or cases, collected apart from the unlabelled survey; the label 0 alone means two classes.
    covariates : list of str or int, optional
        The columns of X that help to tell the class, but are not tests to be assessed.
    prior : Prior, optional
        Priors on `reference_accuracy` and `prevalence`. With any, `fit` samples twice, to see
        whether the data contradict them.
    {common}

    Attributes
    ----------
    vus_ : ndarray of shape (tests,)
        The VUS, which for two classes is the AUC, and is also `auc_`.
    naive_vus_ : ndarray of shape (tests,)
        From taking the labels at their word. A survey stands for the class that has no panel.
    weights_ : ndarray of shape (classes,)
        The class shares; with a panel, the survey's. Medians need not add up to exactly 1.
    confusion_ : ndarray of shape (classes, classes) or None
        Each label's probability, with a row for each true class, if the reference is fallible.
    narrowing_ : ndarray of shape (classes,) or None
        The width of the 95% range of the reference's accuracy, over its width in the prior. Near 1,
        the data added nothing.
    n_effective_ : float
        The effective number of posterior draws. Below 400, `fit` warns.
    {attributes}

    Examples
    --------
    >>> from rocmix import SemiparametricROC, datasets
    >>> design = datasets.hsieh(1, 400, verification=1, reference_error=0.15)
    >>> X, y, _ = design.sample(0)
    >>> model = SemiparametricROC(random_state=0).fit(X, y)
    >>> model.naive_vus_.round(2), model.auc_.round(2), design.true_value().round(2)
    (array([0.83, 0.78]), array([0.91, 0.85]), array([0.95, 0.9 ]))
    """

    _model: SemiparametricModel
    naive_vus_: Array
    weights_: Array
    confusion_: Array | None
    narrowing_: Array | None
    n_effective_: float

    def __init__(
        self,
        *,
        reference: Reference = "imperfect",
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
    ) -> None:
        self.reference = reference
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

    def score(self, X: Data, y: Labels, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log probability that the fit gives to the labels of these rows.

        Rows without a label are left out, unless they are a panel's survey. It is not the tests'
        accuracy: a search that maximised that would pick the most flattering prior.
        """
        study = self._study_to_score(X, y, sample_weight)
        indicators = self._model.beliefs.indicators(study)
        if y is None:  # which does not say that the rows are a panel's survey
            indicators = np.zeros_like(indicators)
        return log_score(
            study, indicators, self._model.label_probabilities(study.values), "Pass y."
        )

    def _comparison(self, own: list[Reported], method: Any, under: Under) -> Comparison | None:
        """With a fallible reference, add the intervals of `ImperfectReferenceROC`."""
        if self._model.beliefs.reference != "imperfect":
            return None
        with np.errstate(all="ignore"):
            rival = _with_dependent_errors(self._model, self._runner())
        remark = (
            "Report the last column, which is from ImperfectReferenceROC, unless you know that "
            "the errors have nothing to do with the tests, as with slips in copying."
        )
        classical, mention = classical_report(self._model.study, self._model.beliefs)
        return Comparison(
            "If the reference's errors depend on the test results",
            {"Independent errors": own, "Dependent errors": under("auto", rival)},
            [remark],
            allowing_for="errors of the reference that depend on the test results",
            attribute="dependent_errors",
            before=classical,
            mention=mention,
            described=describe_dependent(rival, True, self.naive_vus_),
        )

    def _fit(self, X: Data, y: Labels, sample_weight: ArrayLike | None) -> dict[str, Any]:
        check_choice("reference", self.reference, get_args(Reference))
        study = self._own_reader(partial(check_classes, self.reference)).read(X, y, sample_weight)
        check_labels(study, self.reference)
        beliefs = read_label_beliefs(self.prior, self.reference, study)
        check_direction(study, self.reference)
        rng = np.random.default_rng(seed_sequence(self.random_state))
        model = SemiparametricModel.sample(study, beliefs, rng, self._runner())
        findings = (*self._findings_of(model), *belief_findings(model, self._runner()))
        fallible = self.reference == "imperfect"
        return {
            "_model": model,
            "_findings": findings,
            "vus_": self._volumes(model),
            "naive_vus_": naive_classes(study, self.reference).volume()[0],
            "weights_": model.fitted.prevalence[0].copy(),
            "confusion_": np.median(model.draws.confusion, axis=0) if fallible else None,
            "narrowing_": narrowing(model) if fallible else None,
            "n_effective_": float(model.mixing.effective),
        }

    def _chances(self, values: Array) -> Array:
        return self._model.predict(values)

    def _description(self, result: IntervalResult) -> Description:
        return describe(self._model, self.naive_vus_)

    def _design(self, **options: Any) -> Design:
        return SemiparametricDesign(self._model, **options)

    def _plotted_priors(self, defaults: bool = False) -> Iterator[PlottedPrior]:
        return plotted_priors(self._model)

    def _naive(self) -> Naive:
        model = self._model
        return Naive(naive_classes(model.study, model.beliefs.reference), "labels as given")

    def _under_reference(self, accuracy: dict[int, Belief]) -> SemiparametricModel:
        """Return the fit as it would be with these priors on the reference, by class."""
        fit = self._model
        beliefs = replace(fit.beliefs, accuracy={**fit.beliefs.accuracy, **accuracy})
        return fit.sample(fit.study, beliefs, np.random.default_rng(fit.seed), self._runner())

    def _contradicts_reference(self, priors: list[dict[int, Belief]]) -> list[bool]:
        allowed = allowed_ranges(self._model, list(priors[0]), self._runner())[0]
        return [bool(contradicted(accuracy, allowed)) for accuracy in priors]


def _with_dependent_errors(model: SemiparametricModel, runner: Runner) -> ImperfectModel:
    """Fit the same labels and priors as `ImperfectReferenceROC` would, with nobody verified."""
    labels = model.study.labels
    study = replace(model.study, fallible=labels, labels=np.full_like(labels, UNVERIFIED))
    beliefs = StepBeliefs(model.beliefs.accuracy, model.beliefs.prevalence)
    rng = np.random.default_rng(model.seed)
    return ImperfectModel.sample(Cohort.of(study), beliefs, rng, runner)
