"""What the two estimators for verification bias share."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Array, check_number, warn_once
from ..._designs.base import Design
from ..._findings import warnings_of
from ..._intervals import IntervalResult
from ..._measures import Volume
from ..._reports.paper import Account, empirical_way, listed
from ..._study import Layout, Study
from ..._types import Data, Labels
from ..empirical import PADDED_BOOTSTRAP, DiscreteModel, naive_model
from ..estimator import Naive, ROCEstimator
from ..labels import require_two_classes
from .design import cell_design

_LARGEST_TILT = 20


def check_nonignorable(value: Any) -> None:
    check_number("nonignorable", value, -_LARGEST_TILT, _LARGEST_TILT)


class VerificationEstimator(ROCEstimator):
    _verifies_some = True
    covariates: Any
    nonignorable: float
    vus_: Array
    naive_vus_: Array
    _model: DiscreteModel

    @abstractmethod
    def _make_model(self, study: Study, nonignorable: float) -> DiscreteModel: ...

    @abstractmethod
    def _reading_options(self) -> dict[str, bool]:
        """Return this estimator's own settings of `Reader`."""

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
            "weights_": model.fitted.prevalence[0].copy(),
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

    def _account(self, result: IntervalResult) -> Account:
        model, study = self._model, self._model.study
        details = [self._posterior_text()] * result._credible
        if model.empirical or (model.gold_standard and not self._models()):
            return Account(empirical_way(study), details)
        if model.gold_standard:
            return Account(f"by {self._correction()}", [*self._models(), *details])
        given = listed(["the tests", *(study.layout.names[j] for j in study.layout.covariates)])
        if study.chances is not None:
            given = "the chances that the study set"
        departure = f"with a departure of {model.nonignorable:g} in log odds from"
        how = (
            f"with a correction for verification bias, by {self._correction()}, "
            f"{departure if model.nonignorable else 'assuming'} verification at random "
            f"given {given}"
        )
        return Account(how, [*self._models(), *details])

    def _correction(self) -> str:
        source = (
            "Begg and Greenes 1983" if self._model.study.n_classes == 2 else "Chi and Zhou 2007"
        )
        return f"sharing out the unverified within each cell of ratings ({source})"

    def _models(self) -> list[str]:
        """Return a sentence on each model that the correction used."""
        return []

    def _posterior_text(self) -> str:
        return PADDED_BOOTSTRAP

    def _verification_assumptions(self) -> list[str]:
        model, layout = self._model, self._model.study.layout
        if model.gold_standard:
            return ["Every subject was verified, and the reference diagnosis is always right."]
        covariates = [layout.names[j] for j in layout.covariates]
        given = f"the tests and {', '.join(covariates)}" if covariates else "the tests"
        selection = f"Who was verified depends on nothing but {given} (missing at random)."
        if model.study.chances is not None:
            selection = "Each subject's chance of being verified was as the study set it."
        if model.nonignorable:
            selection = (
                f"Given {given}, an unverified subject's odds of each next class are "
                f"{np.exp(model.nonignorable):.2f} times a verified subject's."
            )
        pairs = zip(model.study.names, self.naive_vus_, strict=True)
        naive = ", ".join(f"{name} {value:.3f}" for name, value in pairs)
        return [
            f"{selection} The reference diagnosis is right where it is given.",
            f"The verified subjects alone would give: {naive}.",
        ]


def _volumes(model: DiscreteModel) -> Array:
    return Volume()._in_range(model.fitted.volume()[0], model.study.n_classes)
