"""What the estimators share whose estimates are posterior medians."""

from __future__ import annotations

from typing import Any

from ..._checks import Array, check_choice
from ..._distributions import CRITERIA
from ..._inference.plan import posterior_medians
from ..._measures import Measure, Stack, Threshold, prepare_measure, read_measure
from ..._types import Criterion
from ..estimator import ROCEstimator


class DrawnEstimator(ROCEstimator):
    _verifies_some = True
    _model: Any  # a `DrawnModel`, unless everybody's class is known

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
        model, statistic = self._model, Stack(measures)
        if model.gold_standard:
            return statistic(model.fitted)[0]
        return posterior_medians(model.statistic_draws(statistic, self._runner()))

    def _fit_is_random(self) -> bool:
        return True
