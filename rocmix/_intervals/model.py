"""What a strategy may ask of a fitted model. It never asks which kind of model it has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from .._checks import Array
from .._distributions import ClassDistributions
from .._findings import Finding
from .._inference.plan import PosteriorPlan, PosteriorSample, ShareOut
from .._measures import Measure, Stack
from .._study import Study
from .plan import IntervalPlan
from .worst_case import Unreached

BEST_FIT = "best fit"  # one optimum, as against a posterior median

# Where a refit begins: at the model's own starts, at its fit, or at its fit with weights that
# hardly differ from the study's, which calls for a tighter tolerance.
Start = Literal["init", "fit", "near"]

# Given a statistic, the (batch, outputs, rows) derivative of its values in each row's weight.
Influence = Callable[[Stack], Array]


class Residuals(NamedTuple):
    """What a measure's variance rests on, when a minority was verified."""

    influences: Array  # (tests, rows): of one subject of each row, centred
    leverages: Array  # (rows,): of that subject in the disease model
    unseen: Array  # (tests, tests): the covariance from one more verified subject in each class


class Pivots(Protocol):
    """Draws that take the fitted classes to be known and normal (Kang, Xiong and Tian 2013)."""

    @property
    def fewest(self) -> int:
        """A drawn class size below this is raised to it."""

    @property
    def misclassification(self) -> float:
        """The expected share of subjects who are not in their likeliest class."""

    def batch_size(self, whole_studies: bool) -> int:
        """Return how many draws to make at once. Refuse a study that allows none."""

    def generalized(self, size: int, rng: np.random.Generator) -> tuple[ClassDistributions, int]:
        """Return generalized pivots, and the number of draws in which a size was raised."""

    def sampled(self, size: int, rng: np.random.Generator) -> tuple[ClassDistributions, int]:
        """Return sample means and covariances under the fit, and the same number."""

    def refitted(self, size: int, rng: np.random.Generator, stratified: bool) -> ClassDistributions:
        """Return the fits to whole studies drawn from the fit."""


class Model(ABC):
    """A fitted model: its study, its class distributions and its posterior."""

    study: Study
    fitted: ClassDistributions
    discrete: bool  # the classes sit on the observed values, so some measures move in jumps
    estimate_name: str  # what `fitted` is, wherever it is shown
    unreached: Unreached[Model] | None = None  # subjects on whose classes it has nothing to go on

    @property
    def reports_posterior(self) -> bool:
        """Whether the attributes and curves are from the posterior, though `fitted` is not."""
        return False

    @property
    def reported(self) -> ClassDistributions:
        """The classes whose curves and cut-offs the user is given."""
        return self.fitted

    @property
    def labels(self) -> tuple[Any, ...]:
        """The user's label of each class, healthiest first."""
        return self.study.class_labels

    @property
    def names(self) -> tuple[str, ...]:
        """What a measure gives one value for: the tests, unless the model is of subgroups."""
        return self.study.names

    @property
    def of_tests(self) -> Model:
        """The model whose tests' areas set the tempering, if this one's outputs are no tests."""
        return self

    @property
    def gold_standard(self) -> bool:
        """Whether every subject's class is known for certain."""
        return bool(self.study.verified.all())

    @property
    def class_sizes(self) -> Array:
        """The (classes,) subjects on whom each class's distribution rests."""
        return self.subjects_by_class

    @property
    def subjects_by_class(self) -> Array:
        """The (classes,) expected subjects in the whole study, with any panel."""
        return self.fitted.prevalence[0] * self.study.n_subjects

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What may be wrong with the fit."""
        return ()

    def findings_about(self, measure: Measure) -> tuple[Finding, ...]:
        """Return what may bias this measure's estimate, though the fit suits others."""
        return ()

    def known_exactly(self, measure: Measure) -> list[int]:
        """Return the tests whose value the user stated, so that their intervals have no width."""
        return []

    @abstractmethod
    def interval_plan(self, measure: Measure) -> IntervalPlan:
        """Return all that the intervals of this measure must take account of."""

    @abstractmethod
    def class_weights(self) -> Array:
        """Return (classes, rows): how one subject of each row is shared among the classes."""

    @abstractmethod
    def sample_posterior(
        self, statistic: Stack, plan: PosteriorPlan, share_out: ShareOut
    ) -> PosteriorSample:
        """Draw the statistic from the posterior."""

    @abstractmethod
    def influence_for_design(self, statistic: Stack) -> Array:
        """Return (outputs, rows) influences, or several such stacked, to give design effects."""

    def residuals(self, measure: Measure) -> Residuals | None:
        """Return None, unless the variance comes from a regression on a verified minority."""
        return None


class Refittable(Model):
    """A model with one best fit for any (batch, rows) weights. A failure gives NaN prevalence."""

    @property
    def pivots(self) -> Pivots:
        """The draws of EM-GV and EM-PB, for a model whose plan has that ability."""
        raise NotImplementedError

    @abstractmethod
    def batch_size(self, start: Start) -> int:
        """Return how many rows of weights to refit at once."""

    @abstractmethod
    def refit(self, weights: Array, start: Start) -> tuple[ClassDistributions, Influence]:
        """Fit each row of weights."""

    @abstractmethod
    def influence(self, statistic: Stack) -> Array:
        """Return the (outputs, rows) derivative of the statistic at the fit."""

    def influence_for_design(self, statistic: Stack) -> Array:
        return self.influence(statistic)

    def model_covariance(self, weights: Array, statistic: Stack) -> Array | None:
        """Return (batch, outputs, outputs) covariances from the model's own theory, if it has one.

        With None, the delta method uses the sandwich of the subjects' influences.
        """
        return None


def identified_values(model: Model, measure: Measure) -> Array:
    """Return the measure's (tests,) values at the fit, with NaN where it is not identified."""
    unreached = model.unreached
    if unreached is None:
        return np.asarray(measure(model.fitted)[0])
    values = measure(unreached.completed(unreached.even).fitted)[0]
    return np.where(unreached.identifies(measure), values, np.nan)


def identified_shares(model: Model) -> Array:
    """Return the (classes,) prevalence, which any subject of unknown class leaves unidentified."""
    shares = model.fitted.prevalence[0]
    return shares.copy() if model.unreached is None else np.full_like(shares, np.nan)
