"""A fit that is a posterior sample, and what every interval takes from it."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._checks import Array
from ..._distributions import DiscreteClasses
from ..._findings import Finding, warnings_of
from ..._inference.plan import PosteriorPlan, PosteriorSample, ShareOut, posterior_medians
from ..._inference.run import HAMILTONIAN_PLAN, Mixing
from ..._intervals.model import Model
from ..._intervals.plan import Condition, IntervalPlan
from ..._intervals.widening import effective_clusters
from ..._measures import AUC, Measure, Prevalence, Stack
from ..._parallel import Runner
from ..._study import UNVERIFIED
from ..empirical import smoothed_chances
from .imputation import Imputation, in_blocks, take_draws

if TYPE_CHECKING:
    from typing_extensions import Self

_TYPICAL_DRAWS = 100  # that are averaged for curves
PREDICTION_DRAWS = 400  # that are averaged for predictions


@dataclass(frozen=True, eq=False)
class MedianClasses(DiscreteClasses):
    """Typical class distributions, which report the posterior medians of the areas."""

    medians: Array | None = None

    def volume(self) -> Array:
        assert self.medians is not None
        return self.medians[None]


class DrawnModel(Model):
    """A posterior sample of a model of the class given the tests.

    Attributes
    ----------
    draws : ndarray or named tuple of ndarray
        The parameters, with the draws on the first axis.
    seed : int
        Fixes the subjects' imputed classes and weights in each draw.
    monitored : ndarray of shape (draws, quantities)
        What the chains' convergence was judged by: each test's area first, the prevalence last.
    """

    fitted: DiscreteClasses
    draws: Any
    seed: int
    monitored: Array
    mixing: Mixing
    discrete = True

    @property
    @abstractmethod
    def imputation(self) -> Imputation:
        """What turns draws of the parameters into draws of the tests' distributions."""

    @abstractmethod
    def _predict_complete(self, values: Array, labels: Array) -> Array:
        """Return (classes, rows) posterior mean probabilities, for a block of complete rows."""

    @abstractmethod
    def _weights_for_gaps(self) -> Array:
        """Return the (classes, rows) probabilities from which to predict rows with a gap."""

    @abstractmethod
    def _sample_again(self, plan: PosteriorPlan, _: int, rng: np.random.Generator) -> Self:
        """Return the same model with new draws."""

    def __getstate__(self) -> dict[str, object]:
        """Leave out the large cached values. They are computed again when needed."""
        cached = ("imputation", "typical_probabilities", "outlook")
        return {name: value for name, value in vars(self).items() if name not in cached}

    @property
    def estimate_name(self) -> str:  # type: ignore[override]
        return "estimate" if self.gold_standard else "posterior median"

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.mixing.findings

    @property
    def volumes(self) -> Array:
        """The (draws, tests) AUC or VUS, with NaN where a draw left a class empty."""
        return self.monitored[:, : self.study.n_tests]

    @property
    def shares(self) -> Array:
        """The (draws, classes) prevalence."""
        return self.monitored[:, -self.study.n_classes :]

    @property
    @abstractmethod
    def caveats(self) -> tuple[str, ...]:
        """What every printed result must say."""

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        conditions: dict[Condition, str] = {"latent": ""}
        return IntervalPlan(
            abilities=frozenset(),
            conditions=(conditions,) * self.study.n_tests,
            refusal="",
            own_draws=False,
            posterior="likelihood",
            smallest_class=float(self.class_sizes.min()),
            effective_clusters=effective_clusters(self),
            sampled_share=1.0,
            left_to_prior=False,
            findings=(),
            derivative_findings=(),
            caveats=self.caveats,
        )

    def statistic_draws(self, statistic: Stack, runner: Runner) -> Array:
        """Return the (draws, outputs) statistic. Every statistic sees the same drawn classes."""
        if all(type(measure) is AUC for measure in statistic.measures):
            return np.tile(self.volumes, len(statistic.measures))
        if all(type(measure) is Prevalence for measure in statistic.measures):
            return statistic(replace(self.fitted, prevalence=self.shares))
        return self.imputation.values(statistic, self.draws, self.seed, runner)

    def predict(self, values: Array, labels: Array | None = None) -> Array:
        """Return (rows, classes): the posterior mean probabilities for new subjects.

        `values` has the shape (rows, columns), and any fallible `labels` (rows,). A row with a gap
        gets a smooth model of the columns that it has.
        """
        if labels is None:
            labels = np.full(len(values), UNVERIFIED)
        gaps = np.isnan(values).any(axis=1)
        probabilities = np.empty((len(values), self.study.n_classes))
        for rows in in_blocks(np.flatnonzero(~gaps)):
            probabilities[rows] = self._predict_complete(values[rows], labels[rows]).T
        if gaps.any():
            counts = self._weights_for_gaps() * self.study.counts
            probabilities[gaps] = smoothed_chances(self.study, counts[None], values[gaps], False)
        return probabilities

    def sample_posterior(
        self, statistic: Stack, plan: PosteriorPlan, share_out: ShareOut
    ) -> PosteriorSample:
        """The default plan reads the fit's own sample. Any other runs new chains."""
        model = self
        warnings: tuple[str, ...] = ()
        estimate = None
        if plan.default and plan.power < 1:  # the clusters widen the limits, and move no estimate
            estimate = posterior_medians(self.statistic_draws(statistic, plan.runner))
            plan = replace(HAMILTONIAN_PLAN, runner=plan.runner, power=plan.power)
        if not plan.default:
            (model,) = share_out(partial(self._sample_again, plan), 1, 1)
            warnings = warnings_of(model.mixing.findings)
        values = model.statistic_draws(statistic, plan.runner)
        model.mixing.lend_tuning()
        note = model.mixing.note
        if self.gold_standard:
            note = "Every class is known, so the limits are from the Bayesian bootstrap."
        values = values[-plan.n_draws :]
        n_chains = None if self.gold_standard else model.mixing.n_chains or None
        return PosteriorSample(
            values, not self.gold_standard, (note,), warnings, estimate, n_chains, plan.default
        )

    def _typical_draws(self) -> Any:
        """Return the draws whose accuracies are nearest to the medians, the nearest first."""
        deviations = np.abs(self.volumes - np.nanmedian(self.volumes, axis=0))
        distances = (deviations / (np.nanstd(self.volumes, axis=0) + 1e-12)).sum(axis=1)
        return take_draws(self.draws, np.argsort(distances, kind="stable")[:_TYPICAL_DRAWS])

    def _with_medians(self, classes: DiscreteClasses) -> MedianClasses:
        medians = np.nanmedian(self.volumes, axis=0)
        shares = np.nanmedian(self.shares, axis=0)
        return MedianClasses(
            classes.levels, classes.masses, shares[None], self.labels, medians=medians
        )
