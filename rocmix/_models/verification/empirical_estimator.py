"""The plain estimator, for a diagnosis that is known for everybody."""

from __future__ import annotations

from typing import Any, Literal

from numpy.typing import ArrayLike

from ..._checks import Seed
from ..._designs.base import Design
from ..._reports.description import Statement
from ..._study import Study
from ..._types import Data, Direction, Label, Labels, Levels, MissingCodes, Name, Names
from .. import docstrings
from ..empirical import EmpiricalModel
from .base import VerificationEstimator

_COMMON = docstrings.COMMON_PARAMETERS.replace('"raise"}', '"raise", "available"}').replace(
    "and counts them.",
    """and counts them. With
    "available" each test counts with the subjects that have it, as for readers who saw only some
    cases. That is right if the gaps say nothing of the results.""",
)
_AVAILABLE = (
    "Each test counted with the subjects that had it, taking its gaps to be unrelated to its "
    "results."
)


@docstrings.documented(common=_COMMON, attributes=docstrings.COMMON_ATTRIBUTES)
class EmpiricalROC(VerificationEstimator):
    """The usual AUC or VUS, when every subject has a right diagnosis.

    It assumes no shape. Tests may be continuous, ratings or yes/no, and there may be any number of
    ordered classes. ``confidence_interval(method="delong")`` gives DeLong's interval.

    Parameters
    ----------
    {common}

    Attributes
    ----------
    vus_ : ndarray of shape (tests,)
        The VUS, which for two classes is the AUC, and is also `auc_`.
    weights_ : ndarray of shape (classes,)
        The class shares.
    {attributes}

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from rocmix import EmpiricalROC
    >>> data = load_breast_cancer(as_frame=True)
    >>> X = data.data[["worst area", "worst smoothness"]]
    >>> EmpiricalROC().fit(X, data.target == 0).auc_.round(3)
    array([0.97 , 0.754])
    """

    _missing_choices = ("drop", "raise", "available")
    covariates = None
    nonignorable = 0.0

    def __init__(
        self,
        *,
        direction: Direction = "higher",
        classes: Labels = None,
        cluster: Name | None = None,
        missing: Literal["drop", "raise", "available"] = "drop",
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        unverified: Label | Labels = None,
        sort_classes: bool | None = None,
        levels: Levels = None,
        missing_codes: MissingCodes = None,
        survey_weight: Name | None = None,
        strata: Name | None = None,
        subgroup: Names = None,
    ) -> None:
        self.direction = direction
        self.classes = classes
        self.cluster = cluster
        self.missing = missing
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.unverified = unverified
        self.sort_classes = sort_classes
        self.levels = levels
        self.missing_codes = missing_codes
        self.survey_weight = survey_weight
        self.strata = strata
        self.subgroup = subgroup

    def _fit(
        self, X: Data, y: Labels, sample_weight: ArrayLike | None, **known: Any
    ) -> dict[str, Any]:
        fitted = super()._fit(X, y, sample_weight)
        del fitted["naive_vus_"]
        return fitted

    def _checked_model(self, study: Study, nonignorable: float) -> EmpiricalModel:
        if not study.verified.all():
            raise ValueError(
                "EmpiricalROC needs everybody's diagnosis, but "
                f"{study.subjects[~study.verified].sum():g} of {study.subjects.sum():g} "
                "subjects have none, and leaving them out can bias the "
                "answer. Use VerificationBiasedOrdinalVUS for ratings, VerificationBiasedVUS for "
                "continuous tests, or SemiparametricROC if few were verified. If -1 is a class, "
                f"name it in classes.{study.lost_class_hint}"
            )
        study.require_verified(1, "Merge it with a neighbour, or leave it out of classes.")
        model = self._make_model(study, nonignorable)
        model.require_results(1)
        return model

    def _make_model(self, study: Study, nonignorable: float) -> EmpiricalModel:
        return EmpiricalModel(study)

    def _statements(self) -> list[Statement]:
        return [Statement(_AVAILABLE)] if self._has_gaps() else []

    def _has_gaps(self) -> bool:
        return any(test.gaps for test in self._model.levels)

    def _design(self, **options: Any) -> Design:
        if self._has_gaps():
            raise ValueError("A study with gaps cannot be redrawn. Fit it with missing='drop'.")
        return super()._design(**options)
