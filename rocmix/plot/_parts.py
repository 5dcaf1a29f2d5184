"""The figures in the saved reports of subgroups, populations and readers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

import numpy as np

from .._intervals.formats import format_estimate
from .._intervals.subgroups.result import SubgroupResult
from .._models.latent.latent_class.tables import PopulationResult
from .._readers.result import ReaderResult
from .._reports.curves import FALSE_POSITIVE_RATES
from ._accuracy import readers, subgroups
from ._roc import _CHANCE, _finish
from ._style import COLUMN, legible, line, single

_MOST_TESTS = 6  # that get a forest plot

Captioned = Iterator[tuple[str, Callable[[], Any]]]


def forest_plots(result: SubgroupResult) -> Captioned:
    """Yield a caption and a plot for each test."""
    for test in result._tests[:_MOST_TESTS]:
        subject = "" if result._one_value else f" of {result.names[test]}"
        for options in result._plots():
            order = " in order" if options.get("over_time") else ""
            yield (
                f"{result.measure}{subject} by {result._column}{order}, with {result._kind}s",
                partial(subgroups, result, test, **cast(Any, options)),
            )


def population_plot(result: PopulationResult) -> Captioned:
    caption = "The prevalence in each population. The dotted line is the overall prevalence"
    yield caption, partial(subgroups, result)


def mean_roc_plot(result: ReaderResult) -> Captioned:
    if result._curves is not None:
        yield (
            f"The readers' mean ROC curve, with each arm's {result.measure} and {result._kind}",
            partial(_mean_curves, result),
        )


def reader_plot(result: ReaderResult) -> Captioned:
    yield f"{result.measure} of each reader and each arm", partial(readers, result)


@legible
def _mean_curves(result: ReaderResult) -> Any:
    assert result._curves is not None
    ax = single(None, (COLUMN, 3.5))
    ax.plot([0, 1], [0, 1], **_CHANCE)
    handles = []
    for i, heights in enumerate(result._curves):
        handles += ax.plot(np.append(0, FALSE_POSITIVE_RATES), np.append(0, heights), **line(i))
    labels = [f"{arm}: {format_estimate(result._at(i))}" for i, arm in enumerate(result.arms)]
    return _finish(ax, True, handles, labels, [])
