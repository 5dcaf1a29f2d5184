"""A field study: many herds, with yes/no tests and perhaps a continuous assay."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from .._checks import Array, as_floats, check_number
from .._designs.base import NormalDesign
from .._distributions import Levels
from .._factors.coding import PopulationClasses
from .._inference.draws import draw_category
from ._binary import BinaryDesign

_SD_IF_ILL = 1.25  # of the assay's normal variable, against 1 in the healthy
_BACKGROUND = 0.1  # a healthy animal's median reading
_LOG_SD = 0.6  # of a healthy animal's reading


class HerdDesign(NormalDesign):
    """Studies of herds that each have their own prevalence.

    The columns of X are the assay if there is one, the yes/no tests, and the herd's number. Each
    animal is infected by chance, so class sizes vary. `true_value` takes
    `Prevalence(population=g)`.

    Parameters
    ----------
    prevalence : array-like of shape (herds,)
        0 for a herd that is free of disease.
    herd_size : int or array-like of shape (herds,)
    sensitivity : array-like of shape (yes/no tests,)
    specificity : float or array-like of shape (yes/no tests,)
    assay : float in (0.5, 1), optional
        The AUC of a lognormal assay, among the animals that respond to it.
    non_responders : float in [0, 1), default=0
        The share of the infected whose readings are like the healthy's. The assay is then not
        binormal.
    correlation : float or array-like of shape (tests, tests), default=0
        Within a class, of the normal variables behind the tests.
    **options
        The other settings of `Design`, but for clusters.

    Examples
    --------
    >>> from rocmix import datasets
    >>> design = datasets.HerdDesign([0, 0.1, 0.4], 50, [0.6, 0.8], 0.98, assay=0.9)
    >>> design.sample(0).X.shape, design.true_value().round(2)
    ((150, 4), array([0.9 , 0.79, 0.89]))
    """

    def __init__(
        self,
        prevalence: ArrayLike,
        herd_size: ArrayLike,
        sensitivity: ArrayLike,
        specificity: ArrayLike,
        assay: float | None = None,
        non_responders: float = 0.0,
        correlation: ArrayLike = 0,
        **options: Any,
    ) -> None:
        self.prevalence = as_floats("prevalence", prevalence)
        sizes = as_floats("herd_size", herd_size)
        if (
            self.prevalence.ndim != 1
            or not 0 <= self.prevalence.min() <= self.prevalence.max() <= 1
        ):
            raise ValueError("prevalence must list one proportion, from 0 to 1, for each herd.")
        if sizes.shape not in ((), self.prevalence.shape) or sizes.min() < 1:
            raise ValueError("herd_size must be one positive number, or one for each herd.")
        if assay is not None:
            check_number("assay (unless None)", assay, 0.5, 1, "()")
        check_number("non_responders", non_responders, 0, 1, "[)")
        self.assay = assay
        self.non_responders = non_responders
        self._by_herd = sizes * np.array([1 - self.prevalence, self.prevalence])  # (classes, herds)

        # The assay's normal variable is drawn with the others, in the place of one more yes/no
        # test.
        yes_no = BinaryDesign(sensitivity, specificity, [1, 1])
        first = [] if assay is None else [0.5]
        rates = np.append(first, yes_no.sensitivity), np.append(first, 1 - yes_no._positive[0])
        direction = options.get("direction", "higher")
        self._tests = BinaryDesign(*rates, [1, 1], correlation, direction=direction)
        shape = 2, self._tests.n_tests
        options.setdefault("random_sizes", True)
        super().__init__(self._by_herd.sum(axis=1), shape, **options)

    def _check(self) -> None:
        super()._check()
        if self.cluster_size:
            raise ValueError("A HerdDesign has its herds, and takes no cluster_size.")

    def _subjects(self) -> Array:
        """Return the expected (classes, herds) animals."""
        return self._by_herd * (self.sizes / self._by_herd.sum(axis=1))[:, None]

    def _from_noise(self, truth: Array, noise: Array, rng: np.random.Generator) -> Array:
        X = self._tests._from_noise(truth, noise, rng)  # which leaves the noise correlated
        if self.assay is not None:
            responds = (truth == 1) & (rng.random(len(truth)) >= self.non_responders)
            scores = np.where(responds, self._shift - _SD_IF_ILL * noise[:, 0], -noise[:, 0])
            X[:, 0] = self._reading(scores)
        with np.errstate(divide="ignore"):
            herd = draw_category(np.log(self._subjects().T)[:, truth], rng)
        return np.column_stack([X, herd])

    @property
    def _shift(self) -> float:
        return float(ndtri(self.assay) * np.hypot(1, _SD_IF_ILL))

    def _reading(self, scores: Array) -> Array:
        return _BACKGROUND * np.exp(_LOG_SD * self._signs[0] * scores)

    def _classes(self) -> PopulationClasses:
        tests = self._tests._classes()
        subjects = self._subjects()
        levels = list(tests.levels)
        masses = list(tests.masses)
        if self.assay is not None:
            edges = np.linspace(-8, 8 + self._shift + 2, 8001)
            healthy, responding = np.diff(ndtr([edges, (edges - self._shift) / _SD_IF_ILL]))
            ill = self.non_responders * healthy + (1 - self.non_responders) * responding
            levels[0] = Levels.of(self._reading((edges[1:] + edges[:-1]) / 2), self._signs[0])
            masses[0] = np.array([[healthy, ill]])
        return PopulationClasses(
            tuple(levels),
            tuple(masses),
            self._shares[None],
            self._labels,
            populations=tuple(range(len(self.prevalence))),
            by_population=(subjects / subjects.sum(axis=0)).T[None],
        )
