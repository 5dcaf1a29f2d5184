"""Scores for the estimators that model the tests themselves, and so have a likelihood."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._types import Data, Labels
from .estimator import ROCEstimator


class LikelihoodEstimator(ROCEstimator):
    @abstractmethod
    def _row_likelihoods(self, X: Data, sample_weight: ArrayLike | None) -> tuple[Array, Array]:
        """Return the (rows,) log-likelihoods without labels, and counts that are 0 if left out."""

    @abstractmethod
    def _n_parameters(self) -> int:
        """Return the number of free parameters behind that likelihood."""

    def _total_likelihood(self, X: Data, sample_weight: ArrayLike | None) -> tuple[float, float]:
        """Return Σ w log f(x) and Σ w. Survey weights have a mean of 1, so that is the subjects."""
        log_likelihoods, counts = self._row_likelihoods(X, sample_weight)
        weights = self._reader().weighted_counts(X, self._model.study.layout, counts)
        used = weights > 0
        return float(log_likelihoods[used] @ weights[used]), float(weights.sum())

    def score(self, X: Data, y: Labels = None, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log-likelihood of the rows of X, by any survey weights; `y` is not used.

        It is not the model's own accuracy: a search that maximised that would pick the most
        flattering start.
        """
        total, n_subjects = self._total_likelihood(X, sample_weight)
        return total / n_subjects

    def aic(self, X: Data, sample_weight: ArrayLike | None = None) -> float:
        """Return Akaike's criterion on X. Lower is better, across transforms too.

        Any survey weights are scaled to a mean of 1. The penalty is that of independent subjects.
        """
        return -2 * self._total_likelihood(X, sample_weight)[0] + 2 * self._n_parameters()

    def bic(self, X: Data, sample_weight: ArrayLike | None = None) -> float:
        """Return Schwarz's Bayesian criterion on X. Lower is better, across transforms too.

        Any survey weights are scaled to a mean of 1. The penalty is that of independent subjects.
        """
        total, n_subjects = self._total_likelihood(X, sample_weight)
        return -2 * total + self._n_parameters() * float(np.log(n_subjects))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        return tags
