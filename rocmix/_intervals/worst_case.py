"""The classes of the subjects who could not be verified that take a measure to its extremes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import permutations
from typing import Generic, TypeVar

import numpy as np

from .._checks import Array
from .._distributions import DiscreteClasses, Levels
from .._measures import Measure
from .._measures.gradient import row_gradient
from .._parallel import batch_size

M = TypeVar("M")  # a model

_CUTS = 32  # along a test, for the starts of the search
_CLIMBS = 3  # from the best of those starts
_MOST_STEPS = 30
_STEP_SIZES = np.append(np.linspace(1, 0.05, 20), 0.05 / 1.5 ** np.arange(1, 11))
ROUNDING = 1e-9  # a narrower range is one value


@dataclass(frozen=True, eq=False)
class Unreached(Generic[M]):
    """The subjects of whom none could have been verified, in a model that has nothing to go on.

    A *completion* shares each of their rows among the classes, and has the shape (classes, their
    rows). Every completion agrees with the data.
    """

    rows: Array  # (rows,) flags
    reason: str  # who they are
    weights: Array  # (classes, rows) subjects, with theirs shared out evenly
    levels: tuple[Levels, ...]
    labels: tuple[object, ...]
    completed: Callable[[Array], M]  # the model in which a completion is the truth

    @property
    def even(self) -> Array:
        """The completion with equal shares."""
        return np.full((len(self.labels), self.rows.sum()), 1 / len(self.labels))

    def identifies(self, measure: Measure) -> Array:
        """Flag the (tests,) whose value is the same in every completion that starts the search."""
        flags = []
        for contrast in np.eye(len(self.levels)):
            values = self._of_starts(measure, contrast)[1]
            values = values[~np.isnan(values)]
            flags.append(np.allclose(values, values[:1], rtol=ROUNDING, atol=ROUNDING))
        return np.array(flags)

    def extremes(self, measure: Measure, contrast: Array) -> tuple[Array, Array]:
        """Return the completions with the least and the greatest (tests,) weighted sum of values.

        The starts put the subjects below a cut in one class, and the others in another. That holds
        the extremes of any rate. An area's may divide a rating, so the best starts are climbed.
        """
        starts, values = self._of_starts(measure, contrast)
        ends = []
        for sign in (-1, 1):
            best = np.argsort(-sign * values, kind="stable")[:_CLIMBS]  # NaN comes last
            climbed = [self._climb(measure, sign * contrast, self._at(*starts[i])) for i in best]
            ends.append(max(climbed, key=lambda found: found[0])[1])
        return ends[0], ends[1]

    def _starts(self, contrast: Array) -> Iterator[tuple[Array, int, int]]:
        """Yield flags of their rows, the class of those flagged, and the class of the others."""
        used = np.flatnonzero(contrast)
        sizes = self.weights.sum(axis=0)
        ranks = []
        for test in (self.levels[j] for j in used):
            totals = test.total(sizes)
            ranks.append(test.by_row(totals.cumsum() - totals / 2)[self.rows])
        if len(used) > 1:
            ranks.append(contrast[used] @ np.array(ranks))
        for k in range(len(self.labels)):
            yield np.ones(self.rows.sum(), dtype=bool), k, k
        for rank in ranks:
            cuts = np.unique(rank)[1:]
            for cut in cuts[:: len(cuts) // _CUTS + 1]:
                below = rank < cut
                for first, second in permutations(range(len(self.labels)), 2):
                    yield below, first, second

    def _at(self, flags: Array, first: int, second: int) -> Array:
        return np.eye(len(self.labels))[:, np.where(flags, first, second)]

    def _of_starts(
        self, measure: Measure, contrast: Array
    ) -> tuple[list[tuple[Array, int, int]], Array]:
        starts = list(self._starts(contrast))
        size = batch_size(self.weights.size * (len(self.levels) + 2))
        values = []
        for first in range(0, len(starts), size):
            completions = np.array([self._at(*each) for each in starts[first : first + size]])
            values.append(self._values(measure, contrast, completions))
        return starts, np.concatenate(values)

    def _climb(self, measure: Measure, contrast: Array, completion: Array) -> tuple[float, Array]:
        """Move toward the class in which each row adds most, while that helps (Frank-Wolfe)."""
        value = self._values(measure, contrast, completion[None])[0]
        for _ in range(_MOST_STEPS if np.isfinite(value) else 0):
            classes = self._classes(completion[None])
            sizes = classes.prevalence * self.weights.sum()
            slopes = sum(
                contrast[j] * row_gradient(classes, j, measure, sizes, sizes)[0]
                for j in np.flatnonzero(contrast).tolist()
            )
            target = np.eye(len(self.labels))[:, np.asarray(slopes)[:, self.rows].argmax(axis=0)]
            trials = completion + _STEP_SIZES[:, None, None] * (target - completion)
            values = np.fmax(self._values(measure, contrast, trials), -np.inf)
            if not values.max() > value + ROUNDING:
                break
            value = values.max()
            completion = trials[values.argmax()]
        return float(np.fmax(value, -np.inf)), completion

    def _classes(self, completions: Array) -> DiscreteClasses:
        weights = np.tile(self.weights, (len(completions), 1, 1))
        weights[..., self.rows] = completions * self.weights[:, self.rows].sum(axis=0)
        return DiscreteClasses.of(self.levels, weights, self.labels)

    def _values(self, measure: Measure, contrast: Array, completions: Array) -> Array:
        """Return the (batch,) weighted sums, for (batch, classes, their rows) completions."""
        used = contrast != 0
        with np.errstate(all="ignore"):
            return np.asarray(measure(self._classes(completions))[:, used] @ contrast[used])
