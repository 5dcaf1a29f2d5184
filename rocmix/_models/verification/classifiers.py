"""Fit the user's own scikit-learn classifiers on a row of subject weights."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, TargetEncoder
from sklearn.utils.validation import has_fit_parameter

from ..._checks import Array, check_limit
from ..._study import Study
from .logistic import Terms, categorical_levels

_ENCODERS = (ColumnTransformer, OneHotEncoder, OrdinalEncoder, TargetEncoder)
_MOST_REPEATS = 1_000_000


@dataclass(frozen=True, eq=False)
class Classifier:
    estimator: Any
    study: Study
    seed: int

    def inputs(self, values: Array) -> Any:
        """Return X's own columns for a model that encodes them, and numbers for any other."""
        layout = self.study.layout
        if any(isinstance(step, _ENCODERS) for step in self.estimator.get_params().values()):
            return layout.restore(values)
        columns = tuple(np.argsort((*layout.tests, *layout.covariates)))
        return Terms(columns, categorical_levels(self.study), {}).raw(values).T

    def fit(self, targets: Array, weights: Array) -> Any:
        """Repeat rows by their counts, which every classifier understands."""
        estimator = clone(self.estimator)
        settings = estimator.get_params().items()
        unseeded = [
            key for key, value in settings if key.endswith("random_state") and value is None
        ]
        estimator.set_params(**dict.fromkeys(unseeded, self.seed))
        rows = np.flatnonzero(weights > 0)
        whole = np.allclose(weights, np.rint(weights), rtol=0, atol=1e-9)
        many = weights.sum() > max(_MOST_REPEATS, len(rows))
        if (many or not whole) and has_fit_parameter(estimator, "sample_weight"):
            inputs = self.inputs(self.study.values[rows])
            return estimator.fit(inputs, targets[rows], sample_weight=weights[rows])
        if not whole:
            raise ValueError(
                f"{type(estimator).__name__} takes no sample_weight, so the weights must be whole "
                "counts. Round them or use another model."
            )
        check_limit("rows", weights.sum(), "Use a model whose fit takes sample_weight.")
        rows = rows.repeat(np.rint(weights[rows]).astype(int))
        return estimator.fit(self.inputs(self.study.values[rows]), targets[rows])

    def chances(self, targets: Array, weights: Array, n_outcomes: int) -> Array:
        """Return (batch, outcomes, rows). A resample that cannot be fitted gives NaN."""
        chances = np.full((len(weights), n_outcomes, len(targets)), np.nan)
        inputs = self.inputs(self.study.values)
        for row, result in zip(weights, chances, strict=True):
            if len(np.unique(targets[row > 0])) == n_outcomes:
                try:
                    result[:] = self.fit(targets, row).predict_proba(inputs).T
                except ValueError:  # the whole study was fitted, so this resample is at fault
                    continue
        return chances
