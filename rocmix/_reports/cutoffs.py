"""The page's table of each test's best cut-off, with the rates there."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._checks import Array
from .._intervals import IntervalResult
from .._intervals.formats import format_estimate
from .._intervals.model import Model
from .._measures import ClassRate, Measure, Sensitivity, Specificity
from .._rounding import count_below
from .._study import Study
from .._tables import Block, Heading, Table, warning_blocks
from .description import class_name


class Rated(NamedTuple):
    """A test whose rates a summary gives already. A yes/no test has no cut-off."""

    test: int
    cut_off: float | None
    specificity: float
    sensitivity: float


class Reported(Protocol):
    """What the page asks of the estimator behind a summary."""

    def _fitted_model(self) -> Model: ...

    def optimal_thresholds(self) -> Array: ...

    def _intervals(
        self, level: float, method: Any, measures: Sequence[Measure]
    ) -> list[IntervalResult]: ...


def cut_off_blocks(
    estimator: Reported, result: IntervalResult, skipped: Collection[int]
) -> list[Block]:
    """Return the table for all tests but the `skipped`, at the result's confidence level."""
    study = estimator._fitted_model().study
    tests = [j for j in range(study.n_tests) if j not in skipped]
    if not tests:
        return []
    heading = Heading("Cut-offs, by Youden's index")
    if unreached := estimator._fitted_model().unreached:
        return [heading, f"{unreached.reason} So the best cut-offs are not identified."]
    cuts = estimator.optimal_thresholds()
    measures: list[Measure] = [Sensitivity(cuts), Specificity(cuts)]
    names = ["Sensitivity", "Specificity"]
    if study.n_classes > 2:
        names = [f"Right in {class_name(label)}" for label in study.classes.tolist()]
        measures = [ClassRate(cuts, label) for label in study.classes.tolist()]
    try:
        rates = estimator._intervals(result.confidence_level, "auto", measures)
    except ValueError as error:  # the report's own measure may allow what these do not
        return [heading, f"The rates have no intervals. {error}"]

    rows = [
        [study.names[j], _rule(study, j, cuts[j]), *(format_estimate(own._at(j)) for own in rates)]
        for j in tests
    ]
    kind = min((each._kind for each in rates), key=len)  # "credible" only if all are
    note = (
        f"The rates have {kind}s, for these cut-offs. A cut-off that was chosen on the same "
        "subjects flatters its rates, so check it on others."
    )
    warnings = dict.fromkeys(w for each in rates for w in each.warnings if w not in result.warnings)
    rule = "Positive if" if study.n_classes == 2 else "Each next class if"
    return [heading, Table(["Test", rule, *names], rows, 2), note, *warning_blocks(warnings)]


def format_cut_off(study: Study, test: int, cut: float) -> str:
    """Name the first rating that is past it, or give as many digits as keep every call the same."""
    layout = study.layout
    sign = study.signs[test]
    results = study.tests[:, test]
    levels = np.unique(sign * results[~np.isnan(results)])
    for digits in range(3, 11):
        rounded = float(f"{cut:.{digits}g}")
        close = abs(rounded - cut) < 0.01 * np.nanstd(results)
        written, exact = count_below(levels, sign * np.array([rounded, cut]))
        if close and written == exact:
            break
    return layout.write_threshold(layout.tests[test], sign, rounded)


def _rule(study: Study, test: int, cuts: Array) -> str:
    side = ">=" if study.signs[test] > 0 else "<="
    return ", ".join(f"{side} {format_cut_off(study, test, cut)}" for cut in cuts)
