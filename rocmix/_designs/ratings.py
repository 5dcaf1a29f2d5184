"""Designs with a finite set of possible results."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_floats
from .._distributions import DiscreteClasses, Levels
from .base import Design


class CellDesign(Design):
    """Each class has a distribution over the rows of `cells`, whose `tests` columns are tests."""

    def __init__(
        self, cells: Array, tests: tuple[int, ...], chances: Array, sizes: ArrayLike, **options: Any
    ) -> None:
        self._cells = cells
        self._tests = tests
        self._chances = chances / chances.sum(axis=1, keepdims=True)
        super().__init__(sizes, (len(chances), len(tests)), **options)

    @property
    def _test_columns(self) -> tuple[int, ...]:
        return self._tests

    def _draw(self, truth: Array, rng: np.random.Generator) -> Array:
        sizes = np.bincount(truth, minlength=self.n_classes)
        drawn = [rng.choice(len(p), n, p=p) for p, n in zip(self._chances, sizes, strict=True)]
        return self._cells[np.concatenate(drawn)]

    def _classes(self) -> DiscreteClasses:
        levels = tuple(map(Levels.of, self._cells.T[list(self._tests)], self._signs))
        return DiscreteClasses.of(
            levels, (self._chances * self._shares[:, None])[None], self._labels
        )


class RatingDesign(CellDesign):
    """Studies of ratings, numbered from 1, with given probabilities in each class.

    Parameters
    ----------
    probabilities : array-like of shape (classes, ratings) or (classes, ratings, ratings, ...)
        Each class's distribution, with one axis per test.
    sizes : array-like of shape (classes,)
    **options
        The other settings of `Design`. Here `verification` is 1 unless given.

    Examples
    --------
    >>> from rocmix.datasets import RatingDesign
    >>> RatingDesign([[0.8, 0.2], [0.1, 0.9]], sizes=[200, 50]).true_value()
    array([0.85])
    """

    def __init__(self, probabilities: ArrayLike, sizes: ArrayLike, **options: Any) -> None:
        self.probabilities = table = as_floats("probabilities", probabilities)
        chances = table.reshape(len(table), -1) if table.ndim > 1 else np.zeros((1, 1))
        if chances.min() < 0 or not np.allclose(chances.sum(axis=1), 1):
            raise ValueError(
                "probabilities must hold one distribution per class, each summing to 1; the sums "
                f"are {chances.sum(axis=1).round(4).tolist()}."
            )
        cells = np.indices(table.shape[1:]).reshape(table.ndim - 1, -1).T + 1
        tests = tuple(range(table.ndim - 1))
        super().__init__(cells, tests, chances, sizes, **{"verification": 1, **options})
