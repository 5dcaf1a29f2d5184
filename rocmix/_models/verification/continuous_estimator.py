"""Verification bias for continuous tests."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from numpy.typing import ArrayLike

from ..._checks import Seed, check_choice, check_limit, seed_sequence
from ..._reports.description import Statement
from ..._study import Study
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
    ProbabilisticClassifier,
)
from ..docstrings import (
    COMMON_ATTRIBUTES,
    COMMON_PARAMETERS,
    VERIFICATION_ATTRIBUTES,
    VERIFICATION_PARAMETERS,
    documented,
)
from .base import VerificationEstimator
from .classifiers import check_classifier, unseeded_parts
from .corrections import CORRECTIONS, CorrectedModel

if TYPE_CHECKING:
    from typing_extensions import Self

_DESCRIPTIONS = {
    "fi": "Full imputation (FI) needs the disease model to be right.",
    "msi": "Mean score imputation (MSI) needs the disease model to be right.",
    "ipw": "Inverse probability weighting (IPW) needs the verification model to be right.",
    "spe": "The semiparametric efficient estimator (SPE) needs either model to be right.",
}


@documented(
    parameters=f"{VERIFICATION_PARAMETERS}\n{COMMON_PARAMETERS}",
    attributes=f"{VERIFICATION_ATTRIBUTES}\n{COMMON_ATTRIBUTES}",
)
class VerificationBiasedVUS(VerificationEstimator):
    """The AUC or VUS of continuous tests when only some subjects were verified.

    Each subject gets a weight in each class from a disease model, a verification model or both,
    fitted on all tests and covariates. Tests may be continuous and ordinal together. Covariates
    that are words or categorical become indicators. Numbers enter as they are, also when they are
    stored as text.

    Parameters
    ----------
    correction : {"spe", "fi", "msi", "ipw"}, default="spe"
        Full imputation and mean score imputation rely on the disease model, and inverse
        probability weighting on the verification model. The semiparametric efficient estimator
        needs only one of the two to be right.
    disease_model, verification_model : classifier with `predict_proba`, optional
        The default is unpenalised logistic regression. With "msi", a nearest-neighbour disease
        model gives the KNN estimator. A model gets the columns of X in order, with categories as
        indicators; a pipeline with a `ColumnTransformer` or an encoder gets them as they came.
        Its rows are the subjects, shuffled. Weights are routed to it, or else rounded to counts.
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from rocmix import VerificationBiasedVUS, datasets
    >>> def chance_verified(X, truth):
    ...     return 0.2 + 0.7 / (1 + 2 ** -X[:, 0])
    >>> X, y, _ = datasets.hsieh(2, n=2000, verification=chance_verified).sample(0)
    >>> VerificationBiasedVUS().fit(X, y).confidence_interval()[0, 1].low > 0.2
    True
    """

    _model: CorrectedModel

    def __init__(
        self,
        *,
        direction: Direction = "higher",
        classes: Labels = None,
        covariates: Names = None,
        correction: Literal["spe", "fi", "msi", "ipw"] = "spe",
        disease_model: ProbabilisticClassifier | None = None,
        verification_model: ProbabilisticClassifier | None = None,
        nonignorable: float = 0.0,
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
        self.direction = direction
        self.classes = classes
        self.covariates = covariates
        self.correction = correction
        self.disease_model = disease_model
        self.verification_model = verification_model
        self.nonignorable = nonignorable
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

    def fit(
        self,
        X: Data,
        y: Labels = None,
        sample_weight: ArrayLike | None = None,
        *,
        verification_probability: ArrayLike | None = None,
    ) -> Self:
        """Estimate each test's accuracy.

        Parameters
        ----------
        X : array-like or data frame of shape (rows, columns)
            One column per test, and any covariates or cluster.
        y : array-like of shape (rows,)
            The diagnosis. -1, NaN, None, pd.NA, "" or anything in `unverified` means not verified.
        sample_weight : array-like of shape (rows,), optional
            The number of subjects that each row stands for.
        verification_probability : float or array-like of shape (rows,), optional
            Each subject's probability of having been verified, if the study set it. It takes the
            place of the verification model, in "spe" and "ipw".

        Returns
        -------
        self
        """
        return self._fit_and_store(
            X, y, sample_weight, verification_probability=verification_probability
        )

    def score(
        self,
        X: Data,
        y: Labels,
        sample_weight: ArrayLike | None = None,
        *,
        verification_probability: ArrayLike | None = None,
    ) -> float:
        """Return the bias-corrected VUS of the rows passed, averaged over the tests.

        The correction is estimated afresh from those rows, with this estimator's settings.
        """
        return self._score(X, y, sample_weight, verification_probability=verification_probability)

    def _reading_options(self) -> dict[str, bool]:
        own_model = self.disease_model is not None or self.verification_model is not None
        return {"keep_dtypes": own_model}

    def _make_model(self, study: Study, nonignorable: float) -> CorrectedModel:
        check_choice("correction", self.correction, CORRECTIONS)
        check_limit("classes to correct", study.n_classes, "Merge neighbouring classes.")
        for name in ("disease_model", "verification_model"):
            if getattr(self, name) is not None:
                check_classifier(name, getattr(self, name))
        if study.chances is not None and (
            self.verification_model is not None or self.correction in ("fi", "msi")
        ):
            raise ValueError(
                "verification_probability takes the place of the verification model, which only "
                "correction='spe' and 'ipw' use. Choose one of those, and leave verification_model "
                "out."
            )
        seed = int(seed_sequence(self.random_state).generate_state(1)[0])
        models = (self.disease_model, self.verification_model)
        return CorrectedModel(study, self.correction, nonignorable, models, seed)

    def _correction(self) -> str:
        name = _DESCRIPTIONS[self._model.correction].partition(" (")[0]
        source = (
            "Alonzo and Pepe 2005" if self._model.study.n_classes == 2 else "To Duc et al. 2016"
        )
        return f"{name[0].lower()}{name[1:]} ({source})"

    def _statements(self) -> list[Statement]:
        models = [f"The {name} model was {kind}." for name, kind in self._model_kinds().items()]
        if not models and self._model.gold_standard:
            return []
        return [Statement(" ".join(models), _DESCRIPTIONS[self._model.correction])]

    def _model_kinds(self) -> dict[str, str]:
        kinds = {}
        for name, outcome in self._model.used.items():
            kinds[name] = "linear logistic regression"
            if outcome.classifier:
                kinds[name] = " ".join(repr(outcome.classifier.estimator).split())
            if outcome.share_rounded_away is not None:
                kinds[name] += ", fitted with the weights rounded up or down to whole counts"
        return kinds

    def _fit_is_random(self) -> bool:
        return bool(unseeded_parts([self.disease_model, self.verification_model]))
