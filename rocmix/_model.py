"""The protocols between a model and an interval strategy.

A strategy knows a model through these three alone. It never asks which kind of model it has.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from ._checks import Array
from ._distributions import ClassDistributions
from ._findings import Finding
from ._inference.plan import PosteriorPlan, PosteriorSample, ShareOut
from ._measures import Measure, Stack
from ._study import Study
from ._study.sampling import Sampling

BEST_FIT = "best fit"  # one optimum, as against a posterior median
NO_DIAGNOSIS = (
    "No diagnosis was used: the classes are clusters in the data, and may not be the disease."
)

# Where a refit begins: at the model's own starts, at its fit, or at its fit with weights that
# hardly differ from the study's, which calls for a tighter tolerance.
Start = Literal["init", "fit", "near"]

# Given a statistic, the (batch, outputs, rows) derivative of its values in each row's weight.
Influence = Callable[[Stack], Array]


@dataclass(frozen=True)
class Advice:
    """The strategy that `method="auto"` takes, by its lower-case name.

    A `reason` says why resampling and derivatives cannot be trusted on these data. It becomes a
    note under this strategy, and a warning under those.
    """

    method: str
    reason: str = ""
    shortfall: str = "cannot allow for outcomes that were hardly or never seen"  # of the others

    def caution(self) -> tuple[bool, bool, bool]:
        """Return a key by which the advice that suits the fewest subjects comes first."""
        return self.method != "posterior", self.method != "delta", not self.reason


STATED_PRIOR = Advice("posterior", "There is a stated prior.", "leaves out the doubt in it")
AT_THE_EDGE = "An estimate is at the edge of its range, or rests on one or two subjects."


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
    """A fitted model: its study, its class distributions, and what is known against them."""

    study: Study
    fitted: ClassDistributions
    discrete = True  # the classes sit on the observed values, so some measures move in jumps
    estimate_name = "estimate"  # what `fitted` is, wherever it is shown

    @property
    def labels(self) -> tuple[Any, ...]:
        """The user's label of each class, healthiest first."""
        return tuple(self.study.classes.tolist())

    @property
    def names(self) -> tuple[str, ...]:
        """What a measure gives one value for: the tests, unless the model is of subgroups."""
        return self.study.names

    def effective_clusters(self, among: Array | bool = True) -> Array:
        """Return for each of `names` how many equal clusters it rests on, in its scarcest class.

        Only the rows flagged in `among` count.
        """
        study = self.study
        classes = study.membership if self.gold_standard else np.ones((1, len(study.counts)), bool)
        return np.full(study.n_tests, study.effective_clusters(classes & among))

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
        """Doubts about the fit."""
        return ()

    @property
    def interval_findings(self) -> tuple[Finding, ...]:
        """Doubts about an interval, whatever strategy made it."""
        return ()

    @property
    def caveats(self) -> tuple[str, ...]:
        """What every printed result must say, though nothing is known to be wrong."""
        return ()

    def check_for_intervals(self) -> None:  # noqa: B027
        """Refuse a study that has an estimate but can have no interval."""

    @abstractmethod
    def advise(self, measure: Measure) -> list[Advice]:
        """Return the strategy that measured best for each test: see "Choosing a method"."""


class Sampleable(Model):
    """A model with a posterior. Every model is one."""

    coarsens = False  # it assumes a shape, and its posterior can allow for that being wrong
    joint_posterior = True  # one model ties the tests together, so each moves the others' limits
    draws_by_measure = False  # how it draws depends on the measure, so measures share no draws
    tempers = True  # the clusters' design effect may divide its log-likelihood

    @abstractmethod
    def sample_posterior(
        self, statistic: Stack, plan: PosteriorPlan, share_out: ShareOut
    ) -> PosteriorSample:
        """Draw the statistic from the posterior."""

    @abstractmethod
    def influence_for_design(self, statistic: Stack) -> Array:
        """Return (outputs, rows) influences, or several such stacked, to give design effects."""

    def sampled_share(self, measure: Measure) -> Array | float:
        """Return the share of the posterior's variance that clusters can inflate.

        As an array it is (tests, tests), for each test and each pair. The rest is the prior's.
        """
        return 1.0


class Refittable(Sampleable):
    """A model with one best fit for any (batch, rows) weights. A failure gives NaN prevalence."""

    differentiable = True  # the fit has a derivative in the weights
    why_no_derivative = "the default disease and verification models"  # "Delta needs ..."
    fitted_by_em = False

    @property
    def empirical(self) -> bool:
        """Whether the classes are just the diagnosed subjects, with nothing modelled."""
        return False

    @property
    def rough_derivative(self) -> tuple[Finding, ...]:
        """Reasons why the derivative understates the uncertainty of this fit."""
        return ()

    @property
    def pivots(self) -> Pivots | None:
        """The draws of EM-GV and EM-PB, for a model with normal classes."""
        return None

    @abstractmethod
    def batch_size(self, start: Start) -> int:
        """Return how many rows of weights to refit at once."""

    @abstractmethod
    def refit(self, weights: Array, start: Start) -> tuple[ClassDistributions, Influence]:
        """Fit each row of weights."""

    def influence(self, statistic: Stack) -> Array:
        """Return the (outputs, rows) derivative of the statistic at the fit."""
        return self.refit(self.study.counts[None], "fit")[1](statistic)[0]

    def influence_for_design(self, statistic: Stack) -> Array:
        return self.influence(statistic)

    def delta_covariance(self, statistic: Stack, sampling: Sampling) -> Array:
        """Return the (outputs, outputs) covariance of the fit, from the subjects' influences."""
        return sampling.covariance(self.influence(statistic)[None])[0]

    def model_covariance(self, weights: Array, statistic: Stack) -> Array | None:
        """Return (batch, outputs, outputs) covariances from the model's own theory, if it has one.

        With None, the delta method uses the sandwich of the subjects' influences.
        """
        return None
