"""A model and its measures behind weights: all that the built-in strategies work with."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from .._checks import Array
from .._measures import Measure, Stack
from .._parallel import Runner
from .._study.sampling import Sampling
from .model import Model, Refittable, Start
from .plan import IntervalPlan

DrawWeights = Callable[[int, np.random.Generator], Array]


def keeps_class_sizes(model: Model, measure: Measure) -> bool:
    """Known classes keep their sizes in a resample, unless the measure depends on those."""
    return model.gold_standard and not measure.uses_prevalence


def is_smooth(model: Model, measure: Measure) -> bool:
    """Whether the measure has a derivative in this model's class distributions."""
    return measure.smooth or not model.discrete


@dataclass(frozen=True, eq=False)
class Engine:
    """Turns rows of subject weights into values of the statistic, in seeded parallel chunks."""

    fit: Model
    statistic: Stack
    plans: tuple[IntervalPlan, ...]  # one for each measure
    seed: np.random.SeedSequence
    runner: Runner
    work_share: float = 1.0  # of the limits on work, which a study's subgroups divide among them
    known_influence: Array | None = None  # `influence`, if the caller has it

    @property
    def model(self) -> Refittable:
        """The fit, for the strategies that refit it. They are refused for any other."""
        return cast(Refittable, self.fit)

    @cached_property
    def estimate(self) -> Array:
        """The (outputs,) statistic at the fit."""
        return self.statistic(self.fit.fitted)[0]

    @property
    def influence(self) -> Array:
        """The (outputs, rows) derivative of the estimate in the subjects' weights."""
        known = self.known_influence
        return self.model.influence(self.statistic) if known is None else known

    @cached_property
    def sampling(self) -> Sampling:
        return self.fit.study.sampling(by_class=self.stratified)

    @property
    def stratified(self) -> bool:
        return all(keeps_class_sizes(self.fit, measure) for measure in self.statistic.measures)

    @property
    def smooth(self) -> bool:
        return all(is_smooth(self.fit, measure) for measure in self.statistic.measures)

    @property
    def differentiable(self) -> bool:
        return self.smooth and "derivative" in self.plans[0].abilities

    def refit(self, weights: Array, start: Start) -> Array:
        """Return the (batch, outputs) statistic for one batch of (batch, rows) weights."""
        return self.statistic(quietly(self.model.refit, weights, start)[0])

    def resample(self, draw_weights: DrawWeights, n_resamples: int, start: Start) -> Array:
        """Return the (resamples, outputs) statistic for weights from `draw_weights(size, rng)`."""
        work = partial(self._draw_and_refit, draw_weights, start)
        return np.concatenate(self.share_out(work, n_resamples, self.model.batch_size(start)))

    def share_out(self, work: Callable[..., Any], total: int, chunk: int) -> list[Any]:
        """Call `work(size, rng)` on chunks that depend on neither the backend nor `n_jobs`."""
        return self.runner.draw(partial(quietly, work), total, chunk, self.seed)

    def checked(self, weights: Array) -> Array:
        weights = np.asarray(weights, dtype=float)
        n_rows = len(self.sampling.counts)
        if weights.ndim != 2 or weights.shape[1] != n_rows or not weights.min() >= 0:
            raise ValueError(
                f"Weights must not be negative, and must have shape (batch, {n_rows}), "
                f"like rows of problem.counts; got shape {weights.shape}."
            )
        return weights

    def _draw_and_refit(
        self, draw_weights: DrawWeights, start: Start, size: int, rng: np.random.Generator
    ) -> Array:
        return self.refit(self.checked(draw_weights(size, rng)), start)


def quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    """A failed resample is NaN and is counted, so NumPy need not warn of it."""
    with np.errstate(all="ignore"):
        return function(*arguments)
