"""What every design shares: class sizes, who is verified, and how well."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from .._checks import (
    Array,
    Seed,
    as_floats,
    check_count,
    check_flag,
    check_limit,
    check_number,
    seed_sequence,
)
from .._distributions import ClassDistributions
from .._inference.draws import draw_labels
from .._measures import Measure, read_measure
from .._storage import Stored
from .._study import UNVERIFIED, read_signs
from .._types import Direction
from .clusters import Grouping

if TYPE_CHECKING:
    from typing_extensions import Self

Verification = float | Callable[[Array, Array], ArrayLike]


class Sample(NamedTuple):
    """One simulated study.

    Attributes
    ----------
    X : ndarray of shape (subjects, columns)
    y : ndarray of shape (subjects,)
        What the researcher sees: a class number, or -1 where unverified.
    truth : ndarray of shape (subjects,)
        The true class numbers, which an estimator must not be given.

    Examples
    --------
    >>> from rocmix import datasets
    >>> X, y, truth = datasets.kang(1).sample(0)
    >>> X.shape, int(y.max()), int(truth.max())
    ((150, 2), -1, 2)
    """

    X: Array
    y: Array
    truth: Array


class Design(Stored, ABC):
    """A way to generate studies, with known true accuracies.

    Make one with `ContinuousDesign`, `RatingDesign`, `from_model` or a paper's function. All of
    them take these settings.

    Parameters
    ----------
    sizes : array-like of shape (classes,)
        Subjects in each class, healthiest first.
    random_sizes : bool, default=False
        Draw the class sizes, as in a cohort, with `sizes` as their expectation.
    verification : float or callable, default=0
        The chance that a subject gets the reference diagnosis: 0 for no gold standard, 1 for
        everybody, or a function of ``(X, truth)`` that returns one chance per subject.
    reference_error : float or array-like of shape (classes, classes), default=0
        The share of each class that the reference puts in a neighbouring one, or its whole
        confusion matrix, with a row per true class.
    direction : {"higher", "lower"} or a list of them, default="higher"
    cluster_size : float, optional
        The mean number of subjects in a cluster; the sizes are unequal. X then has one more column,
        the last, with each subject's cluster.
    cluster_correlation : float in [0, 1), default=0
        Between subjects of a cluster: of their results given the class, and of the normal variable
        that decides the class.

    Examples
    --------
    >>> from rocmix import datasets
    >>> design = datasets.kang(3).with_options(verification=1, reference_error=0.15)
    >>> design.resized(300).sizes
    array([100., 100., 100.])
    """

    # Defaults for a design that was pickled without them.
    cluster_size: float | None = None
    cluster_correlation = 0.0

    def __init__(
        self,
        sizes: ArrayLike,
        shape: tuple[int, int],
        *,
        random_sizes: bool = False,
        verification: Verification = 0,
        reference_error: ArrayLike = 0,
        direction: Direction = "higher",
        cluster_size: float | None = None,
        cluster_correlation: float = 0.0,
    ) -> None:
        self.cluster_size, self.cluster_correlation = cluster_size, cluster_correlation
        self.n_classes, self.n_tests = shape
        self.sizes = as_floats("sizes", sizes, (self.n_classes,))
        self.random_sizes, self.verification = random_sizes, verification
        self.reference_error, self.direction = reference_error, direction
        self._check()

    @abstractmethod
    def _draw(self, truth: Array, rng: np.random.Generator) -> Array:
        """Return X for subjects of the given classes."""

    @abstractmethod
    def _classes(self) -> ClassDistributions:
        """Return the true class distributions."""

    @property
    def n_subjects(self) -> int:
        """The size of each study."""
        return round(self.sizes.sum())

    def sample(self, random_state: Seed = None) -> Sample:
        """Draw one study, with its subjects sorted by true class."""
        rng = np.random.default_rng(seed_sequence(random_state))
        X, truth = self._clustered(rng) if self.cluster_size else self._independent(rng)
        chance = self.verification(X, truth) if callable(self.verification) else self.verification
        chance = as_floats("verification", chance)
        if chance.shape not in ((), truth.shape) or chance.min() < 0 or chance.max() > 1:
            raise ValueError("verification must return one chance in [0, 1] for each subject.")
        labels = draw_labels(self._confusion(), truth, rng)
        return Sample(X, np.where(rng.random(len(truth)) < chance, labels, UNVERIFIED), truth)

    def _independent(self, rng: np.random.Generator) -> tuple[Array, Array]:
        sizes = rng.multinomial(self.n_subjects, self._shares) if self.random_sizes else self.sizes
        truth = np.arange(self.n_classes).repeat(np.rint(sizes).astype(int))
        return self._draw(truth, rng), truth

    def _clustered(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The class comes from a normal variable: by thresholds, or by rank if sizes are fixed."""
        assert self.cluster_size
        grouping = Grouping.draw(self.n_subjects, self.cluster_size, self.cluster_correlation, rng)
        liability = grouping.normal(1, rng)[:, 0]
        order = np.argsort(liability)
        if self.random_sizes:
            truth = np.searchsorted(np.cumsum(self._shares)[:-1], ndtr(liability[order]))
        else:
            truth = np.arange(self.n_classes).repeat(np.rint(self.sizes).astype(int))
        grouping = replace(grouping, cluster=grouping.cluster[order])
        return np.column_stack([self._draw_alike(truth, grouping, rng), grouping.cluster]), truth

    def _draw_alike(self, truth: Array, grouping: Grouping, rng: np.random.Generator) -> Array:
        """Return X for subjects who resemble the others of their cluster."""
        return grouping.copied(self._draw(truth, rng), self._draw(truth, rng), truth, rng)

    def true_value(self, measure: Measure | None = None) -> Array:
        """Return a measure's true value for each test; None is the whole AUC or VUS."""
        measure = read_measure(measure)
        measure._check(self._labels, self._signs)
        return measure(self._classes())[0]

    def with_options(self, **options: Any) -> Self:
        """Return a copy with other values of any setting of `Design` but `direction`."""
        allowed = (
            "sizes",
            "random_sizes",
            "verification",
            "reference_error",
            "cluster_size",
            "cluster_correlation",
        )
        if unknown := [name for name in options if name not in allowed]:
            raise ValueError(f"with_options takes {', '.join(allowed)}; got {unknown[0]!r}.")
        twin = copy.copy(self)
        vars(twin).update(options)
        twin.sizes = as_floats("sizes", twin.sizes, (self.n_classes,))
        twin._check()
        return twin

    def resized(self, n_subjects: int) -> Self:
        """Return a copy with the same class shares and another total."""
        check_count("n_subjects", n_subjects, self.n_classes)
        sizes = self._shares * n_subjects
        if not self.random_sizes:
            sizes = np.diff(np.rint(np.cumsum(sizes)), prepend=0)
        return self.with_options(sizes=sizes)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{size:g}" for size in self.sizes)
        return f"<{type(self).__name__}: {self.n_tests} test(s), classes of {sizes}>"

    @property
    def _shares(self) -> Array:
        return self.sizes / self.sizes.sum()

    @property
    def _labels(self) -> tuple[int, ...]:
        return tuple(range(self.n_classes))

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(f"x{j}" for j in range(self.n_tests))

    @property
    def _signs(self) -> Array:
        return read_signs(self.direction, self._names)

    def _check(self) -> None:
        check_flag("random_sizes", self.random_sizes)
        whole = self.random_sizes or np.allclose(self.sizes, np.rint(self.sizes), rtol=0)
        if self.n_classes < 2 or self.sizes.min() <= 0 or not whole:
            raise ValueError(
                f"sizes must be positive whole numbers for two or more classes; got {self.sizes}."
            )
        check_limit("rows", self.sizes.sum(), "Simulate smaller studies.")
        if not callable(self.verification):
            check_number("verification (unless a function)", self.verification, 0, 1)
        check_number("cluster_correlation", self.cluster_correlation, 0, 1, "[)")
        if self.cluster_size is not None:
            check_number("cluster_size (unless None)", self.cluster_size, 1)
        elif self.cluster_correlation:
            raise ValueError("cluster_correlation needs clusters. Pass cluster_size too.")
        read_signs(self.direction, self._names)
        self._confusion()

    def _confusion(self) -> Array:
        error, k = as_floats("reference_error", self.reference_error), self.n_classes
        if error.ndim == 0:
            neighbours = np.eye(k, k=1) + np.eye(k, k=-1)
            error = (1 - error) * np.eye(k) + error * neighbours / neighbours.sum(axis=1)[:, None]
        if error.shape != (k, k) or error.min() < 0 or not np.allclose(error.sum(axis=1), 1):
            raise ValueError(
                f"reference_error must be a share in [0, 1], or a {k} by {k} matrix whose rows sum "
                f"to 1; got {self.reference_error!r}."
            )
        return error


class NormalDesign(Design):
    """A design whose results are a function of the class and one standard normal for each test."""

    @abstractmethod
    def _from_noise(self, truth: Array, noise: Array, rng: np.random.Generator) -> Array:
        """Return X, given (subjects, tests) noise that may be changed in place."""

    def _draw(self, truth: Array, rng: np.random.Generator) -> Array:
        return self._from_noise(truth, rng.standard_normal((len(truth), self.n_tests)), rng)

    def _draw_alike(self, truth: Array, grouping: Grouping, rng: np.random.Generator) -> Array:
        return self._from_noise(truth, grouping.normal(self.n_tests, rng), rng)
