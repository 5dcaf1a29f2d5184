"""Studies like the one that the model for a fallible label was fitted to."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from ...._checks import Array
from ...._designs.ratings import CellDesign
from .model import ImperfectModel


def imperfect_design(model: ImperfectModel, **options: Any) -> CellDesign:
    """The label has the fit's error rates, and as many are verified, at random."""
    study, counts = model.study, model.expected_classes() * model.study.counts
    confusion = model.confusion.mean(axis=0)
    strongest = np.median(model.correlations, axis=0).max()
    correlation = strongest / _attenuation(confusion, counts.sum(axis=1))
    return CellDesign(
        study.values[:, np.argsort(study.layout.columns)],
        study.layout.tests,
        counts,
        counts.sum(axis=1),
        verification=min(study.reference_sizes.sum() / study.n_subjects, 1.0),
        reference_error=confusion,
        error_correlation=float(np.clip(correlation, 0, 0.95)),
        validation=min(study.class_sizes.sum() / study.n_subjects, 1.0),
        **options,
    )


def _attenuation(confusion: Array, sizes: Array) -> float:
    """Return the correlation, within a class, of the label with the normal that it is cut from.

    Their covariance is Σ φ(c) over the cuts c.
    """
    cuts = stats.norm.ppf(confusion.cumsum(axis=1)[:, :-1])
    ranks, shares = np.arange(len(sizes)), sizes / sizes.sum()
    variances = confusion @ ranks**2 - (confusion @ ranks) ** 2
    return float(shares @ stats.norm.pdf(cuts).sum(axis=1) / np.sqrt(shares @ variances))
