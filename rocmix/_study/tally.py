"""Counts of what the user gave, which merging and dropping rows would otherwise lose."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from .._checks import Array
from .._findings import Finding

_LOPSIDED = 0.05  # the chance, over all classes, of so uneven a loss
_LARGE_COUNT, _LARGE_COUNT_OF_RATINGS = 5, 20  # many small tables of ratings may have been stacked
_CONTINUOUS = 20  # distinct values
_ROWS_TO_CHECK = 20_000


@dataclass(frozen=True, eq=False)
class Tally:
    """Each count is of subjects."""

    below: Array  # (tests,) results under a limit, among the subjects used
    above: Array  # (tests,)
    missing: Array  # (tests + covariates,) among all subjects, dropped or not
    dropped: Array  # (1 + classes,) the unverified first
    fractional_weight: float | None = None  # the first sample_weight that is not whole
    survey_weight: float | None = None  # the median one, if they look like a survey's
    unweighted: float = 0  # of the dropped, those who lack only a survey weight above 0

    @classmethod
    def of(
        cls,
        values: Array,
        sides: Array | None,
        labels: Array,
        weights: Array,
        used: Array,
        shape: tuple[int, int],
    ) -> Tally:
        """Count (rows, columns) values, their (rows, tests) sides and (rows,) class numbers.

        `used` says which rows are kept, and `shape` is (tests, classes).
        """
        n_tests, n_classes = shape
        below = above = np.zeros(n_tests)
        if sides is not None:
            below, above = ((weights * used) @ (side * sides > 0) for side in (-1, 1))
        missing = np.array([weights[np.isnan(column)].sum() for column in values.T])
        dropped = np.bincount(labels[~used] + 1, weights[~used], n_classes + 1)
        if weights.min() == weights.max() == 1:
            return cls(below, above, missing, dropped)
        fractions = weights[used & (np.abs(weights - np.rint(weights)) > 1e-9)]
        rows = np.flatnonzero(used)[:: 1 + used.sum() // _ROWS_TO_CHECK]
        survey = _survey_weight(values[rows], labels[rows], weights[rows], n_tests)
        return cls(below, above, missing, dropped, next(iter(fractions.tolist()), None), survey)

    def lopsided(self, kept: Array, classes: Array) -> Iterator[Finding]:
        """Say if the dropped rows were mostly of one class. `kept` holds the (classes,) used."""
        for losses in uneven_losses(self.dropped[1:], kept, classes):
            yield Finding(
                f"The dropped rows are lopsided: {losses}. If the gaps depend on the result, as "
                "when it was out of range, the estimates are biased.",
                "Write such results as limits, as in '<0.5' or 'ND'.",
            )


def uneven_losses(lost: Array, kept: Array, classes: Array, n_looks: int = 1) -> Iterator[str]:
    """Describe each class that lost at least twice the others' share, and by more than chance.

    `lost` and `kept` hold (classes,) subjects. Were the d losses even, a class with a share p of
    the subjects would have k or more of them with the binomial chance I_p(k, d - k + 1).
    """
    given = lost + kept
    for label, own, size in zip(classes.tolist(), lost, given, strict=True):
        others = given.sum() - size
        if not own or not others or own / size < 2 * (lost.sum() - own) / others:
            continue
        pvalue = betainc(own, lost.sum() - own + 1, size / given.sum())
        if pvalue < _LOPSIDED / len(classes) / n_looks:
            yield (
                f"class {label!r} lost {own:.12g} of its {size:.12g} subjects, and the rest "
                f"{lost.sum() - own:.12g} of {others:.12g}"
            )


def _survey_weight(values: Array, labels: Array, weights: Array, n_tests: int) -> float | None:
    """Return the median weight, if it is large and the rows are not a table of counts.

    A table lists each kind of subject once or a few times, and only coarse results recur in it.
    """
    median = float(np.median(weights))
    if median < _LARGE_COUNT:
        return None
    kinds = len(np.unique(np.column_stack([np.nan_to_num(values), labels]), axis=0))
    if len(weights) >= max(10 * kinds, 200) and median >= _LARGE_COUNT_OF_RATINGS:
        return median
    for column in values.T[:n_tests]:
        distinct = np.unique(column[~np.isnan(column)])
        if len(distinct) >= _CONTINUOUS:
            steps = np.diff(distinct)
            on_a_grid = np.median(steps) < 1.5 * steps[steps > 1e-9 * steps.max()].min()
            if not on_a_grid or len(weights) >= 1.25 * kinds:
                return median
    return None
