"""From draws of a class model's parameters to draws of a statistic, a chunk at a time.

A model's *draws* are an array, or a named tuple of arrays, whose first axis is the draws.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._checks import Array
from ..._distributions import ClassDistributions, DiscreteClasses, Levels
from ..._parallel import Runner, batch_size
from ..._study import Study

VALUES_PER_CHUNK = 1 << 15  # draws times rows, sized for the processor's cache
_MOST_DRAWS_PER_CHUNK = 500  # so that even a small study has several chunks to share out
_ROWS_PER_BLOCK = 4096  # so that some hundreds of draws of a block fit in memory

Statistic = Callable[[ClassDistributions], Array]

# Given some of the draws and a generator, returns their (draws, outputs) values.
Work = Callable[[Any, np.random.Generator], Array]


class Imputation(ABC):
    """In each draw, gives every subject a class and a weight in the Bayesian bootstrap."""

    study: Study
    n_rows: int  # that are imputed in one draw
    fewest_draws_per_chunk = 1

    @abstractmethod
    def draw(self, parameters: Any, rng: np.random.Generator) -> DiscreteClasses:
        """Return one draw of the tests' class distributions for each draw of the parameters."""

    def values(self, statistic: Any, draws: Any, seed: int, runner: Runner) -> Array:
        """Return the (draws, outputs) statistic. With one seed, all see the same classes."""
        return self._in_chunks(partial(self._statistic, statistic), draws, seed, runner)

    def _statistic(self, statistic: Any, parameters: Any, rng: np.random.Generator) -> Array:
        return np.asarray(statistic(self.draw(parameters, rng)))

    def _in_chunks(self, work: Work, draws: Any, seed: int, runner: Runner) -> Array:
        """Return (draws, outputs). Each chunk has its own seed, so `n_jobs` changes nothing."""
        size = max(VALUES_PER_CHUNK // self.n_rows, self.fewest_draws_per_chunk)
        size = min(size, _MOST_DRAWS_PER_CHUNK, batch_size(self.n_rows * self.study.n_tests))
        tasks = [
            (take_draws(draws, slice(first, first + size)), [seed, first])
            for first in range(0, count_draws(draws), size)
        ]
        sizes = [count_draws(chunk) for chunk, _ in tasks]
        return np.concatenate(list(runner.run(partial(_seeded, work), tasks, sizes, " draws")))


def _seeded(work: Work, chunk: Any, seed: list[int]) -> Array:
    with np.errstate(all="ignore"):
        return work(chunk, np.random.default_rng(seed))


def count_draws(draws: Any) -> int:
    return len(draws[0] if isinstance(draws, tuple) else draws)


def take_draws(draws: Any, positions: Array | slice) -> Any:
    if isinstance(draws, tuple):
        return type(draws)(*(array[positions] for array in draws))
    return draws[positions]


def split_draws(draws: Any, n_rows: int) -> list[Any]:
    """Split the draws, in order, into parts whose values for `n_rows` rows fit the cache."""
    n_draws = count_draws(draws)
    n_parts = min(n_draws, 1 + n_draws * n_rows // VALUES_PER_CHUNK)
    return [take_draws(draws, part) for part in np.array_split(np.arange(n_draws), n_parts)]


def mean_over_draws(probabilities: Callable[[Any], Array], draws: Any, n_rows: int) -> Array:
    """Return the (classes, rows) mean of a function that gives (classes, draws, rows)."""
    total = sum(probabilities(part).sum(axis=1) for part in split_draws(draws, n_rows))
    return np.asarray(total) / count_draws(draws)


def in_blocks(rows: Array) -> list[Array]:
    """Split row numbers into blocks, for work that holds many draws of each row."""
    return np.array_split(rows, 1 + len(rows) // _ROWS_PER_BLOCK)


def levels_of(study: Study, rows: Array | slice = slice(None)) -> tuple[Levels, ...]:
    """Return each test's distinct values among these rows, from the healthiest up."""
    return tuple(map(Levels.of, study.tests[rows].T, study.signs))


def weighted_classes(study: Study, weights: Array) -> DiscreteClasses:
    """Return the tests' distributions, given the (classes, rows) weights of one subject a row."""
    subjects = weights * study.counts
    return DiscreteClasses.of(levels_of(study), subjects[None], study.class_labels)
