"""Designs with yes/no tests that may depend on each other."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._checks import Array, as_floats, check_definite
from .._designs.base import NormalDesign
from .._distributions import DiscreteClasses, Levels


class BinaryDesign(NormalDesign):
    """Studies of yes/no tests, as 0 and 1, in two classes.

    A test is positive when a normal variable passes a threshold. `correlation` is that of those
    variables within a class: one number for all pairs is a random effect.

    Parameters
    ----------
    sensitivity : array-like of shape (tests,)
    specificity : float or array-like of shape (tests,)
    sizes : array-like of shape (2,)
    correlation : float, or array-like of shape (tests, tests) or (2, tests, tests), default=0
    **options
        The other settings of `Design`.

    Examples
    --------
    >>> from rocmix import Sensitivity, datasets
    >>> design = datasets.BinaryDesign([0.9, 0.8, 0.7], 0.95, [700, 300], correlation=0.3)
    >>> design.true_value(Sensitivity())
    array([0.9, 0.8, 0.7])
    """

    def __init__(
        self,
        sensitivity: ArrayLike,
        specificity: ArrayLike,
        sizes: ArrayLike,
        correlation: ArrayLike = 0,
        **options: Any,
    ) -> None:
        self.sensitivity = np.atleast_1d(as_floats("sensitivity", sensitivity))
        self.specificity = as_floats("specificity", specificity)
        n_tests = len(self.sensitivity)
        if self.sensitivity.ndim > 1 or self.specificity.shape not in ((), (n_tests,)):
            raise ValueError("Give one sensitivity for each test, and one specificity or as many.")
        self._positive = np.array(np.broadcast_arrays(1 - self.specificity, self.sensitivity))
        if self._positive.min() < 0 or self._positive.max() > 1:
            raise ValueError("sensitivity and specificity must be proportions, from 0 to 1.")
        given = as_floats("correlation", correlation)
        if given.shape not in ((), (n_tests, n_tests), (2, n_tests, n_tests)):
            raise ValueError(
                f"correlation must be a number or {n_tests} by {n_tests}; got {given.shape}."
            )
        self.correlation = np.where(np.eye(n_tests), 1, given) * np.ones((2, 1, 1))
        check_definite("correlation", self.correlation)
        super().__init__(sizes, (2, n_tests), **options)

    def _from_noise(self, truth: Array, noise: Array, rng: np.random.Generator) -> Array:
        for k, root in enumerate(np.linalg.cholesky(self.correlation)):
            noise[truth == k] = noise[truth == k] @ root.T
        return ((noise < ndtri(self._positive)[truth]) == (self._signs > 0)).astype(float)

    def _classes(self) -> DiscreteClasses:
        levels = tuple(Levels.of(np.arange(2.0), sign) for sign in self._signs)
        masses = tuple(np.column_stack([1 - p, p])[None] for p in self._positive.T)
        return DiscreteClasses(levels, masses, self._shares[None], self._labels)
