"""Coordinates of ROC curves and surfaces."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Array, check_count, check_limit
from .._distributions import ClassDistributions

FALSE_POSITIVE_RATES = np.linspace(0, 1, 501)  # at which ROC curves are averaged


class ROCCurve(NamedTuple):
    """The points of a ROC curve, from calling everybody diseased to calling nobody so.

    Attributes
    ----------
    specificity, sensitivity, thresholds : ndarray of shape (points,)

    Examples
    --------
    >>> from rocmix import VerificationBiasedOrdinalVUS
    >>> model = VerificationBiasedOrdinalVUS().fit([[1], [2], [2], [3]], [0, 0, 1, 1])
    >>> model.roc_curve().sensitivity
    array([1. , 1. , 0.5, 0. ])
    """

    specificity: Array
    sensitivity: Array
    thresholds: Array


class ROCSurface(NamedTuple):
    """A three-class ROC surface on a regular grid. The volume under it is the VUS.

    Attributes
    ----------
    specificity, sensitivity, middle_rate : ndarray of shape (points, points)
        The correct-classification rates of the healthiest, the most diseased and the middle
        class. The last is 0 where no ordered thresholds give the other two.

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC3, datasets
    >>> X, y, _ = datasets.kang(3, verification=1).sample(0)
    >>> GaussianMixtureROC3().fit(X, y).roc_surface(n_points=21).middle_rate.shape
    (21, 21)
    """

    specificity: Array
    sensitivity: Array
    middle_rate: Array


def _table(classes: ClassDistributions, test: int) -> tuple[Array, Array]:
    """Return the first member's (points,) thresholds and (classes, points) shares below them."""
    points = classes.operating_points(test)
    return points.thresholds[0], points.below[0]


def roc_curve(classes: ClassDistributions, test: int) -> ROCCurve:
    thresholds, below = _table(classes, test)
    below = np.clip(below, 0, 1)
    below[:, 0] = 0
    below[:, -1] = 1
    return ROCCurve(below[0], 1 - below[-1], thresholds)


def mean_roc_curve(curves: Sequence[ROCCurve]) -> Array:
    """Return the curves' mean sensitivity at each of `FALSE_POSITIVE_RATES`.

    Each curve joins its points by straight lines. So the area under the mean is the mean of their
    areas, to within the grid's step.
    """
    heights = [
        np.interp(FALSE_POSITIVE_RATES, 1 - curve.specificity[::-1], curve.sensitivity[::-1])
        for curve in curves
    ]
    return np.asarray(np.mean(heights, axis=0))


def roc_surface(classes: ClassDistributions, test: int, n_points: int) -> ROCSurface:
    check_count("n_points", n_points, 2)
    check_limit("values in one working array", 8 * n_points**2, "Lower n_points.")
    if len(classes.labels) != 3:
        raise ValueError(
            f"A ROC surface needs three classes, not {len(classes.labels)}. Use roc_curve."
        )
    first, middle, last = np.clip(np.maximum.accumulate(_table(classes, test)[1], axis=1), 0, 1)
    rates = np.linspace(0, 1, n_points)
    # Where an outer class has no subjects, the threshold gives the middle class the benefit.
    lower = np.interp(rates - 1e-11, first, middle, left=0)
    upper = np.interp(1 - rates + 1e-11, last, middle, right=1)
    specificity, sensitivity = np.meshgrid(rates, rates, indexing="ij")
    return ROCSurface(specificity, sensitivity, np.maximum(upper - lower[:, None], 0))
