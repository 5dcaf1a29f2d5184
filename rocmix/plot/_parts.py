"""The figures in the saved reports of subgroups and of readers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from .._intervals.subgroups.result import SubgroupResult
from ._accuracy import subgroups

_MOST_TESTS = 6  # that get a forest plot

Captioned = Iterator[tuple[str, Callable[[], Any]]]


def forest_plots(result: SubgroupResult) -> Captioned:
    """Yield a caption and a plot for each test."""
    for test in result._tests[:_MOST_TESTS]:
        subject = "" if result._one_value else f" of {result.names[test]}"
        yield (
            f"{result.measure}{subject} by {result._column}, with {result._kind}s",
            partial(subgroups, result, test),
        )
