"""The table that latent-class papers publish."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._intervals import IntervalResult
from ...._intervals.formats import format_estimate
from ...._measures import Measure, Prevalence, Threshold
from ...._reports.cutoffs import Rated
from ...._tables import Block, Heading, Table
from .description import rate_measures
from .model import PatternModel
from .populations import population_names


def published_measures(model: PatternModel) -> list[Measure]:
    """Return the prevalences, and then the sensitivity, specificity and cut-off of tests with one.

    Subgroups, and populations that share a hierarchical prior, have a table of their own.
    """
    coding, labels = model.coding, model.labels
    populations = (None,) if model.structure.hierarchical else coding.populations or (None,)
    if populations == (None,) and len(labels) > 2:
        populations = (None, *population_names(model))
    measures: list[Measure] = [Prevalence(k, g) for g in populations for k in labels[1:]]
    if len(labels) == 2 and (coding.yes_no | coding.continuous).any():
        measures += [*rate_measures(model), *[Threshold("youden")] * bool(coding.assays)]
    return measures


def rated_tests(model: PatternModel, results: Sequence[IntervalResult]) -> tuple[Rated, ...]:
    """Return the tests whose rates are among the results of `published_measures`."""
    rates, coding = _rates(results), model.coding
    if not rates:
        return ()
    sensitivity, specificity = (result.estimates.tolist() for result in rates)
    cuts = results[-1].estimates.tolist()
    return tuple(
        Rated(j, cuts[j] if coding.continuous[j] else None, specificity[j], sensitivity[j])
        for j in np.flatnonzero(coding.yes_no | coding.continuous).tolist()
    )


def _rates(results: Sequence[IntervalResult]) -> list[IntervalResult]:
    return [result for result in results if not result.measure.startswith("Prevalence")][:2]


def published_table(model: PatternModel, results: Sequence[IntervalResult]) -> list[Block]:
    shares = [result for result in results if result.measure.startswith("Prevalence")]
    rates, coding = _rates(results), model.coding
    blocks: list[Block] = [
        Heading(f"Estimates with {results[0]._kind}s: {results[0].method}"),
        Table(
            ["Class", "Share"],
            [[result.measure, format_estimate(result._at(0))] for result in shares],
        ),
    ]
    if not rates:
        return blocks
    shown = [each.test for each in rated_tests(model, results)]
    rows = [[coding.names[j], *(format_estimate(result._at(j)) for result in rates)] for j in shown]
    blocks += ["", Table(["Test", *(result.measure for result in rates)], rows)]
    for j, _ in coding.assays:
        cut = results[-1]._at(j)
        blocks.append(
            f"The rates of {cut.name} are at its best cut-off, by Youden's index: "
            f"{cut.estimate:.4g} ({cut.low:.4g}, {cut.high:.4g})."
        )
    return blocks
