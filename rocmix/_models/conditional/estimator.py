"""What the estimators share whose estimates are posterior medians."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Array, check_choice
from ..._distributions import CRITERIA
from ..._inference.plan import posterior_medians
from ..._measures import Measure, Stack, Threshold, prepare_measure, read_measure
from ..._study import Reader, Study
from ..._study.reader import CheckClasses
from ..._types import Criterion, Data, Labels, Names
from ..estimator import ROCEstimator


class DrawnEstimator(ROCEstimator):
    _verifies_some = True
    _model: Any  # a `DrawnModel`, unless everybody's class is known
    _has_fallible_label = False  # beside the truth
    covariates: Names

    def evaluate(self, measure: Measure | None = None) -> Array:
        """Return a measure's posterior median for each test; None is the whole AUC or VUS."""
        study = self._fitted_model().study
        return self._medians(prepare_measure(read_measure(measure), study))

    def optimal_thresholds(self, criterion: Criterion = "youden") -> Array:
        """Return the posterior medians of the best thresholds, of shape (tests, classes - 1)."""
        check_choice("criterion", criterion, CRITERIA)
        n_boundaries = self._fitted_model().study.n_classes - 1
        medians = self._medians(*(Threshold(criterion, k) for k in range(n_boundaries)))
        return medians.reshape(n_boundaries, -1).T

    def _medians(self, *measures: Measure) -> Array:
        """Return the (measures * tests,) posterior medians."""
        model = self._model
        statistic = Stack(measures)
        if model.gold_standard:
            return statistic(model.fitted)[0]
        return posterior_medians(model.statistic_draws(statistic, self._runner()))

    def _fit_is_random(self) -> bool:
        return True

    def _own_reader(self, check: CheckClasses | None = None, **options: Any) -> Reader:
        fallible = self._has_fallible_label
        return self._reader(
            check, covariates=self.covariates, ratings=True, fallible=fallible, **options
        )

    def _study_to_score(
        self, X: Data, y: Labels, sample_weight: ArrayLike | None, **known: Any
    ) -> Study:
        """Read rows with the fitted classes. Unlike those of a fit, they may lack a class."""
        classes = self._fitted_model().study.classes
        reader = self._own_reader(classes=classes)
        return self._read_to_score(reader, X, y, sample_weight, **known)


def log_score(study: Study, indicators: Array, probabilities: Array, remedy: str) -> float:
    """Return Σ n_i log p_i / Σ n_i, over the rows with an outcome, where p_i is that of its own.

    `indicators` and `probabilities` have the shape (outcomes, rows), and n is the study's counts.
    """
    subjects = indicators * study.counts
    if not subjects.any():
        raise ValueError(f"No row has a label, so there is nothing to score. {remedy}")
    return float((subjects * np.log(probabilities + 1e-300)).sum() / subjects.sum())
