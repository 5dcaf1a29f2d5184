"""What the estimators share whose diagnosis is right wherever it is given."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Array, check_number, warn_once
from ..._designs.base import Design, VerifiedByCell
from ..._designs.ratings import CellDesign
from ..._distributions.discrete import sum_by
from ..._findings import warnings_of
from ..._intervals import IntervalResult
from ..._intervals.model import identified_shares, identified_values
from ..._measures import AUC
from ..._reports.cutoffs import only_yes_no
from ..._reports.description import Description, Statement, with_bayesian_bootstrap
from ..._study import Layout, Study, distinct_rows
from ..._types import Data, Labels
from ..empirical import DiscreteModel, naive_model, tilt_factors
from ..estimator import Naive, ROCEstimator
from ..labels import require_two_classes
from .description import describe

_LARGEST_TILT = 20  # in log odds; the unverified are by then all in one class


def check_nonignorable(value: Any) -> None:
    check_number("nonignorable", value, -_LARGEST_TILT, _LARGEST_TILT)


class VerificationEstimator(ROCEstimator):
    _verifies_some = True
    covariates: Any
    nonignorable: float
    naive_vus_: Array
    _model: DiscreteModel

    @abstractmethod
    def _make_model(self, study: Study, nonignorable: float) -> DiscreteModel: ...

    def _reading_options(self) -> dict[str, bool]:
        """Return this estimator's own settings of `Reader`."""
        return {}

    def score(self, X: Data, y: Labels, sample_weight: ArrayLike | None = None) -> float:
        """Return the bias-corrected VUS of the rows passed, averaged over the tests.

        The correction is estimated afresh from those rows, with this estimator's settings.
        """
        return self._score(X, y, sample_weight)

    def _score(self, X: Data, y: Labels, sample_weight: ArrayLike | None, **known: Any) -> float:
        layout = self._read_as_fitted(X, new_groups=True).layout
        study = self._read(X, y, sample_weight, self._model.study.classes, layout, **known)
        warn_once(warnings_of(study.findings))
        with np.errstate(all="ignore"):
            return float(_volumes(self._checked_model(study, self.nonignorable)).mean())

    def _fit(
        self, X: Data, y: Labels, sample_weight: ArrayLike | None, **known: Any
    ) -> dict[str, Any]:
        check_nonignorable(self.nonignorable)
        study = self._read(X, y, sample_weight, self.classes, **known)
        model = self._checked_model(study, self.nonignorable)
        volumes = _volumes(model)
        unchanged = model.gold_standard and not model.fractional
        return {
            "_model": model,
            "_findings": self._findings_of(model),
            "vus_": volumes,
            "naive_vus_": volumes.copy() if unchanged else _volumes(naive_model(study)),
            "weights_": identified_shares(model),
        }

    def _read(
        self,
        X: Data,
        y: Labels,
        sample_weight: ArrayLike | None,
        classes: Any,
        layout: Layout | None = None,
        **known: Any,
    ) -> Study:
        if y is None and not isinstance(X, Study):
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None. With "
                "nobody verified, use GaussianMixtureROC2, GaussianMixtureROC3 or LatentClassROC."
            )
        reader = self._reader(
            require_two_classes,
            classes=classes,
            covariates=self.covariates,
            ratings=True,
            **self._reading_options(),
        )
        return reader.read(X, y, sample_weight, layout, **known)

    def _checked_model(self, study: Study, nonignorable: float) -> DiscreteModel:
        """Fit the model, or raise ValueError if the study allows no estimate."""
        study.require_verified(1, "Merge it with a neighbour, or leave it out of classes.")
        model = self._make_model(study, nonignorable)
        if not np.isfinite(model.fitted.volume() + model.fitted.prevalence.sum()).all():
            raise ValueError(
                "The correction leaves a class with no weight, so there is no estimate. There are "
                "too few verified subjects for it; try correction='msi' or fewer covariates."
            )
        return model

    def _chances(self, values: Array) -> Array:
        return self._model.predict(values)

    def _design(self, **options: Any) -> Design:
        return cell_design(self._model, **options)

    def _naive(self) -> Naive:
        return Naive(naive_model(self._model.study).fitted, "verified only")

    def _under_nonignorable(self, value: float) -> DiscreteModel:
        """Return the fit as it would be with this departure from missing at random."""
        return self._checked_model(self._model.study, value)

    def _description(self, result: IntervalResult) -> Description:
        model = self._model
        statements = self._statements()
        corrected = not model.gold_standard or (statements and not model.empirical)
        correction = self._correction() if corrected else ""
        description = describe(model, correction, statements)
        return self._with_posterior(description) if result._credible else description

    def _correction(self) -> str:
        source = (
            "Begg and Greenes 1983" if self._model.study.n_classes == 2 else "Chi and Zhou 2007"
        )
        cells = "results" if only_yes_no(self._model.study) else "ratings"
        return f"sharing out the unverified within each cell of {cells} ({source})"

    def _statements(self) -> list[Statement]:
        """Say what else this estimator did, such as each model that its correction used."""
        return []

    def _with_posterior(self, description: Description) -> Description:
        return with_bayesian_bootstrap(description, refitted=not self._model.empirical)


def _volumes(model: DiscreteModel) -> Array:
    """Return the (tests,) AUC or VUS, within [0, 1], or NaN if it is not identified."""
    return AUC()._in_range(identified_values(model, AUC()), model.study.n_classes)


def cell_design(model: DiscreteModel, **options: Any) -> CellDesign:
    """Return the design of studies like the model's own.

    They have its distinct rows of values, each with its estimated probabilities of the classes and
    of verification.
    """
    study = model.study
    first, cell = distinct_rows(list(study.values.T))
    cells = study.values[first]
    subjects = sum_by(cell, len(first), study.counts)
    by_class = sum_by(cell, len(first), study.membership * study.counts)
    p_class, p_verified, among_verified = model.cell_probabilities(cells, by_class, subjects)

    verified_by_class = np.broadcast_to(p_verified, p_class.shape)
    if model.nonignorable:  # the odds against verification rise with the class
        factors = tilt_factors(study.n_classes, model.nonignorable)
        mean_factor = (among_verified * factors).sum(axis=0) / among_verified.sum(axis=0)
        verified_by_class = p_verified / (p_verified + (1 - p_verified) * factors / mean_factor)

    cells = cells[:, np.argsort(study.layout.columns)]  # in the order of X
    counts = p_class * subjects
    verification = VerifiedByCell(cells, verified_by_class)
    return CellDesign(
        cells, study.layout.tests, counts, counts.sum(axis=1), verification=verification, **options
    )
