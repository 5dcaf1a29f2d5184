"""A simulated reference whose errors follow the tests."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from .._checks import Array


def following_places(
    results: Array, truth: Array, correlation: float, rng: np.random.Generator
) -> Array:
    """Return (subjects,) numbers Φ(ρ z + √(1 - ρ²) e), which are uniform within each class.

    z is the normal score, within the class, of the subject's mean rank on the oriented (subjects,
    tests) results. Ties are broken at random. A high number gives a more diseased label.
    """
    scores = np.empty(len(truth))
    for k in np.unique(truth):
        own = np.flatnonzero(truth == k)
        ranks = rankdata(np.nan_to_num(results[own]), axis=0).mean(axis=1)
        order = np.lexsort([rng.random(len(own)), ranks])
        scores[own[order]] = ndtri((np.arange(len(own)) + rng.random(len(own))) / len(own))
    noise = rng.standard_normal(len(truth))
    return ndtr(correlation * scores + np.sqrt(1 - correlation**2) * noise)
