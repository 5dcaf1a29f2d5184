"""A model and its measures behind weights: all that the built-in strategies work with."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._checks import Array
from .._measures import Measure, Stack
from .._model import Model, Refittable, Sampleable, Start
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
        self, model: Sampleable, statistic: Stack, seed: np.random.SeedSequence, runner: Runner
    ) -> None:
        self.sampleable, self.statistic, self.seed, self.runner = model, statistic, seed, runner
        self.stratified, self.smooth = scheme(model, statistic.measures)
        self.estimate = statistic(model.fitted)[0]
        self.sampling = model.study.sampling(by_class=self.stratified)

    @property
    def model(self) -> Refittable:
        """The model, for the strategies that refit it. They are refused for any other."""
        assert isinstance(self.sampleable, Refittable)
        return self.sampleable

    @property
    def differentiable(self) -> bool:
        return self.smooth and self.model.differentiable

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
        weights, n_rows = np.asarray(weights, dtype=float), len(self.sampling.counts)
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
