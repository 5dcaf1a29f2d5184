"""Cut-offs, as a report finds and writes them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._intervals.model import Model
from .._measures.rates import positive_result
from .._rounding import count_below
from .._study import Study


class Rated(NamedTuple):
    """What a figure needs of a test whose rates a summary gives. A yes/no test has no cut-off."""

    test: int
    cut_off: list[float] | None
    specificity: float
    sensitivity: float


def positive_results(study: Study) -> dict[int, float]:
    """Return, by yes/no test, the result at which it is positive."""
    if study.n_classes != 2:
        return {}
    columns = zip(study.tests.T, study.signs, strict=True)
    results = (positive_result(sign * column, sign) for column, sign in columns)
    return {j: result for j, result in enumerate(results) if result is not None}


def only_yes_no(study: Study) -> bool:
    return len(positive_results(study)) == study.n_tests


def best_cut_offs(model: Model, written: Sequence[int]) -> Array:
    """Return the (tests, classes - 1) cut-offs by Youden's index, some rounded as they are written.

    So the rates that stand beside a cut-off are exactly those at it.
    """
    study = model.study
    cuts = np.array(model.reported.optimal_thresholds("youden")[0], dtype=float)
    for j in written:
        sign = study.signs[j]
        rounded = np.array([_rounded(study, j, cut) for cut in cuts[j]])
        cuts[j] = sign * np.maximum.accumulate(sign * rounded)
    return cuts


def _rounded(study: Study, test: int, cut: float) -> float:
    """Keep as many digits as leave every subject on the same side."""
    sign = study.signs[test]
    results = study.tests[:, test]
    levels = np.unique(sign * results[~np.isnan(results)])
    for digits in range(3, 11):
        rounded = float(f"{cut:.{digits}g}")
        close = abs(rounded - cut) < 0.01 * np.nanstd(results)
        written, exact = count_below(levels, sign * np.array([rounded, cut]))
        if close and written == exact:
            break
    return rounded


def format_cut_off(study: Study, test: int, cut: float) -> str:
    """Name the first rating that is past it, or give as many digits as keep every call the same."""
    return _written(study, test, _rounded(study, test, cut))


def _written(study: Study, test: int, cut: float) -> str:
    return study.layout.write_threshold(study.layout.tests[test], study.signs[test], cut)


def rule(study: Study, test: int, cuts: Array) -> str:
    """Return such as ">= 2.5", with every digit of the cut-offs."""
    side = ">=" if study.signs[test] > 0 else "<="
    return ", ".join(f"{side} {_written(study, test, cut)}" for cut in cuts)


def with_estimated(study: Study, cuts: Array, estimates: Array, tests: Sequence[int]) -> Array:
    """Return the (tests, 1) cut-offs, with the rounded estimates for these tests."""
    cuts = cuts.copy()
    cuts[list(tests), 0] = [_rounded(study, j, estimates[j]) for j in tests]
    return cuts


def calls(study: Study, test: int, cuts: Array) -> Array:
    """Return (rows,): the class that the cut-offs give each row, or -1 if it has no result."""
    sign = study.signs[test]
    oriented = sign * study.tests[:, test]
    levels = np.unique(oriented[~np.isnan(oriented)])
    called = np.searchsorted(levels, oriented)[:, None] >= count_below(levels, sign * cuts)
    return np.where(np.isnan(oriented), -1, called.sum(axis=1))
