"""A fit that is a posterior sample, and what every interval takes from it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._checks import Array
from ..._distributions import ClassDistributions, DiscreteClasses
from ..._findings import Finding, warnings_of
from ..._inference.plan import PosteriorPlan, PosteriorSample, ShareOut, posterior_medians
from ..._inference.run import HAMILTONIAN_PLAN, Mixing
from ..._intervals.model import Model
from ..._intervals.plan import Condition, IntervalPlan
from ..._intervals.widening import effective_clusters
from ..._measures import Measure, Prevalence, Stack, Volume
from ..._parallel import Runner

if TYPE_CHECKING:
    from typing_extensions import Self

VALUES_PER_CHUNK = 1 << 15  # draws times rows, sized for the processor's cache
TYPICAL_DRAWS = 100  # behind curves, and four times as many behind predictions

Statistic = Callable[[ClassDistributions], Array]

# Given some of the draws and a generator, returns their (draws, outputs) values.
Work = Callable[[Any, np.random.Generator], Array]


def in_chunks(
    work: Work, take: Callable[[slice], Any], total: int, size: int, seed: int, runner: Runner
) -> Array:
    """Return (total, outputs) values, from chunks of `size` draws that each have their own seed."""
    firsts = range(0, total, size)
    tasks = [(take(slice(first, first + size)), [seed, first]) for first in firsts]
    sizes = [min(size, total - first) for first in firsts]
    return np.concatenate(list(runner.run(partial(_seeded, work), tasks, sizes, " draws")))


def _seeded(work: Work, chunk: Any, seed: list[int]) -> Array:
    with np.errstate(all="ignore"):
        return work(chunk, np.random.default_rng(seed))


@dataclass(frozen=True, eq=False)
class MedianClasses(DiscreteClasses):
    """Typical class distributions, which report the posterior medians of the areas."""

    medians: Array | None = None

    def volume(self) -> Array:
        assert self.medians is not None
        return self.medians[None]


class DrawnModel(Model):
    """Draws of a class model. `seed` fixes the subjects' classes and weights in each of them."""

    fitted: DiscreteClasses
    seed: int
    watched: Array  # (draws, quantities): see `monitored_quantities`
    mixing: Mixing
    discrete = True

    @abstractmethod
    def _values(self, statistic: Stack, runner: Runner) -> Array:
        """Return the (draws, outputs) statistic of the drawn classes."""

    @abstractmethod
    def _sample_again(self, plan: PosteriorPlan, _: int, rng: np.random.Generator) -> Self:
        """Return the same model with new draws."""

    @property
    def estimate_name(self) -> str:  # type: ignore[override]
        return "estimate" if self.gold_standard else "posterior median"

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.mixing.findings

    @property
    def volumes(self) -> Array:
        """The (draws, tests) AUC or VUS, with NaN where a draw left a class empty."""
        return self.watched[:, : self.study.n_tests]

    @property
    def shares(self) -> Array:
        """The (draws, classes) prevalence."""
        return self.watched[:, -self.study.n_classes :]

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
            findings=(),
            derivative_findings=(),
            caveats=self.caveats,
        )

    def statistic_draws(self, statistic: Stack, runner: Runner) -> Array:
        """Return the (draws, outputs) statistic. Every statistic sees the same drawn classes."""
        if all(type(measure) is Volume for measure in statistic.measures):
            return np.tile(self.volumes, len(statistic.measures))
        if all(type(measure) is Prevalence for measure in statistic.measures):
            return statistic(replace(self.fitted, prevalence=self.shares))
        return self._values(statistic, runner)

    def sample_posterior(
        self, statistic: Stack, plan: PosteriorPlan, share_out: ShareOut
    ) -> PosteriorSample:
        """The default plan reads the fit's own sample. Any other runs new chains."""
        model, warnings, estimate = self, tuple[str, ...](), None
        if plan.default and plan.power < 1:  # the clusters widen the limits, and move no estimate
            estimate = posterior_medians(self.statistic_draws(statistic, plan.runner))
            plan = replace(HAMILTONIAN_PLAN, runner=plan.runner, power=plan.power)
        if not plan.default:
            (model,) = share_out(partial(self._sample_again, plan), 1, 1)
            warnings = warnings_of(model.mixing.findings)
        values = model.statistic_draws(statistic, plan.runner)
        note = model.mixing.note
        if self.gold_standard:
            note = "Every class is known, so the limits are from the Bayesian bootstrap."
        values = values[-plan.n_draws :]
        n_chains = None if self.gold_standard else model.mixing.n_chains or None
        return PosteriorSample(
            values, not self.gold_standard, (note,), warnings, estimate, n_chains, plan.default
        )

    def _typical_draws(self) -> Array:
        """Return the positions of the draws whose accuracies are nearest to the medians."""
        deviations = np.abs(self.volumes - np.nanmedian(self.volumes, axis=0))
        distances = (deviations / (np.nanstd(self.volumes, axis=0) + 1e-12)).sum(axis=1)
        return np.argsort(distances, kind="stable")[:TYPICAL_DRAWS]

    def _with_medians(self, classes: DiscreteClasses) -> MedianClasses:
        medians, shares = (np.nanmedian(draws, axis=0) for draws in (self.volumes, self.shares))
        return MedianClasses(
            classes.levels, classes.masses, shares[None], self.labels, medians=medians
        )
