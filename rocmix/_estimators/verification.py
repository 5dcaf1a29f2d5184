"""What the two estimators for verification bias share."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from .._checks import Array, check_number
from .._diagnostics import order_problems
from .._models.empirical import DiscreteModel, EmpiricalModel
from .._study import (
    Layout,
    Study,
    find_layout,
    make_study,
    read_columns,
    read_labels,
    read_signs,
    read_weights,
)
from .base import ROCEstimator

_LARGEST_TILT = 20


def check_nonignorable(value: Any) -> None:
    check_number("nonignorable", value, -_LARGEST_TILT, _LARGEST_TILT)


class VerificationEstimator(ROCEstimator):
    covariates: Any
    nonignorable: float
    vus_: Array
    naive_vus_: Array
    _model: DiscreteModel

    @abstractmethod
    def _make_model(self, study: Study, nonignorable: float) -> DiscreteModel: ...

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the bias-corrected VUS of the rows passed, averaged over the tests.

        The correction is estimated afresh from those rows, with this estimator's settings.
        """
        values, fitted = self._encode(X), self._model.study
        study = self._study(values, y, fitted.classes, sample_weight, fitted.layout)
        with np.errstate(all="ignore"):
            return float(self._checked_model(study, self.nonignorable).fitted.volume().mean())

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> dict[str, Any]:
        check_nonignorable(self.nonignorable)
        table = read_columns(X)
        layout = find_layout(table, self.covariates, ratings=True)
        study = self._study(layout.encode(table), y, self.classes, sample_weight, layout)
        model = self._checked_model(study, self.nonignorable)
        volumes = model.fitted.volume()[0]
        unchanged = model.gold_standard and not model.fractional
        return {
            "_model": model,
            "_problems": self._problems_of(model),
            "vus_": volumes,
            "naive_vus_": volumes.copy() if unchanged else naive_model(study).fitted.volume()[0],
            "weights_": model.fitted.prevalence[0].copy(),
        }

    def _study(
        self, values: Array, y: Any, classes: Any, sample_weight: Any, layout: Layout
    ) -> Study:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None. With "
                "nobody verified, use GaussianMixtureROC2 or GaussianMixtureROC3."
            )
        codes, labels = read_labels(y, classes, len(values))
        if len(labels) < 2:
            raise ValueError(
                f"y has {len(labels)} class{'es' * (len(labels) != 1)} among the verified "
                f"subjects, {labels.tolist()}, and accuracy needs at least two."
            )
        weights = read_weights(sample_weight, len(values))
        signs = read_signs(self.direction, len(layout.tests))
        return make_study(values, codes, weights, signs, labels, layout, self.missing)

    def _checked_model(self, study: Study, nonignorable: float) -> DiscreteModel:
        study.require_verified(1, "Merge it with a neighbour, or leave it out of classes.")
        model = self._make_model(study, nonignorable)
        if not np.isfinite(model.fitted.volume() + model.fitted.prevalence.sum()).all():
            raise ValueError(
                "The correction leaves a class with no weight, so there is no estimate. There are "
                "too few verified subjects for it; try correction='msi' or fewer covariates."
            )
        return model

    @staticmethod
    def _problems_of(model: DiscreteModel) -> tuple[str, ...]:
        return (*model.problems, *order_problems(model).values())

    def _chances(self, values: Array) -> Array:
        return self._model.predict(values)

    def _verification_assumptions(self) -> list[str]:
        model, layout = self._model, self._model.study.layout
        if model.gold_standard:
            return ["Every subject was verified, and the reference diagnosis is always right."]
        covariates = [layout.names[j] for j in layout.covariates]
        given = f"the tests and {', '.join(covariates)}" if covariates else "the tests"
        selection = f"Who was verified depends on nothing but {given} (missing at random)."
        if self.nonignorable:
            selection = (
                f"Given {given}, an unverified subject's odds of each next class are "
                f"{np.exp(self.nonignorable):.2f} times a verified subject's."
            )
        pairs = zip(model.study.names, self.naive_vus_, strict=True)
        naive = ", ".join(f"{name} {value:.3f}" for name, value in pairs)
        return [
            f"{selection} The reference diagnosis is right where it is given.",
            f"The verified subjects alone would give: {naive}.",
        ]


def naive_model(study: Study) -> EmpiricalModel:
    return EmpiricalModel(study.subset(study.verified))
