"""What every design shares: class sizes, clusters, who is verified, and how well."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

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
from .._study import UNVERIFIED, match_rows, read_signs
from .._types import Direction

if TYPE_CHECKING:
    from typing_extensions import Self

Verification = float | Callable[[Array, Array], ArrayLike]
_EVENNESS = 2.0  # Dirichlet count of a cluster: large ones then vary by 70% of their mean size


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


class ValidatedSample(NamedTuple):
    """One simulated study with a fallible label, and the truth for some subjects.

    Attributes
    ----------
    X, y, truth
        As in `Sample`. `y` is the fallible label.
    verified : ndarray of shape (subjects,)
        The true class where the researcher knows it, or -1. Pass it to `fit` as `truth`.
    probability : ndarray of shape (subjects,)
        Each subject's probability of that.

    Examples
    --------
    >>> from rocmix import datasets
    >>> design = datasets.hsieh(1, 500, verification=1, reference_error=0.1, validation=50)
    >>> int((design.sample_validated(0).verified >= 0).sum())
    50
    """

    X: Array
    y: Array
    truth: Array
    verified: Array
    probability: Array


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
        The probability that a subject gets the reference diagnosis: 0 for no gold standard, 1 for
        everybody, or a function of ``(X, truth)`` that returns one probability per subject.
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
    error_correlation : float in (-1, 1), default=0
        How far the reference's errors follow the tests. Within a class the label is cut from a
        normal variable, which has this correlation with the normal score of the tests' mean rank.
        The error rates stay those of `reference_error`. Real references are near 0.4.
    validation : int, float or callable, default=0
        Whose true class is known beside the fallible label, in `sample_validated` and `simulate`:
        a number above 1 of random subjects, a probability, or a function of ``(X, y)`` that returns
        one probability per subject.

    Examples
    --------
    >>> from rocmix import datasets
    >>> design = datasets.kang(3).with_options(verification=1, reference_error=0.15)
    >>> design.resized(300).sizes
    array([100., 100., 100.])
    """

    # The class itself has these defaults, as part of its public interface.
    cluster_size: float | None = None
    cluster_correlation = 0.0
    error_correlation = 0.0
    validation: Verification = 0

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
        error_correlation: float = 0.0,
        validation: Verification = 0,
    ) -> None:
        self.error_correlation = error_correlation
        self.validation = validation
        self.cluster_size = cluster_size
        self.cluster_correlation = cluster_correlation
        self.n_classes, self.n_tests = shape
        self.sizes = as_floats("sizes", sizes, (self.n_classes,))
        self.random_sizes = random_sizes
        self.verification = verification
        self.reference_error = reference_error
        self.direction = direction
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
        return self._sample(np.random.default_rng(seed_sequence(random_state)))

    def sample_validated(self, random_state: Seed = None) -> ValidatedSample:
        """Draw the same study as `sample` does, and the subjects whose true class is known."""
        rng = np.random.default_rng(seed_sequence(random_state))
        X, y, truth = self._sample(rng)
        n = len(y)
        rule = self.validation
        if not callable(rule) and rule > 1:
            probabilities = np.full(n, min(rule / n, 1.0))
            known = rng.permutation(n) < rule
        else:
            probabilities = _probabilities("validation", rule, X, y)
            known = rng.random(n) < probabilities
        return ValidatedSample(X, y, truth, np.where(known, truth, UNVERIFIED), probabilities)

    def _sample(self, rng: np.random.Generator) -> Sample:
        X, truth = self._clustered(rng) if self.cluster_size else self._independent(rng)
        probabilities = _probabilities("verification", self.verification, X, truth)
        uniforms = None
        if self.error_correlation:
            results = X[:, list(self._test_columns)] * self._signs
            uniforms = _dependent_uniforms(results, truth, self.error_correlation, rng)
        labels = draw_labels(self._confusion(), truth, rng, uniforms)
        return Sample(
            X, np.where(rng.random(len(truth)) < probabilities, labels, UNVERIFIED), truth
        )

    def _roles(self, n_columns: int) -> dict[str, Any]:
        """Return the estimator's parameters that name the design's own columns of X."""
        return {"cluster": n_columns - 1} if self.cluster_size else {}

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
            "error_correlation",
            "validation",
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
    def _test_columns(self) -> tuple[int, ...]:
        return tuple(range(self.n_tests))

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
        size = self.sizes.sum() * self.n_tests
        check_limit("values in one working array", size, "Simulate smaller studies.")
        if not callable(self.verification):
            check_number("verification (unless a function)", self.verification, 0, 1)
        if not callable(self.validation):
            check_number("validation (unless a function)", self.validation, 0)
            if self.validation > 1:
                check_count("validation (as a number of subjects)", self.validation)
        check_number("error_correlation", self.error_correlation, -1, 1, "()")
        check_number("cluster_correlation", self.cluster_correlation, 0, 1, "[)")
        if self.cluster_size is not None:
            check_number("cluster_size (unless None)", self.cluster_size, 1)
        elif self.cluster_correlation:
            raise ValueError("cluster_correlation needs clusters. Pass cluster_size too.")
        read_signs(self.direction, self._names)
        self._confusion()

    def _confusion(self) -> Array:
        error = as_floats("reference_error", self.reference_error)
        k = self.n_classes
        if error.ndim == 0:
            neighbours = np.eye(k, k=1) + np.eye(k, k=-1)
            error = (1 - error) * np.eye(k) + error * neighbours / neighbours.sum(axis=1)[:, None]
        if error.shape != (k, k) or error.min() < 0 or not np.allclose(error.sum(axis=1), 1):
            raise ValueError(
                f"reference_error must be a share in [0, 1], or a {k} by {k} matrix whose rows sum "
                f"to 1; got {self.reference_error!r}."
            )
        return error


def _probabilities(name: str, rule: Verification, X: Array, classes: Array) -> Array:
    """Return the (subjects,) probabilities of a number, or of a function of X and some classes."""
    probabilities = as_floats(name, rule(X, classes) if callable(rule) else rule)
    if (
        probabilities.shape not in ((), classes.shape)
        or probabilities.min() < 0
        or probabilities.max() > 1
    ):
        raise ValueError(f"{name} must return one probability in [0, 1] for each subject.")
    return np.broadcast_to(probabilities, classes.shape).copy()


class NormalDesign(Design):
    """A design whose results are a function of the class and one standard normal for each test."""

    @abstractmethod
    def _from_noise(self, truth: Array, noise: Array, rng: np.random.Generator) -> Array:
        """Return X, given (subjects, tests) noise that may be changed in place."""

    def _draw(self, truth: Array, rng: np.random.Generator) -> Array:
        return self._from_noise(truth, rng.standard_normal((len(truth), self.n_tests)), rng)

    def _draw_alike(self, truth: Array, grouping: Grouping, rng: np.random.Generator) -> Array:
        return self._from_noise(truth, grouping.normal(self.n_tests, rng), rng)


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each subject's cluster, and how alike the subjects of a cluster are."""

    cluster: Array  # (subjects,)
    correlation: float

    @classmethod
    def draw(
        cls, n_subjects: int, mean_size: float, correlation: float, rng: np.random.Generator
    ) -> Grouping:
        """Give each cluster one subject, and share out the rest unequally."""
        n_clusters = max(round(n_subjects / mean_size), 1)
        shares = rng.dirichlet(np.full(n_clusters, _EVENNESS))
        sizes = 1 + rng.multinomial(n_subjects - n_clusters, shares)
        return cls(np.arange(n_clusters).repeat(sizes), correlation)

    def normal(self, n_columns: int, rng: np.random.Generator) -> Array:
        """Return (subjects, columns) standard normals √ρ u + √(1 - ρ) e, with one u a cluster."""
        shared = rng.standard_normal((self.cluster.max() + 1, n_columns))[self.cluster]
        own = rng.standard_normal(shared.shape)
        return np.sqrt(self.correlation) * shared + np.sqrt(1 - self.correlation) * own

    def copied(self, X: Array, templates: Array, truth: Array, rng: np.random.Generator) -> Array:
        """With probability √ρ, give a subject the template results of its cluster and class.

        Any function of the results then has the correlation ρ, and the same distribution.
        """
        keys = self.cluster * (truth.max() + 1) + truth
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        copies = rng.random((len(X), 1)) < np.sqrt(self.correlation)
        return np.where(copies, templates[first[group]], X)


def _dependent_uniforms(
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


@dataclass(frozen=True, eq=False)
class VerifiedByCell:
    """A probability of verification for each class and distinct row of X, taken from a fit."""

    cells: Array
    chances: Array  # (classes, cells)

    def __call__(self, X: Array, truth: Array) -> Array:
        return self.chances[truth, match_rows(X[:, : self.cells.shape[1]], self.cells)]


@dataclass(frozen=True, eq=False)
class VerifiedByClass:
    """A probability of verification for each class, taken from a fit."""

    chances: Array  # (classes,)

    def __call__(self, X: Array, truth: Array) -> Array:
        return self.chances[truth]
