"""What EM and the sampler ask of a factor, and of its prior."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, Protocol

import numpy as np

from .._checks import Array
from .._distributions import ClassDistributions
from .coordinates import Transform
from .parameters import Parameters, Statistics
from .tiles import Tile

IMPOSSIBLE = -1e30  # the log of a probability of 0, made safe to multiply by 0
TINY = 1e-30  # keeps a probability of 0 away from log(0)


class MissingResults(Protocol):
    """The distribution of what some of a tile's rows lack, in each class."""

    def log_ratios(self, shape: tuple[int, ...]) -> Array:
        """Return (classes, batch, rows): what to add to the log joint densities."""

    def added_sums(self, scores: Array, subjects: Array) -> Array:
        """Return (classes, batch, features): what the expected values add to the sums."""

    def changes(self, scores: Array) -> list[tuple[Array, Array]]:
        """Return incomplete rows, each set with the (features, classes, batch, rows) it gains."""


class FactorPrior:
    """The prior of a factor's parameters. As it stands, it is that of a factor with none."""

    # How each parameter, and each hyperparameter that is not integrated out, is made unconstrained.
    coordinates: Mapping[str, Transform] = MappingProxyType({})

    def starting_hyperparameters(self, start: Parameters, rng: np.random.Generator) -> Parameters:
        """Return scattered hyperparameters that suit these parameters."""
        return {}

    def log_density(self, parameters: Parameters) -> Array | float:
        """Return (batch,): the log density of the names in `coordinates`, up to a constant."""
        return 0.0

    def gradient(self, parameters: Parameters) -> Parameters:
        """Return the derivatives of `log_density`, each in the shape of its parameter."""
        return {}


class Factor(ABC):
    """One factor of P(subject, class k), whose log is linear in the subject's features:

        log factor = intercept_k + Σ_f slope_fk feature_f

    It is given the columns that it owns, and no others. A factor that integrates over a random
    effect has `n_nodes`, and an axis of that length before each axis of classes.
    """

    n_features: int
    n_nodes = 1
    rules_out_classes = False  # some slopes are IMPOSSIBLE, or nearly so

    @abstractmethod
    def features(self, parameters: Parameters | None, tile: Tile) -> Array:
        """Return (features, rows) or (members, features, rows). No parameters means the start."""

    @abstractmethod
    def coefficients(self, parameters: Parameters) -> tuple[Array | float, Array | float]:
        """Return intercepts (classes, batch) and slopes (features, classes, batch)."""

    @abstractmethod
    def gradient(self, parameters: Parameters, statistics: Statistics) -> Parameters:
        """Return the log-likelihood's slopes through this factor, each in its parameter's shape.

        By Fisher's identity they are those of a study whose statistics are the E-step's.
        """


class EMFactor(Factor):
    """A factor with an M-step and a prior of its own. The rest helps to tell optima apart."""

    fixes_classes = False  # it leaves every subject one possible class
    anchors: Array | None = None  # (classes,) whether labels have numbered the class already
    has_beliefs = False  # the user's prior enters `penalty`
    smallest_class = 0  # subjects; with no more than these, a class fits itself exactly

    @abstractmethod
    def m_step(self, statistics: Statistics, shrinkage: float) -> Parameters:
        """Return the parameters that best fit the statistics.

        `shrinkage` is the number of pseudo-subjects with which a factor may steady its estimates.
        """

    def prior(self, fit: Statistics) -> FactorPrior:
        """Return the prior. It may take its units from the study's statistics at the fit."""
        return FactorPrior()

    def restrict(self, responsibilities: Array) -> Array:
        """Return a start's (classes, rows) responsibilities without the impossible ones."""
        return responsibilities

    def class_order(self, statistics: Statistics) -> Array | None:
        """Return (classes, batch): the classes from the healthiest. The last factor's wins."""
        return None

    def penalty(self, parameters: Parameters, shrinkage: float) -> Array | float:
        """Return (batch,): what to take from the log-likelihood when optima are compared."""
        return 0.0

    def collapsed(self, parameters: Parameters, subjects: Callable[[], Array]) -> Array | bool:
        """Return (batch,): whether a class has degenerated.

        `subjects()` gives the (classes, batch, rows) expected subjects, at the cost of an E-step.
        """
        return False

    def resolution(self, parameters: Parameters) -> Array | float:
        """Return (batch,): a small change in a mean feature is small against this, at most 1."""
        return 1.0


class HoldsTests(ABC):
    """What a factor adds if its columns are tests."""

    @abstractmethod
    def scores(self) -> Array:
        """Return (tests, rows) standardised values, higher in disease, to place EM's starts."""

    @abstractmethod
    def classes(self, parameters: Parameters, labels: tuple[Any, ...]) -> ClassDistributions:
        """Return each of its tests' distribution in each class."""


class MovesFeatures(ABC):
    """What a factor adds if its features depend on its parameters, as under a fitted transform."""

    starting_shared: Array  # (values, 1): where `Statistics.shared` begins

    @property
    @abstractmethod
    def n_working_features(self) -> int: ...

    @abstractmethod
    def log_jacobian(self, parameters: Parameters, weights: Array, tile: Tile) -> Array:
        """Return (batch,): the part of the log-likelihood that is the same in every class."""

    @abstractmethod
    def working_features(self, features: Array, parameters: Parameters, tile: Tile) -> Array:
        """Return the features whose sums `improve` needs, given the tile's `features`."""

    @abstractmethod
    def improve(self, working: Statistics, parameters: Parameters, shrinkage: float) -> Statistics:
        """Move the shared values uphill, and return the statistics as they would be there."""


class MayBeIncomplete(ABC):
    """What a factor adds if its rows can lack results.

    Its features, and its working ones, begin with the `moment_features` of some scores.
    """

    complete: bool

    @abstractmethod
    def missing_results(
        self, features: Array, parameters: Parameters, tile: Tile
    ) -> MissingResults | None:
        """Return the distribution of what a tile's rows lack, if they lack anything."""

    @abstractmethod
    def n_scores(self, working: bool) -> int:
        """Return how many scores the features, or the working features, begin with."""
