"""A model and its measures behind weights: all that the built-in strategies work with."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._checks import Array
from .._measures import Measure, Stack
from .._model import Model, Start
from .._parallel import Runner

DrawWeights = Callable[[int, np.random.Generator], Array]


def scheme(model: Model, measures: Sequence[Measure]) -> tuple[bool, bool]:
    """Return whether resamples keep each class's size, and whether the measures are smooth.

    Known classes keep their sizes, unless a measure depends on those.
    """
    stratified = model.gold_standard and not any(measure.uses_prevalence for measure in measures)
    return stratified, not model.discrete or all(measure.smooth for measure in measures)


class Engine:
    """Turns rows of subject weights into values of the statistic, in seeded parallel chunks."""

    def __init__(
        self, model: Model, statistic: Stack, seed: np.random.SeedSequence, runner: Runner
    ) -> None:
        self.model, self.statistic, self.seed, self.runner = model, statistic, seed, runner
        self.stratified, self.smooth = scheme(model, statistic.measures)
        self.estimate = statistic(model.fitted)[0]
        self.counts = model.study.counts.view()
        self.counts.flags.writeable = False
        self.strata = model.study.labels * self.stratified
        self.clusters = model.study.dependent_clusters

    @cached_property
    def unit_counts(self) -> Array:
        """The independent units of each kind: subjects, or else 1 of each cluster."""
        return self.counts if self.clusters is None else np.ones(len(self.clusters))

    @cached_property
    def unit_strata(self) -> Array:
        """Clusters keep to their class's number only if each lies within one class."""
        if self.clusters is None:
            return self.strata
        present = self.clusters.totals(self.strata == np.unique(self.strata)[:, None]) > 0
        return present.argmax(axis=0) * (present.sum(axis=0) == 1).all()

    def row_weights(self, units: Array) -> Array:
        """Turn (batch, kinds of unit) counts into (batch, rows) weights."""
        return units if self.clusters is None else self.clusters.weights(units)

    @property
    def differentiable(self) -> bool:
        return self.smooth and self.model.differentiable

    def refit(self, weights: Array, start: Start) -> Array:
        """Return the (batch, outputs) statistic for one batch of (batch, rows) weights."""
        return self.statistic(quietly(self.model.refit, weights, start)[0])

    def resample(self, draw_weights: DrawWeights, n_resamples: int, start: Start) -> Array:
        """Return the (resamples, outputs) statistic for weights from `draw_weights(size, rng)`."""
        work = partial(self._draw_and_refit, draw_weights, start)
        return np.concatenate(self.spread(work, n_resamples, self.model.batch_size(start)))

    def spread(self, work: Callable[..., Any], total: int, chunk: int) -> list[Any]:
        """Call `work(size, rng)` on chunks that depend on neither the backend nor `n_jobs`."""
        return self.runner.draw(partial(quietly, work), total, chunk, self.seed)

    def checked(self, weights: Array) -> Array:
        weights = np.asarray(weights, dtype=float)
        if weights.ndim != 2 or weights.shape[1] != len(self.counts) or not weights.min() >= 0:
            raise ValueError(
                f"Weights must not be negative, and must have shape (batch, {len(self.counts)}), "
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
